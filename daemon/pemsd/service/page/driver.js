// The driver's view: one instruction and four bars. It shows no emission and no conformity factor.

import { actionButton } from "./actions.js";
import { byId, fill, html } from "./dom.js";
import { icon, marked } from "./icons.js";
import { PARTS, duration, fixed, range, sourceName, sourceTone } from "./words.js";

const TONES = { not_valid_yet: "open", valid_if_stopped: "good", cannot_be_rescued: "bad" };
const PICTURES = { wait: "wait", finish: "finish", done: "finish", abandon: "bad" };
const FIGURE = /(\d+(?: to \d+)? (?:km\/h|(?:more )?minutes?))/;
const MOST_WARNINGS = 2;
const BAR_ROOM = 1.12; // beyond the band, so that an overshoot shows
let fitted = "";

export function showDriver(status, stale) {
  const { guidance, phase } = status;
  showState(status);
  fill(byId("warnings"), warnings(status));
  fill(byId("progress"), guidance && [Object.entries(guidance.parts).map(partRow), workRow(guidance.work)]);
  fill(byId("sources"), Object.entries(status.sources).map(sourceChip));
  const ending = ["finish", "abandon"].includes(guidance?.instruction.action);
  fill(
    byId("driver-actions"),
    phase === "testing"
      ? actionButton(status, "finish", { primary: ending, title: "Finish" })
      : html("a", { class: "button primary", href: "#test" }, "Next step"),
  );
  if (stale) showInstruction("unplugged", "No guidance. Drive on as you were.");
  else if (!guidance || phase !== "testing") showInstruction(phase === "finished" ? "finish" : "wait", standstill(status));
  else showInstruction(PICTURES[guidance.instruction.action] ?? guidance.instruction.part ?? "wait", guidance.instruction.text);
}

function standstill({ phase, procedure }) {
  if (phase === "testing") return procedure.text;
  if (phase === "finished") return "The drive is over. The engineer takes it from here.";
  return "Leave the engine off. Wait for the engineer to start the test.";
}

function showState({ guidance, phase }) {
  const begun = guidance && phase !== "waiting";
  const reasons = begun && guidance.state !== "not_valid_yet" ? guidance.reasons : [];
  const shown = reasons.slice(0, guidance?.state === "valid_if_stopped" ? 2 : 1);
  const tone = begun ? TONES[guidance.state] : "open";
  byId("state").className = tone;
  fill(
    byId("state"),
    icon(tone),
    html("h2", {}, begun ? guidance.headline : "Not started"),
    html("p", {}, shown.map((reason) => reason.text).join(" ")),
  );
}

/** The first clause is the largest, and figures stand out. */
function showInstruction(picture, text) {
  const [, lead, rest] = text.match(/^(.*?[,.:;](?= |$)|.*)(.*)$/s);
  const stressed = (words) => words.split(FIGURE).map((piece, index) => (index % 2 ? html("strong", {}, piece) : piece));
  const sentence = html("p", {}, html("span", { class: "lead" }, stressed(lead)), stressed(rest));
  fill(byId("instruction"), icon(picture), sentence);
  fit(byId("instruction"));
}

function fit(box) {
  const shape = [box.textContent, box.clientWidth, box.clientHeight].join();
  if (shape === fitted) return;
  fitted = shape;
  const sentence = box.lastChild;
  const room = box.clientHeight - 2 * parseFloat(getComputedStyle(box).paddingTop);
  for (let rem = 3; rem > 1; rem -= 0.1) {
    box.style.fontSize = `${rem}rem`;
    if (sentence.scrollHeight <= room && sentence.scrollWidth <= sentence.clientWidth) break;
  }
}

function warnings(status) {
  const { guidance, phase, procedure } = status;
  const all = phase === "testing" ? (guidance?.warnings ?? []) : [];
  const check = procedure.gas_check;
  const gas = check
    ? gasRow(status, check)
    : procedure.zero_check_in_s === 0 && row("open", "gas", "A zero check is due.", actionButton(status, "zero-check"));
  const others = gas ? all.filter(({ key }) => !["zero_check", "not_on_sample"].includes(key)) : all;
  const shown = others.slice(0, MOST_WARNINGS - Boolean(gas));
  const more = others.length > shown.length && html("small", {}, `+${others.length - shown.length} more`);
  return [
    shown.map(({ level, text }, index) => {
      const tone = level === "alarm" ? "bad" : "warn";
      return row(tone, tone, text, index === shown.length - 1 && more);
    }),
    gas,
  ];
}

const row = (tone, picture, text, extra) => html("li", { class: tone }, icon(picture), html("span", {}, text), extra);

function gasRow(status, check) {
  if (check.state === "confirm") return row("warn", "gas", check.text, actionButton(status, "confirm", { primary: true }));
  return row("open", "gas", "The analyser is being checked.", html("small", {}, duration(check.left_s)));
}

function partRow([name, part]) {
  if (part.state === "unused") return null;
  const band = part.band_s?.map((seconds) => seconds && seconds / 60);
  const minutes = part.duration_s / 60;
  const aim = band && `aim ${range(band, 0, "min")}`;
  const figures = [html("b", {}, fixed(Math.floor(minutes), 0, "min")), html("small", {}, aim)];
  return barRow(name, PARTS[name], part.state, minutes, band, figures);
}

function workRow({ done_kwh: done, band_kwh: band }) {
  if (!band) return barRow("work", "Work", "", 0, null, html("b", {}, fixed(done, 0, "kWh")));
  const [word, more] =
    done < band[0]
      ? [fixed(Math.floor((100 * done) / band[0]), 0, "%"), "of the minimum"]
      : [done > band[1] ? "Too much" : "Enough", `${fixed(Math.floor((100 * done) / band[1]), 0, "%")} of the most`];
  return barRow("work", "Work", "", done ?? 0, band, [html("b", {}, word), html("small", {}, more)]);
}

function barRow(name, title, state, value, band, figures) {
  const end = Math.max(band?.[1] ?? band?.[0] ?? Infinity, value, 1e-9) * BAR_ROOM;
  const across = (amount) => `${((100 * amount) / end).toFixed(1)}%`;
  return html(
    "div",
    { class: `row ${state}`, "data-part": name },
    html("h3", {}, icon(state === "done" ? "good" : name), title, state === "current" && html("small", {}, "now")),
    html(
      "div",
      { class: "bar", "aria-hidden": "true" },
      band && html("i", { class: "band", style: { left: across(band[0]), width: across((band[1] ?? end) - band[0]) } }),
      value > 0 && html("i", { class: "fill", style: { width: across(value) } }),
    ),
    html("p", {}, figures),
  );
}

function sourceChip([name, source]) {
  const trouble = { ok: "", stale: name === "gps" ? ": no fix" : ": silent" }[source.state] ?? ": down";
  return html("li", { class: sourceTone(source) }, marked(sourceTone(source), sourceName(name) + trouble));
}
