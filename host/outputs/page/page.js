// Asks the server for news and shows it. Whatever comes from the server is set as text.

import { colourOf, drawHistory, drawProfile } from "./charts.js";

const ASK_EVERY = 250; // ms, counted from the last answer, so a slow browser asks less
const RETRY_EVERY = 1000;
const PATIENCE = 4000;
const KEPT_RESULTS = 50000;

const element = (id) => document.getElementById(id);

let state = null; // the server's last answer
let shown = null; // the one on the screen, which is older while paused
let history = []; // kept here, so that it can be saved after the server has gone
let isPaused = false;
let isConnected = false;
let chosenTrack = null;

function make(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

function trouble() {
  if (state?.ending) return `The source has stopped: ${state.ending}. Waiting for a new run.`;
  if (!isConnected) return "No connection: the source has stopped, or is out of reach. Reconnecting.";
  if (!state.latest) return "Waiting for the first result.";
  if (state.stalled) return `The source has stopped sending: no result for ${Math.round(state.stalled)} s.`;
  return isPaused ? "Paused. The measurement and its history go on." : null;
}

function showStatus() {
  const text = trouble();
  document.body.classList.toggle("stale", Boolean(text));
  if (element("status").textContent !== (text ?? "Live")) element("status").textContent = text ?? "Live";
  element("save").disabled = !history.length;
}

function showReading() {
  const { paths, reading } = shown.latest;
  const missing = { name: `Path ${chosenTrack} is missing`, value: "–", error: "" };
  const chosen = paths.find((path) => path.track === chosenTrack)?.reading ?? missing;
  for (const [key, text] of Object.entries(chosenTrack === null ? reading : chosen)) {
    element(`reading-${key}`).textContent = text;
  }
  element("reading-value").style.setProperty("--length", element("reading-value").textContent.length);
  const { tHead, tBodies } = element("paths");
  tHead.rows[0].replaceChildren(...shown.layout.columns.map((title) => make("th", title)));
  // Rows are reused: one that is replaced under a finger loses the tap.
  const body = tBodies[0];
  while (body.rows.length > paths.length) body.deleteRow(-1);
  paths.forEach((path, index) => {
    const row = body.rows[index] ?? body.insertRow();
    while (row.cells.length > path.cells.length) row.deleteCell(-1);
    path.cells.forEach((text, at) => ((row.cells[at] ?? row.insertCell()).textContent = text));
    row.cells[0].style.color = colourOf(path.track);
    row.classList.toggle("chosen", path.track === chosenTrack);
    row.onclick = () => choose(path.track);
  });
}

function choose(track) {
  chosenTrack = track === chosenTrack ? null : track;
  showReading();
}

function show() {
  document.title = `tauscope: ${state.title}`;
  element("title").textContent = state.title;
  const isNew = state.run !== shown?.run || state.seen !== shown.seen;
  if (!state.latest || !isNew) return;
  if (state.run !== shown?.run) chosenTrack = null;
  shown = state;
  const { latest, layout, earlier } = shown;
  showReading();
  element("level-bar").value = latest.level.decibels;
  element("level-text").textContent = latest.level.text;
  element("warnings").replaceChildren(...latest.warnings.map((text) => make("li", text)));
  element("earlier").replaceChildren(
    ...earlier.map(({ time, text }) => make("li", `At ${Number(time.toPrecision(4))} s: ${text}`)).reverse(),
  );
  drawProfile(latest, layout);
  drawHistory(history, layout);
}

async function ask() {
  try {
    const query = new URLSearchParams({ run: state?.run ?? "", seen: state?.seen ?? 0 });
    const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(PATIENCE) });
    const answer = await response.json();
    if (answer.run !== state?.run) history = [];
    history.push(...answer.history);
    history.splice(0, history.length - KEPT_RESULTS);
    [state, isConnected] = [answer, true];
  } catch {
    isConnected = false;
  }
  const isBehind = isConnected && state.seen < state.count && state.history.length > 0;
  setTimeout(ask, isBehind ? 0 : isConnected ? ASK_EVERY : RETRY_EVERY);
  showStatus();
  if (state && !isPaused && !(isBehind && shown?.run === state.run)) show();
}

element("pause").onclick = () => {
  isPaused = !isPaused;
  element("pause").textContent = isPaused ? "Resume" : "Pause";
  showStatus();
  if (state && !isPaused) show();
};

element("save").onclick = () => {
  const rows = [state.layout.header, ...history.map((entry) => entry.csv)];
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob(rows, { type: "text/csv" }));
  link.download = "tauscope.csv";
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
};

ask();
