// The two charts. Plotly reads markup in its labels, so it gets numbers and units only.

const COLOURS = ["#1f77b4", "#e8590c", "#2b9348", "#d6336c", "#845ef7", "#0c8599", "#a07400"];
const FLOOR_DB = -50;
const DRAWN_RESULTS = 400; // a phone redraws this many in time
const DRAWN_TRACKS = 16;

export const colourOf = (track) => COLOURS[(track - 1) % COLOURS.length];

const themed = (name) => getComputedStyle(document.body).getPropertyValue(name);

function axis(text, more = {}) {
  const title = { text, standoff: 6 };
  return { title, gridcolor: themed("--rule"), zeroline: false, automargin: true, ...more };
}

function draw(id, traces, axes) {
  const layout = {
    margin: { l: 45, r: 8, t: 8, b: 35 },
    font: { color: themed("--faint"), family: "system-ui, sans-serif" },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    ...axes,
  };
  // A static plot lets a finger scroll the page.
  Plotly.react(id, traces, layout, { staticPlot: true, responsive: true });
}

export function drawProfile({ profile, paths }, { delay, distance, metres }) {
  const x = profile.delays.map((seconds) => seconds / delay.scale);
  const y = profile.levels.map((level) => Math.max(level, FLOOR_DB - 1));
  const range = [x[0], x.at(-1)];
  const traces = [{ x, y, mode: "lines", line: { color: themed("--faint"), width: 1 } }];
  for (const path of paths) {
    const [at, color] = [path.delay / delay.scale, colourOf(path.track)];
    traces.push({
      x: [at, at],
      y: [FLOOR_DB, Math.max(path.level, FLOOR_DB + 1)],
      text: ["", String(path.track)],
      mode: "lines+markers+text",
      textposition: "top center",
      textfont: { color },
      line: { color },
      marker: { color, size: [0, 9], opacity: 1 },
      cliponaxis: false,
    });
  }
  const axes = {
    xaxis: axis(`delay (${delay.unit})`, { range }),
    yaxis: axis("power (dB)", { range: [FLOOR_DB, 9] }),
  };
  if (distance) {
    traces.push({ x: [], y: [], xaxis: "x2" });
    axes.xaxis2 = axis(`distance (${distance.unit})`, {
      range: range.map((end) => (end * delay.scale * metres) / distance.scale),
      overlaying: "x",
      side: "top",
      tickmode: "auto",
      showgrid: false,
    });
  }
  draw("profile", traces, axes);
}

export function drawHistory(history, { delay }) {
  const stride = Math.ceil(history.length / DRAWN_RESULTS);
  const tracks = new Map();
  for (let index = history.length - 1; index >= 0; index -= stride) {
    const { time, paths } = history[index];
    for (const [track, seconds] of paths) {
      if (!tracks.has(track)) {
        tracks.set(track, { x: [], y: [], mode: "markers", marker: { color: colourOf(track), size: 4 } });
      }
      tracks.get(track).x.push(time);
      tracks.get(track).y.push(seconds / delay.scale);
    }
  }
  const longest = [...tracks.values()].sort((a, b) => b.x.length - a.x.length);
  const rest = longest.splice(DRAWN_TRACKS);
  if (rest.length) {
    const [x, y] = ["x", "y"].map((key) => rest.flatMap((trace) => trace[key]));
    longest.push({ x, y, mode: "markers", marker: { color: themed("--faint"), size: 3 } });
  }
  draw("history", longest, { xaxis: axis("time (s)"), yaxis: axis(`delay (${delay.unit})`) });
}
