// Readings over clock time. A group is drawn from its least to its greatest value, and no smaller
// than a dot, so one thin spot among thousands of results shows.

import { capital, element, fillSwitch } from "./dom.js";
import { Plot, multiples, pathColour, ticks } from "./plot.js";
import { clock, motionUnit, trimmed } from "./units.js";

const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];
const SHORTEST = 5; // seconds
const MOST_TAGS = 6;
const NEAR = 0.25; // an alarm's limit is shown if the readings come within this share of it

let showsAll = true;

export function drawTrend(scene) {
  const { run, layout, latest, unit, track, places } = scene;
  const isWall = layout.key === "thickness";
  const isAll = showsAll && !isWall;
  fillSwitch("series", isWall ? [] : ["All paths", "Reading"], isAll ? "All paths" : "Reading", (name) => {
    showsAll = name === "All paths";
    drawTrend(scene);
  });
  const every = run.history.groups.filter((each) => each.first <= latest.at + 1e-3);
  const start = Math.max(latest.at - Number(element("span").value), every[0]?.first ?? latest.at);
  const times = [start, Math.max(latest.at, start + SHORTEST)];
  const groups = every.filter((each) => each.last >= start).sort((a, b) => a.first - b.first);
  const ofReading = groups.filter((each) => each.track === track);
  const shown = isAll ? groups.filter((each) => each.track) : ofReading;
  const colourOf = (group) => (group.track ? pathColour(group.track) : "trace");

  const values = (group) => [group.least, group.greatest];
  const thinnest = (group) => [group.leastBeside, group.leastBeside];
  const pits = isWall ? shown.filter((each) => each.leastBeside < each.least) : [];
  let range = extent([...shown.map(values), ...pits.map(thinnest)]);
  const limits = (layout.limits ?? []).filter((limit) => limit > (1 - NEAR) * range[0] && limit < (1 + NEAR) * range[1]);
  const withLimits = extent([range, ...limits.map((each) => [each, each])]);
  const plot = frame("trend", run, times, withLimits, unit, 10 * 10 ** -places, capital(layout.key));
  for (const limit of limits) {
    const y = plot.y(limit / unit.scale);
    plot.line([[plot.left, y], [plot.right, y]], "alarm", 1, [5, 4]);
  }
  drawMarks(plot, pits, thinnest, unit, () => "ink");
  drawSeries(plot, shown, values, unit, colourOf, groups);
  drawStates(plot, groups.filter((each) => !each.track));
  if (isAll) {
    for (const path of latest.paths.filter((each) => latest.paths.length <= MOST_TAGS || each.track === scene.path?.track)) {
      plot.tag(String(path.track), plot.x(latest.at), plot.y(path.value / unit.scale) - 11, pathColour(path.track), -1);
    }
  }
  describe("trend", layout.key, range, unit, run, times);

  element("motion").parentElement.hidden = !layout.motion;
  if (!layout.motion) return;
  const [speeds, speedUnit] = [(group) => [group.leastBeside, group.greatestBeside], motionUnit(layout, unit)];
  range = extent(shown.map(speeds));
  const title = layout.motion === "doppler" ? "Doppler shift" : "Velocity, positive away";
  const lower = frame("motion", run, times, extent([range, [0, 0]]), speedUnit, 0.1, title);
  drawSeries(lower, shown, speeds, speedUnit, colourOf, groups);
  describe("motion", layout.motion, range, speedUnit, run, times);
}

function extent(pairs) {
  return pairs.reduce(([low, high], pair) => [Math.min(low, pair[0]), Math.max(high, pair[1])], [Infinity, -Infinity]);
}

function frame(id, run, times, range, unit, narrowest, title) {
  const [low, high] = range[0] <= range[1] ? range.map((each) => each / unit.scale) : [0, 1];
  const half = 0.62 * Math.max(high - low, narrowest);
  const ys = [(low + high) / 2 - half, (low + high) / 2 + half];
  const plot = new Plot(element(id), { left: 56, top: 16 });
  const rough = (times[1] - times[0]) / Math.max(plot.width / 68, 1);
  const step = CLOCK_STEPS.find((each) => each >= rough) ?? Math.ceil(rough / 86400) * 86400;
  const local = run.clockOf(0) - 60 * new Date().getTimezoneOffset();
  const xTicks = multiples(times.map((time) => time + local), step).map((tick) => {
    const time = run.clockOf(tick - local) + 0.01;
    const text = step < 86400 ? clock(time).slice(0, step < 60 ? 8 : 5) : new Date(1000 * time).toDateString().slice(4, 10);
    return [tick - local, text];
  });
  plot.axes(times, ys, xTicks, ticks(ys, plot.height / 36), "", unit.name, title);
  plot.clip();
  return plot;
}

// A line joins a track's groups, unless a result between them lacked it.
function drawSeries(plot, groups, values, unit, colourOf, all) {
  const results = all.filter((each) => !each.track);
  const lines = new Map();
  let next = 0;
  for (const group of groups) {
    while (results[next]?.last < group.first) next++;
    const [low, high] = values(group);
    if (low > high) continue;
    const parts = lines.get(group.track) ?? lines.set(group.track, []).get(group.track);
    if (!parts.length || results[next - 1]?.first > parts.at(-1).last) parts.push({ points: [], group });
    parts.at(-1).points.push([plot.x((group.first + group.last) / 2), plot.y((low + high) / 2 / unit.scale)]);
    parts.at(-1).last = group.last;
  }
  for (const { points, group } of [...lines.values()].flat()) plot.line(points, colourOf(group), 1.25);
  drawMarks(plot, groups, values, unit, colourOf);
}

function drawMarks(plot, groups, values, unit, colourOf) {
  for (const group of [...groups].sort((a, b) => a.state - b.state)) {
    const [low, high] = values(group).map((each) => plot.y(each / unit.scale));
    const colour = group.alarm ? "alarm" : group.status === "doubtful" ? "doubtful" : colourOf(group);
    if (Number.isFinite(low)) plot.box(plot.x(group.first), low, plot.x(group.last), high, colour, group.state ? 4 : 2);
  }
}

// A strip along the time axis, for what was not good.
function drawStates(plot, groups) {
  groups.forEach((group, index) => {
    const until = Math.max(group.last, groups[index + 1]?.first ?? 0);
    const colour = group.alarm ? "alarm" : group.status;
    const height = { lost: 5, doubtful: 7, alarm: 9 }[colour];
    if (height) plot.box(plot.x(group.first) - 1, plot.bottom - height, plot.x(until) + 1, plot.bottom, colour, 3);
  });
}

function describe(id, name, range, unit, run, times) {
  const values = range[0] <= range[1] ? `${range.map((each) => trimmed(each / unit.scale)).join(" to ")} ${unit.name}` : "none";
  element(id).ariaLabel = `${capital(name)} from ${times.map((each) => clock(run.clockOf(each))).join(" to ")}: ${values}`;
}
