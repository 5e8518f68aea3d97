"use strict";

const PHASES = { waiting: "Waiting for the engine", testing: "Test running", finished: "Finished: zero and span, then close" };
const byId = (id) => document.getElementById(id);

function element(tag, text, className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function bar(label, value, max) {
  return [element("p", label), Object.assign(document.createElement("progress"), { value, max })];
}

function alarm(text) {
  Object.assign(byId("alarm"), { textContent: text, hidden: !text });
}

function showVerdict(status) {
  const closed = status.phase === "waiting" && status.last_result;
  const { verdict, unassessed } = closed || status;
  const idle = status.phase === "waiting" && !closed;
  const text = closed ? `Last test: ${verdict}` : `If the test ended now: ${verdict}`;
  Object.assign(byId("verdict"), { textContent: idle ? "" : text, className: verdict });
  byId("unassessed").textContent = unassessed.length && !idle ? `Not assessed: ${unassessed.join(", ")}` : "";
}

function show(status) {
  byId("name").textContent = status.name + (status.simulated_time ? " (simulated time)" : "");
  byId("phase").textContent = PHASES[status.phase] + (status.gas === "sample" ? "" : ` · ${status.gas} gas`);
  showVerdict(status);
  const sources = Object.entries(status.sources);
  byId("sources").replaceChildren(...sources.map(([name, { state }]) => element("li", `${name}: ${state}`, state)));

  const parts = Object.entries(status.trip).filter(([, part]) => part.target_pct !== 0);
  const length = status.checks.test_length;
  byId("bars").replaceChildren(
    ...parts.flatMap(([name, part]) =>
      bar(`${name}: ${Math.round(part.share_pct)} % of the time, aim ${part.target_pct ?? "unknown"} %`, part.share_pct, 100)),
    ...bar(`length: ${Math.floor((100 * length.value) / length.limit[0])} % of the minimum`, length.value ?? 0, length.limit[0]),
  );
  const open = Object.values(status.checks).filter((check) => ["fail", "warn"].includes(check.status));
  byId("checks").replaceChildren(...open.map((check) => element("li", check.message, check.status)));

  if (status.recording.error) alarm(`NOT RECORDING TO DISK: ${status.recording.error}`);
  else if (status.live.error) alarm("These figures have stopped. Recording goes on.");
  else alarm(status.live.caught_up ? "" : "Catching up after a restart. Recording goes on.");
}

async function refresh() {
  try {
    show(await (await fetch("status", { signal: AbortSignal.timeout(3000) })).json());
    document.body.className = "";
  } catch {
    document.body.className = "lost";
    alarm("No contact with the logger. These figures are old.");
  }
  setTimeout(refresh, 1000);
}

async function act({ action, ask }) {
  const text = action === "note" ? prompt("Note") : "";
  if (text === null || (ask && !confirm(ask))) return;
  localStorage.token ||= (prompt("The logger's token") ?? "").trim();
  byId("answer").textContent = `${action} …`;
  try {
    const headers = { Authorization: `Bearer ${localStorage.token}` };
    const response = await fetch(`commands/${action}`, { method: "POST", headers, body: JSON.stringify({ text }) });
    if (response.status === 401) delete localStorage.token;
    const answer = await response.json();
    byId("answer").textContent = answer.error ?? answer.warning ?? `${action}: done`;
  } catch {
    byId("answer").textContent = `${action}: the logger did not answer`;
  }
}

for (const button of document.querySelectorAll("button")) button.onclick = () => act(button.dataset);
refresh();
