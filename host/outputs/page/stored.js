// Readings under a label. They stay in this browser, through reloads and new runs.

import { download, element, make, recall, remember, write } from "./dom.js";
import { nameOf } from "./reading.js";
import { clock, counted, errorText, fileStamp, fixed, stamp } from "./units.js";

const VERSION = 1;
const COLUMNS = ["label", "clock", "setup", "time", "quantity", "value", "std", "unit", "status", "alarm", "held", "notices"];
const TEXT_COLUMNS = ["label", "setup"];
// What a spreadsheet would take for a formula, or for a number or a date.
const NOT_TEXT = /^\s*[=+\-@＝＋－＠]|^[\t\r]|^[\s\d.,:/%()$-]+(e[+-]?\d+)?$/i;

let readings = [];

function load() {
  const kept = recall("localStorage", "stored");
  if (kept?.version === VERSION) readings = kept.readings;
  show();
}

function change(changed) {
  readings = changed;
  const isKept = remember("localStorage", "stored", { version: VERSION, readings });
  show(isKept ? "" : " This browser cannot keep them, so save them before you leave the page.");
}

function show(advice = "") {
  write("stored-note", `${counted(readings.length, "reading")}.${advice}`);
  element("clear").disabled = element("save-stored").disabled = !readings.length;
  element("stored").tBodies[0].replaceChildren(...readings.map(rowOf).reverse());
}

function rowOf(reading) {
  const { label, seconds, value, std, unit, status, alarm, held } = reading;
  const remove = make("button", "×", { ariaLabel: `Delete ${label}` });
  remove.onclick = () => change(readings.filter((each) => each !== reading));
  const state = [alarm && `alarm ${alarm}`, !(alarm && status === "good") && status, held && "held"].filter(Boolean).join(", ");
  const figures = make("td", [`${value} ± ${std} ${unit}`, make("small", `${clock(seconds)} · ${state}`)]);
  figures.className = alarm ? "alarm" : status;
  return make("tr", [make("td", label), figures, make("td", remove)]);
}

// What the display shows. A held reading has its own time and status, and is marked.
export function store(scene) {
  const { run, state, source, reading, isHeld, unit, places } = scene;
  const label = element("label").value;
  change([...readings, {
    label,
    seconds: run.clockOf(source.at),
    setup: state.title,
    time: source.time,
    quantity: nameOf(scene).toLowerCase().split(",")[0],
    value: fixed(reading.value / unit.scale, places).replace("−", "-"),
    std: errorText(reading.std, unit, places),
    unit: unit.name,
    status: source.status,
    alarm: source.alarm,
    held: isHeld,
    notices: source.notices.map((each) => each.code).join(" "),
  }]);
  element("label").value = following(label);
}

// A9 is followed by A10, and 007 by 008.
const following = (label) => label.replace(/\d{1,9}$/, (digits) => String(Number(digits) + 1).padStart(digits.length, "0"));

function cell(reading, column) {
  const value = column === "clock" ? stamp(reading.seconds) : String(reading[column] ?? "");
  return TEXT_COLUMNS.includes(column) ? `"${NOT_TEXT.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"` : value;
}

element("save-stored").onclick = () => {
  const rows = [COLUMNS, ...readings.map((reading) => COLUMNS.map((column) => cell(reading, column)))];
  // The mark at the start tells Excel that this is UTF-8.
  const text = `\ufeff${rows.map((row) => `${row.join(",")}\r\n`).join("")}`;
  download(new Blob([text], { type: "text/csv" }), `stored-${fileStamp(Date.now() / 1000)}.csv`);
};
element("clear").onclick = () => confirm(`Delete all ${readings.length} stored readings?`) && change([]);
addEventListener("storage", load); // another tab has stored one
load();
if (readings.length) element("label").value = following(readings.at(-1).label);
