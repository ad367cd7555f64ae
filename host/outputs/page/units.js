// Numbers for people. A value and its error have one unit and one last place.

const LENGTHS = { mm: 1e-3, m: 1, km: 1e3, in: 0.0254, ft: 0.3048 };
const TIMES = { s: 1, ms: 1e-3, µs: 1e-6, ns: 1e-9, ps: 1e-12 };
const MOST_DIGITS = 7;
// As on a hand-held gauge. A foil gets one place more.
const GAUGE_UNITS = [{ name: "mm", scale: LENGTHS.mm, places: 3 }, { name: "in", scale: LENGTHS.in, places: 4 }];

export const NOTHING = "– – –";

const reachOf = (layout) => Math.max(...layout.window.map(Math.abs));

export function timeUnit(layout) {
  const [name, scale] = Object.entries(TIMES).find(([, each]) => each < reachOf(layout)) ?? ["ps", 1e-12];
  return { name, scale };
}

// Where the reading is a distance, other delays are shown as distances too.
export function delayUnit(layout, unit) {
  return layout.key === "distance" ? { ...unit, scale: unit.scale / layout.metres } : timeUnit(layout);
}

export function unitsOf(layout) {
  if (layout.key === "delay") return [timeUnit(layout)];
  if (layout.key === "thickness") return GAUGE_UNITS;
  const reach = reachOf(layout) * layout.metres;
  const names = reach < 1 ? ["mm", "in"] : reach < 1e4 ? ["m", "mm", "ft", "in"] : ["km", "m", "ft"];
  return names.map((name) => ({ name, scale: LENGTHS[name] }));
}

const isImperial = (unit) => unit.name === "in" || unit.name === "ft";

export function motionUnit(layout, unit) {
  if (layout.motion === "doppler") return { name: "Hz", scale: 1 };
  return isImperial(unit) ? { name: `${unit.name}/s`, scale: unit.scale } : { name: "m/s", scale: 1 };
}

export function speedText({ speed, key }, unit) {
  if (!isImperial(unit)) return `${trimmed(speed, 9)} m/s`;
  return key === "thickness" ? `${(speed / LENGTHS.in / 1e6).toFixed(4)} in/µs` : `${trimmed(speed / LENGTHS.ft, 6)} ft/s`;
}

export const trimmed = (number, digits = 4) => String(Number(number.toPrecision(digits))).replace("-", "−");

export function fixed(number, places) {
  const text = Math.abs(number).toFixed(places);
  return number < 0 && Number(text) ? `−${text}` : text;
}

export function signed(number) {
  const text = fixed(number, Math.abs(number) < 10 ? 2 : Math.abs(number) < 1000 ? 1 : 0);
  return Number(text) ? `+${text}` : text;
}

// Down to the error's first digit. The places of `before` stay while they nearly fit, as digits
// that come and go cannot be read.
export function placesFor({ value, std }, unit, before) {
  const whole = Math.max(Math.floor(Math.log10(Math.abs(value) / unit.scale)) + 1, 1);
  const most = unit.places ? unit.places + (value < 1e-3) : Math.max(MOST_DIGITS - whole, 0);
  const wanted = std === null ? 0 : Math.min(-Math.log10(std / unit.scale), most);
  if (before <= most && wanted > before - 1.5 && wanted < before + 0.3) return before;
  return Math.max(Math.ceil(wanted), 0);
}

// It is rounded up, so it is never smaller than it is, and never 0.
export function errorText(std, unit, places) {
  if (std === null) return "∞";
  return (Math.ceil((std / unit.scale) * 10 ** places - 1e-9) / 10 ** places).toFixed(places);
}

export const clock = (seconds) => new Date(1000 * seconds).toTimeString().slice(0, 8);

// Local time with its zone, in ISO 8601.
export function stamp(seconds) {
  const minutes = -new Date(1000 * seconds).getTimezoneOffset();
  const [local, zone] = [seconds + 60 * minutes, 60 * Math.abs(minutes)].map((each) => new Date(1000 * each).toISOString());
  return `${local.slice(0, 23)}${minutes < 0 ? "-" : "+"}${zone.slice(11, 16)}`;
}

export const fileStamp = (seconds) => stamp(seconds).slice(0, 19).replace("T", "-").replaceAll(":", "");

export function duration(seconds) {
  if (seconds < 100) return `${Math.round(seconds)} s`;
  return seconds < 6000 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
