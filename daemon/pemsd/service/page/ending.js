// The end of a simulation. Its logger exits after the verdict, and that is no fault.

import { html } from "./dom.js";
import { REPORT } from "./downloads.js";
import { marked } from "./icons.js";
import { resultLines } from "./words.js";

let kept = { recording: null, url: null };

export const simulationIsDone = (status) =>
  Boolean(status?.simulated_time && status.last_result && status.phase === "waiting");

/** Fetches the report while there is still a logger to ask. */
export async function keepReport({ last_result: { recording } }, recordings) {
  const file = recordings.find(({ name }) => name === recording)?.files.find(({ name }) => name === REPORT);
  if (!file || kept.recording === recording) return;
  if (kept.url) URL.revokeObjectURL(kept.url);
  const keeping = (kept = { recording, url: null });
  try {
    const response = await fetch(file.url);
    // Typed as a download: shown from here, the report would share the origin that holds the token.
    const report = new Blob([await response.blob()], { type: "application/octet-stream" });
    if (response.ok) keeping.url = URL.createObjectURL(report);
  } catch {
    // The terminal names the file.
  }
}

export function ending({ last_result: result }) {
  const url = kept.recording === result.recording && kept.url;
  const save = html("a", { class: "button primary", href: url, download: REPORT }, "Save the report");
  return [
    html("h2", {}, marked("finish", "The simulation has ended")),
    resultLines("Verdict: ", result),
    html("p", {}, "The simulated logger has stopped. Its terminal says where the report and the recording are."),
    url && html("div", { class: "buttons" }, save),
  ];
}
