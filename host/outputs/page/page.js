// Asks the server for news, and decides what is on the screen.

import { element, fillSwitch, make, prose, recall, remember, write } from "./dom.js";
import { showNotices } from "./notices.js";
import { showExtremes, showFacts, showPaths, showReading } from "./reading.js";
import { Run, ask, recalledMarks } from "./run.js";
import { drawScan, forgetScan } from "./scan.js";
import { store } from "./stored.js";
import { drawTrend } from "./trend.js";
import { clock, counted, duration, placesFor, unitsOf } from "./units.js";

const ASK_EVERY = 150; // ms, counted from the last answer, so a slow browser asks less
const RETRY_EVERY = 1000;
const LATE = 2; // seconds from a shot to its result, or between two answers

let run = null; // the one that is being served, or was last
let shown = null; // a moment of it, or while paused of an earlier one
let scene = null; // that moment, with the operator's choices
let isPaused = false;
let isConnected = false;
const earlierRuns = new Set();
const chosenUnits = recall("localStorage", "units") ?? {};

// What to read and in which unit. With no reading, the last good one is held.
function sceneOf(moment) {
  const { layout, latest, good } = moment.state;
  const { track } = moment.run.marks;
  const before = scene?.run === moment.run && scene.track === track ? scene : null;
  const readingOf = (result) => (track ? result?.paths.find((path) => path.track === track) : result?.reading);
  const lastGood = [good, before?.lastGood].find(readingOf);
  const source = readingOf(latest) ? latest : lastGood;
  const [reading, isHeld] = [readingOf(source), Boolean(source) && source !== latest];
  const units = unitsOf(layout);
  const unit = units.find((each) => each.name === chosenUnits[layout.key]) ?? units[0];
  const placesBefore = before?.unit.name === unit.name ? before.places : undefined;
  return {
    ...moment, layout, latest, track, lastGood, source, reading, isHeld, units, unit,
    status: source === latest ? latest.status : "lost",
    path: source === latest && !latest.wall ? reading : null,
    places: reading ? placesFor(reading, unit, placesBefore) : (placesBefore ?? 3),
  };
}

// Why the reading is not of this moment, if it is not.
function delay() {
  const { state } = run;
  const since = (time) => Date.now() / 1000 - run.clockOf(time);
  const age = state.latest && `${duration(since(state.latest.at))} old`;
  if (isPaused) {
    const goesOn = shown?.run === run && isConnected && !state.ending;
    return { word: "Paused", text: goesOn ? "Paused. The measurement goes on." : "Paused." };
  }
  if (state.ending) return { word: "Ended", text: `The source has stopped: ${state.ending}.` };
  if (!isConnected || since(state.now) > LATE) {
    return { word: "Offline", remark: age, text: "The instrument does not answer. Trying again." };
  }
  if (!state.latest) return { word: "Waiting", text: "Waiting for the first result." };
  if (state.now - state.arrived > state.patience) {
    return { word: "Stalled", remark: age, text: "The source has stopped sending." };
  }
  const isLate = state.arrived - state.latest.at > LATE;
  return isLate ? { word: "Late", remark: age, text: "The host has fallen behind the signal." } : null;
}

function copyText({ copied, state }) {
  if (copied < state.count) return `only the first ${copied} of ${state.count} results`;
  return counted(copied, "result") + (state.ending ? "" : ", and has not seen the run end");
}

function showStatus() {
  const { state, marks } = run;
  const reason = delay();
  document.body.classList.toggle("stale", Boolean(reason));
  write("status", prose(reason?.text ?? "Live"));
  const progress = [
    isConnected || !state.count ? counted(state.count, "result") : `This page holds ${copyText(run)}. Save before you reload.`,
    isConnected && state.ending && !run.isTooLong && !state.fault && run.copied < state.count && "copying them",
    state.dropped > marks.dropped && `${counted(state.dropped - marks.dropped, "block")} dropped`,
    isConnected && run.isTooLong && "too long for this page to copy, so save it while the server runs",
    state.fault,
  ];
  write("progress", progress.filter(Boolean).join(" · "));
  for (const id of ["save", "save-paths"]) element(id).disabled = !shown?.state.count;
  if (scene) showReading(scene, reason);
  else write("state", reason.word);
}

function show() {
  const { state } = shown;
  document.title = `tauscope: ${state.title}`;
  write("title", state.title);
  scene = state.latest ? sceneOf(shown) : null;
  document.body.classList.toggle("empty", !scene);
  document.body.classList.toggle("wall", Boolean(scene?.latest.wall));
  element("store").disabled = !scene?.reading;
  const names = scene?.units.length > 1 ? scene.units.map((unit) => unit.name) : [];
  fillSwitch("units", names, scene?.unit.name, (name) => {
    remember("localStorage", "units", Object.assign(chosenUnits, { [scene.layout.key]: name }));
    show();
  });
  showStatus();
  if (!scene) return;
  for (const part of [showExtremes, showFacts, showNotices]) part(scene);
  if (!scene.latest.wall) showPaths(scene, choose);
  drawCharts();
}

function drawCharts() {
  if (scene) for (const draw of [drawScan, drawTrend]) draw(scene);
}

const moment = (of, state = of.state) => ({ run: of, state, totals: of.history.totals(), isLoading: of.isLoading });

function showNews() {
  const isNew = shown?.run !== run;
  if (isNew) clearDisplay();
  if (!isNew && shown.state.count === run.state.count && !shown.isLoading) return showStatus();
  shown = moment(run);
  show();
}

function clearDisplay() {
  forgetScan();
  element("paths").tBodies[0].replaceChildren();
  element("display").dataset.state = "idle";
  for (const id of ["remark", "name", "value", "unit", "error", "beside"]) write(id, "");
}

function choose(track) {
  shown.run.mark({ track: track === shown.run.marks.track ? 0 : track });
  show();
}

// A run that a new one has replaced stays until it is dismissed.
function offer(old) {
  if (old.saved === old.state.count) return;
  const last = clock(old.clockOf(old.state.latest.at));
  const row = make("li", make("span", `Of the earlier run of ${old.state.title}, up to ${last}, this page holds ${copyText(old)}.`));
  const dismiss = () => earlierRuns.delete(old) && row.remove();
  const save = async () => {
    for (const table of Object.keys(old.state.sizes)) await old.save(table);
  };
  row.append(make("button", "Save it", { onclick: save }), make("button", "Dismiss", { onclick: dismiss }));
  element("earlier").append(row);
  earlierRuns.add(old);
}

async function follow() {
  const marks = run?.marks ?? recalledMarks();
  const query = { run: marks?.run ?? "", seen: run?.seen ?? 0, until: marks?.row ?? 0 };
  const state = await ask("state", query).then((response) => response.json()).catch(() => null);
  isConnected = Boolean(state);
  if (state && state.run !== run?.id) {
    if (run) offer(run);
    run = new Run(state);
  }
  if (state) run.take(state);
  setTimeout(follow, !state ? RETRY_EVERY : run.isLoading ? 0 : ASK_EVERY);
  if (run) (isPaused && shown ? showStatus : showNews)();
}

element("pause").onclick = () => {
  isPaused = !isPaused;
  write("pause", isPaused ? "Resume" : "Pause");
  if (run) (isPaused ? showStatus : showNews)();
};
element("save").onclick = () => shown.run.save("readings");
element("save-paths").onclick = () => shown.run.save("paths");
element("reset").onclick = () => {
  shown.run.reset();
  shown = moment(shown.run, shown.state);
  show();
};
element("strongest").onclick = () => choose(0);
element("store").onclick = () => store(scene);
element("label").onkeydown = (event) => event.key === "Enter" && !event.isComposing && element("store").click();
element("span").onchange = drawCharts;
const sizes = new ResizeObserver(drawCharts);
for (const chart of document.querySelectorAll(".chart")) sizes.observe(chart);
matchMedia("(prefers-color-scheme: dark)").onchange = drawCharts;
// With its server gone, this page has the only copy of a run.
addEventListener("beforeunload", (event) => {
  const held = [...earlierRuns, ...(run && !isConnected ? [run] : [])];
  if (held.some((each) => each.saved < each.state.count)) event.preventDefault();
});

setInterval(() => run && showStatus(), 500); // a reading ages while an answer is awaited
follow();
