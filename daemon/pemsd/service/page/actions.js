// The operator's actions: their buttons, what each asks first, and how it is sent.

import { ask, toast } from "./dialog.js";
import { html } from "./dom.js";
import { marked } from "./icons.js";
import { Refusal, isUnpaired, pair, request } from "./logger.js";
import { STATE_TONES, label } from "./words.js";

export const TITLES = {
  "zero-span": "Zero and span",
  "zero-check": "Zero check",
  zero: "Zero gas",
  span: "Span gas",
  sample: "Sample gas",
  confirm: "Confirm",
  start: "Start the test",
  finish: "Finish the test",
  close: "Write the report",
  note: "Note",
};
const NOTE_LENGTH = 2000;
const CLOSE_WITHIN_MS = 30 * 60_000; // it answers when the report is written

/** The actions that wait for the logger's answer. */
export const pending = new Set();
let unsentNote = "";

export function actionButton(status, action, { primary = false, title = TITLES[action] } = {}) {
  const disabled = pending.has(action) || !status.procedure.allowed.includes(action);
  return html("button", { class: primary && "primary", "data-action": action, disabled }, title);
}

const paragraphs = (...texts) =>
  texts
    .flat()
    .filter(Boolean)
    .map((text) => html("p", {}, text));

function gasesLacking({ procedure }, when) {
  const names = procedure.lacking.map(label).join(", ");
  return names && `Zero and span ${when} the test are missing for ${names}, so drift cannot be assessed.`;
}

/** The title and the paragraphs of the question that comes before an action, if one does. */
function question(action, status) {
  const { phase, procedure, guidance } = status;
  const standing = phase === "testing" && html("strong", {}, marked(STATE_TONES[guidance.state], guidance.headline));
  const running = procedure.gas_check && "This stops the gas check that is running.";
  if (action === "finish") {
    const reasons = guidance.reasons.slice(0, 3).map((reason) => reason.text);
    return ["Finish the test?", standing, reasons, "Driving after this does not count. It cannot be undone."];
  }
  if (action === "close") {
    const state = { waiting: "No test has begun.", testing: "The test is still running. This ends it." }[phase];
    const lacking = phase === "finished" && gasesLacking(status, "after");
    return ["Close the recording?", standing, state, running, lacking, "Nothing can be added to it afterwards."];
  }
  if (action === "start" && phase === "testing") {
    return ["Start again from here?", "The engine has already run. What was driven so far will not count."];
  }
  if (action === "start") {
    const faults = procedure.checklist.filter((item) => !item.ok).map((item) => `${item.title}: ${item.text}`);
    const doubts = procedure.doubts.length > 0 && "A zero or span response is far from its bottle's value.";
    const open = [...faults, running, gasesLacking(status, "before"), doubts].filter(Boolean);
    return open.length > 0 && ["Start anyway?", open];
  }
  if (phase === "testing" && ["zero-span", "zero", "span"].includes(action)) {
    return [
      "Leave sample gas?",
      "The test is running. Until the analyser is back on sample gas, no exhaust is measured.",
    ];
  }
  return false;
}

/** Only an ending that the day has led up to gets the inviting button. */
function isRisky(action, { procedure, guidance }) {
  if (action === "finish") return guidance.state === "not_valid_yet";
  return action !== "close" || procedure.step !== "report";
}

export async function askForToken() {
  const field = html("input", { required: true, autocomplete: "off", autocapitalize: "off", "aria-label": "Token" });
  const help = paragraphs("Scan the QR code that “pemsd pair” shows on the logger, or enter its link or token here.");
  if (!(await ask("Pair this tablet", [help, field], "Pair"))) return false;
  const paired = await pair(field.value);
  toast(paired ? "This tablet is paired." : "That is not this logger's token.", !paired);
  return paired;
}

async function askForNote() {
  const field = html("textarea", { required: true, rows: 3, maxlength: NOTE_LENGTH, "aria-label": "Note" }, unsentNote);
  const wanted = await ask("Add a note to the recording", field, "Save");
  unsentNote = field.value;
  return wanted;
}

export async function act(action, status, channels) {
  const [title, ...texts] = question(action, status) || [];
  if (title && !(await ask(title, paragraphs(...texts), TITLES[action], { risky: isRisky(action, status) }))) return;
  if (action === "note" && !(await askForNote())) return;
  // Someone else may close the test meanwhile, and the action must not fall on the next one.
  const body = { recording: status.recording.folder, ...(action === "note" ? { text: unsentNote } : { channels }) };
  if ((await send(action, body)) === "unpaired" && (await askForToken())) await send(action, body);
}

async function send(action, body) {
  if (pending.has(action)) return "pending";
  pending.add(action);
  try {
    const answer = await request(`commands/${action}`, {
      body,
      withinMs: action === "close" ? CLOSE_WITHIN_MS : undefined,
    });
    if (action === "note") unsentNote = "";
    toast(answer.warning ?? `${TITLES[action]}: ${action === "close" ? "done" : "recorded"}.`, "warning" in answer);
    return "done";
  } catch (error) {
    if (isUnpaired(error)) return "unpaired";
    const silence = `${TITLES[action]}: the logger did not answer. Check whether it took effect before you try again.`;
    toast(error instanceof Refusal ? error.message : silence, true);
    return "failed";
  } finally {
    pending.delete(action);
  }
}
