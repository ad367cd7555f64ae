// The A-scan or profile: the window, the echoes that the reading rests on, and zoom.

import { element, fillSwitch } from "./dom.js";
import { Plot, pathColour, ticks } from "./plot.js";
import { delayUnit, trimmed } from "./units.js";

const FLOOR_DB = -60;
const HEADROOM = 1.12;
const MARGIN = 0.035; // of a window, on each side of it
const NARROWEST = 1 / 256;

const canvas = element("scan");
let zoom = [0, 1]; // of the whole width
let scale = null; // until one is chosen
let drawn = null;
let screen = 0; // the power at 100 %

export function forgetScan() {
  [zoom, scale, drawn, screen] = [[0, 1], null, null, 0];
}

export function drawScan(scene) {
  const { layout, latest, unit, path } = scene;
  const { profile, wall } = latest;
  const isLinear = (scale ?? (wall ? "%" : "dB")) === "%";
  fillSwitch("scales", ["%", "dB"], isLinear ? "%" : "dB", (name) => {
    scale = name;
    drawScan(scene);
  });
  const axis = delayUnit(layout, unit);
  const margin = layout.isWindowed ? MARGIN * (profile.end - profile.start) : 0;
  const xs = zoom.map((share) => (profile.start - margin + share * (profile.end - profile.start + 2 * margin)) / axis.scale);
  const powers = powersOf(profile);
  const top = isLinear ? fullScreen(latest, powers) : profile.peak;
  const height = (power) => (isLinear ? 100 * Math.sqrt(power / top) : Math.max(10 * Math.log10(power / top), FLOOR_DB));
  const ys = isLinear ? [0, 100 * HEADROOM] : [FLOOR_DB, -FLOOR_DB * (HEADROOM - 1)];

  const plot = new Plot(canvas, { left: 34 });
  const at = (delay) => plot.x(delay / axis.scale);
  plot.axes(xs, ys, ticks(xs, plot.width / 75), ticks(ys, plot.height / 45), axis.name, isLinear ? "%" : "dB");
  plot.clip();
  drawTrace(plot, profile, powers, at, height, wall ? "trace" : "faint");
  if (layout.isWindowed) drawWindow(plot, at(profile.start), at(profile.end));
  const { first_arrival: arrival } = latest.arrival;
  if (wall) drawWall(plot, wall, at, latest.alarm ? "alarm" : latest.status);
  else if (arrival !== null) plot.line([[at(arrival), plot.top], [at(arrival), plot.bottom]], "ink", 1, [2, 3]);
  for (const { delay, power, track } of wall ? [] : latest.paths) {
    const [x, y] = [at(delay), Math.max(plot.y(height(power)), plot.top + 10)];
    if (x < plot.left || x > plot.right) continue;
    plot.line([[x, plot.bottom], [x, y]], pathColour(track), track === path?.track ? 4 : 1.5);
    plot.tag(String(track), x, y - 11, pathColour(track));
  }

  const marks = wall ? wallMarks(wall) : latest.paths.map(({ track, delay }) => [`path ${track}`, delay]);
  const words = marks.map(([name, delay]) => `, ${name} at ${trimmed(delay / axis.scale)}`).join("");
  canvas.ariaLabel = `Echoes from ${xs.map((x) => trimmed(x)).join(" to ")} ${axis.name}${words}`;
  drawn = { scene, plot, at };
}

function powersOf({ heights, peak }) {
  const bytes = Uint8Array.from(atob(heights), (each) => each.charCodeAt(0));
  return Float64Array.from(new Uint16Array(bytes.buffer), (each) => peak * (each / 0xffff) ** 2);
}

// As a gauge's automatic gain does, this brings the back wall's echo to about 80 %. The gain stays
// when the probe lifts, so that noise does not fill the screen.
function fullScreen({ profile, wall, status }, powers) {
  const at = (delay) => powers[Math.round(((powers.length - 1) * (delay - profile.start)) / (profile.end - profile.start))] ?? 0;
  const echo = Math.max(0, ...(wall?.echoes ?? []).map(at)) || profile.peak;
  const height = Math.sqrt(echo / screen);
  if (status !== "lost" && !(height > 0.6 && height < 1)) screen = echo / 0.8 ** 2;
  return screen || profile.peak;
}

function drawTrace(plot, { start, end }, powers, at, height, colour) {
  const points = [];
  for (let index = 0; index < powers.length; index++) {
    const x = at(start + ((end - start) * index) / Math.max(powers.length - 1, 1));
    const y = Math.max(plot.y(height(powers[index])), plot.top);
    const last = points.at(-1);
    // Points that share a pixel leave their peak.
    if (last && Math.floor(2 * last[0]) === Math.floor(2 * x)) last[1] = Math.min(last[1], y);
    else points.push([x, y]);
  }
  plot.line([[points[0][0], plot.bottom + 1], ...points, [points.at(-1)[0], plot.bottom + 1]], colour, 1.25);
  Object.assign(plot.pen, { fillStyle: plot.colour(colour), globalAlpha: 0.16 });
  plot.pen.fill();
  plot.pen.globalAlpha = 1;
}

function drawWindow(plot, start, end) {
  for (const [edge, side] of [[start, plot.left], [end, plot.right]]) {
    if (edge < plot.left || edge > plot.right) continue;
    plot.box(side, plot.top, edge, plot.bottom, "rule");
    plot.line([[edge, plot.top], [edge, plot.bottom]], "edge", 1);
  }
}

function wallMarks({ surface, echoes }) {
  return [...(surface === null ? [] : [["surface", surface]]), ...echoes.map((delay, index) => [`B${index + 1}`, delay])];
}

// In mode 3 the reading does not rest on the surface's echo.
function drawWall(plot, wall, at, colourOfReading) {
  for (const [name, delay] of wallMarks(wall)) {
    const x = at(delay);
    if (x < plot.left || x > plot.right) continue;
    const colour = name === "surface" && wall.thickness_mode === 3 ? "faint" : colourOfReading;
    plot.line([[x, plot.top - 4], [x, plot.bottom]], colour, 1, [4, 3]);
    plot.tag(name === "surface" ? "S" : name, x, plot.top - 11, colour, 0);
  }
}

// By `factor` about a `place`, and then along by `shift`. Both are shares of what is shown.
function move(factor, place = 0.5, shift = 0) {
  const before = zoom[1] - zoom[0];
  const width = Math.min(Math.max(before / factor, NARROWEST), 1);
  const start = Math.min(Math.max(zoom[0] + place * (before - width) + shift * width, 0), 1 - width);
  zoom = [start, start + width];
  if (drawn) drawScan(drawn.scene);
}

// The buttons zoom in on the reading's echoes, while those are in sight.
function placeOfReading() {
  const { scene, plot, at } = drawn;
  const place = (at(scene.path?.delay ?? scene.latest.wall?.echoes[0]) - plot.left) / plot.width;
  return place > 0 && place < 1 ? place : 0.5;
}

const placeOf = (x) => (x - canvas.getBoundingClientRect().left - drawn.plot.left) / drawn.plot.width;
const zoomIn = () => move(2, placeOfReading());
const zoomOut = () => move(0.5);
const zoomAll = () => move(NARROWEST);
const KEYS = {
  "+": zoomIn,
  "=": zoomIn,
  "-": zoomOut,
  Home: zoomAll,
  ArrowLeft: () => move(1, 0, -0.2),
  ArrowRight: () => move(1, 0, 0.2),
};
element("zoom-in").onclick = zoomIn;
element("zoom-out").onclick = zoomOut;
element("zoom-all").onclick = zoomAll;
canvas.ondblclick = (event) => move(2, placeOf(event.clientX));
canvas.onkeydown = (event) => {
  if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
};
// A plain turn of the wheel scrolls the page. A pinch on a touchpad comes with Ctrl.
canvas.onwheel = (event) => {
  if (!event.ctrlKey) return;
  event.preventDefault();
  move(2 ** -Math.max(Math.min(event.deltaY / 50, 1), -1), placeOf(event.clientX));
};

const fingers = new Map();
canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  fingers.set(event.pointerId, placeOf(event.clientX));
};
canvas.onpointerup = canvas.onpointercancel = (event) => fingers.delete(event.pointerId);
canvas.onpointermove = (event) => {
  if (!fingers.has(event.pointerId)) return;
  const [before, now] = [fingers.get(event.pointerId), placeOf(event.clientX)];
  const other = [...fingers].find(([id]) => id !== event.pointerId)?.[1];
  fingers.set(event.pointerId, now);
  if (other === undefined) move(1, 0, before - now);
  else if (Math.abs(before - other) > 0.02) move(Math.abs((now - other) / (before - other)), other);
};
