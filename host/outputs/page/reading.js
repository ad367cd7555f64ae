// The large reading, its extremes, the facts beside it, and the paths to choose from.

import { capital, element, latch, make, write } from "./dom.js";
import { pathColour } from "./plot.js";
import {
  NOTHING, clock, counted, delayUnit, errorText, fixed, motionUnit, placesFor, signed, speedText, timeUnit, trimmed,
} from "./units.js";

const MODES = [null, "1, time 0 to back wall", "2, surface to back wall", "3, echo to echo"];

const figure = (value, { unit, places }) => fixed(value / unit.scale, places);

export function nameOf({ layout, track, reading }) {
  const name = capital(layout.key);
  if (layout.key === "thickness") return name;
  if (track) return `${name} of path ${track}`;
  return reading ? `${name} of path ${reading.track}, the strongest` : name;
}

// A `delay` says why the reading is not of this moment. It then loses its colour, but for an alarm's.
export function showReading(scene, delay) {
  const { run, layout, latest, source, reading, status, isHeld, unit, places } = scene;
  const held = isHeld ? `Held from ${clock(run.clockOf(source.at))}` : "";
  const word = latest.alarm ? `Alarm ${latest.alarm}` : capital(status);
  const remarks = [latest.alarm && status !== "good" && capital(status), held];
  element("display").dataset.state = latest.alarm ? "alarm" : delay ? "idle" : status;
  write("state", delay?.word ?? word);
  write("remark", [delay?.remark, delay && word, ...remarks].filter(Boolean).join(" · "));
  write("name", nameOf(scene) + (isHeld ? ", last good reading" : ""));
  const text = reading ? figure(reading.value, scene) : NOTHING;
  write("value", text);
  element("value").style.setProperty("--length", text.length);
  write("unit", unit.name);
  write("error", reading ? `± ${errorText(reading.std, unit, places)} ${unit.name}` : "");
  const [thinnest, motion] = [latest.wall?.thinnest, !isHeld && layout.motion ? (reading?.motion ?? null) : null];
  const { name, scale } = motionUnit(layout, unit);
  if (thinnest && thinnest !== latest.reading?.value) write("beside", `Thinnest ${figure(thinnest, scene)} ${unit.name}`);
  else write("beside", motion === null ? "" : `${layout.motion === "doppler" ? "Doppler" : "Velocity"} ${signed(motion / scale)} ${name}`);
}

// Good and doubtful readings are kept apart, so that one false echo spoils no figure.
export function showExtremes(scene) {
  const { run, layout, totals, track, isLoading } = scene;
  const { good, doubtful, all } = (!isLoading && totals.get(track)) || {};
  const main = good ?? doubtful;
  const more = { mean: main && !good ? ["all doubtful"] : [], least: [], greatest: [] };
  if (doubtful?.least < main?.least) more.least.push(`doubtful ${figure(doubtful.least, scene)}`);
  if (doubtful?.greatest > main?.greatest) more.greatest.push(`doubtful ${figure(doubtful.greatest, scene)}`);
  if (layout.key === "thickness" && all?.leastBeside < all?.least) more.least.push(`thinnest ${figure(all.leastBeside, scene)}`);
  for (const [key, lines] of Object.entries(more)) {
    write(key, main ? figure(key === "mean" ? main.sum / main.count : main[key], scene) : "–");
    write(`${key}-more`, lines.map((line) => make("div", line)));
  }
  const results = totals.get(0)?.all;
  const counts = { good: good?.count ?? 0, doubtful: doubtful?.count ?? 0 };
  counts.lost = (results?.count ?? 0) - counts.good - counts.doubtful;
  const since = clock(run.clockOf(run.marks.at ?? results?.first ?? scene.latest.at));
  const told = Object.entries(counts).map(([kind, count]) => `${count} ${kind}`).join(", ");
  write("counts", isLoading ? "Loading the run so far" : [make("div", `Since ${since}`), told]);
  showAlarms(scene);
}

// An alarm stays until the reset, however short it was.
function showAlarms(scene) {
  const { run, layout, totals, unit } = scene;
  element("alarms").hidden = !layout.limits;
  if (!layout.limits) return;
  const { low, high } = totals.get(0) ?? {};
  const last = Math.max(low?.last ?? -Infinity, high?.last ?? -Infinity);
  const kinds = [
    low && `Alarm low: ${figure(low.leastBeside, scene)} ${unit.name}, ${counted(low.count, "time")}`,
    high && `Alarm high: ${figure(high.greatest, scene)} ${unit.name}, ${counted(high.count, "time")}`,
  ].filter(Boolean);
  const limits = layout.limits.map((each) => trimmed(each / unit.scale)).join(" to ");
  if (kinds.length) latch("alarms", true, kinds.map((text) => make("div", text)), clock(run.clockOf(last)));
  else latch("alarms", false, "No alarm", `${limits} ${unit.name}`);
}

export function showFacts({ layout, latest, source, unit }) {
  const time = timeUnit(layout);
  const { first_arrival: first, first_arrival_std: std, delay_spread: spread } = latest.arrival;
  const along = delayUnit(layout, unit);
  const facts = {
    Speed: layout.speed && speedText(layout, unit),
    Mode: MODES[source?.wall?.thickness_mode],
    Window: layout.isWindowed && `${layout.window.map((each) => trimmed(each / along.scale, 3)).join(" to ")} ${along.name}`,
  };
  if (first !== null && !latest.wall) {
    const places = placesFor({ value: first, std }, along);
    facts["First arrival"] = `${fixed(first / along.scale, places)} ± ${errorText(std, along, places)} ${along.name}`;
    facts["Delay spread"] = spread !== null && `${trimmed(spread / time.scale, 2)} ${time.name}`;
  }
  const known = Object.entries(facts).filter(([, text]) => text);
  write("facts", known.map(([name, text]) => make("span", [`${name} `, make("strong", text)])));
  write("scan-name", latest.wall ? "A-scan" : "Profile");
  element("level-bar").value = latest.level.decibels;
  write("level-text", latest.level.text.replace("-", "−"));
}

// A row belongs to its track, so that it keeps the focus, and a finger that is on it.
export function showPaths({ layout, latest, unit, track, path: read }, choose) {
  const { tHead, tBodies: [body] } = element("paths");
  const motion = motionUnit(layout, unit);
  const titles = ["Path", `${capital(layout.key)} (${unit.name})`, "±", ...(layout.motion ? [motion.name] : []), "dB"];
  write(tHead.rows[0], titles.map((title) => make("th", title)));
  element("strongest").setAttribute("aria-pressed", !track);
  const rows = new Map([...body.rows].map((row) => [row.track, row]));
  for (const [number, row] of rows) if (!latest.paths.some((path) => path.track === number)) row.remove();
  const strongest = Math.max(...latest.paths.map((path) => path.power));
  latest.paths.forEach((path, index) => {
    const row = rows.get(path.track) ?? pathRow(path.track, titles.length, choose);
    if (body.rows[index] !== row) {
      const focused = document.activeElement;
      body.insertBefore(row, body.rows[index] ?? null);
      if (row.contains(focused)) focused.focus({ preventScroll: true });
    }
    const key = `places-${unit.name}`;
    const places = (row[key] = placesFor(path, unit, row[key]));
    const cells = [fixed(path.value / unit.scale, places), errorText(path.std, unit, places)];
    if (layout.motion) cells.push(path.motion === null ? "–" : signed(path.motion / motion.scale));
    cells.push(fixed(10 * Math.log10(path.power / strongest), 1));
    cells.forEach((text, at) => write(row.cells[at + 1], text));
    row.classList.toggle("read", path.track === read?.track);
    row.querySelector("button").setAttribute("aria-pressed", path.track === track);
  });
}

function pathRow(track, columns, choose) {
  const button = make("button", String(track), { ariaLabel: `Path ${track}` });
  button.style.setProperty("--colour", `var(--${pathColour(track)})`);
  const cells = Array.from({ length: columns }, (_, index) => make("td", index ? [] : button));
  return make("tr", cells, { track, onclick: () => choose(track) });
}
