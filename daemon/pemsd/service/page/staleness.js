// Whether the figures on the page may be believed.

import { simulationIsDone } from "./ending.js";
import { duration } from "./words.js";

// With the page's own pulse, old figures are marked within 3 s.
const STALE_S = 2.4;
let lastStep = { time_s: null, atMs: 0 };

/** A title and a text where the figures are old, else null. `ended` where that is no fault. */
export function staleness(feed) {
  const status = feed.latest;
  if (feed.ageS > STALE_S) {
    if (simulationIsDone(status)) return { title: "The simulation has ended", ended: true };
    const age = status ? `These figures are ${duration(feed.ageS)} old. ` : "";
    lastStep.time_s = null;
    const next = status?.simulated_time ? "If the simulation has ended, see its terminal." : "Trying again…";
    return { title: "No contact with the logger", text: age + next };
  }
  if (!status) return null;
  if (status.live.error) return { title: "The figures have stopped", text: "Recording goes on. Tell the engineer." };
  if (!status.live.caught_up) return { title: "Catching up after a restart", text: "Recording goes on." };
  if (status.time_s !== lastStep.time_s) lastStep = { time_s: status.time_s, atMs: Date.now() };
  const stillS = (Date.now() - lastStep.atMs) / 1000;
  // A simulator may rightly hold its clock.
  if (stillS > STALE_S && !status.simulated_time) {
    return { title: "The figures have stopped", text: `They are ${duration(stillS)} old.` };
  }
  return null;
}
