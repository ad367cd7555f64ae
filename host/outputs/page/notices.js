// The notices of every result since the reset, and not only of those that were drawn.

import { capital, latch, make, prose, write } from "./dom.js";
import { clock, counted } from "./units.js";

const keyOf = ({ code, level }) => `${code} ${level}`;
const rank = (notice) => 2 * (notice.level === "warning") + notice.isNow;

// A notice says what happened, and after its first semicolon what to do.
function sentences({ text }) {
  const [what, ...advice] = text.split("; ");
  return [`${capital(what)}.`, advice.length ? ` ${capital(advice.join("; "))}.` : ""].map(prose);
}

export function showNotices({ run, state, latest }) {
  const counts = new Map(state.log.map((each) => [keyOf(each), each.count - (run.marks.notices[keyOf(each)] ?? 0)]));
  const now = latest.notices.map((each) => ({ ...each, at: latest.at, isNow: true }));
  const earlier = state.log.filter((each) => counts.get(keyOf(each)) > 0 && !now.some((other) => keyOf(other) === keyOf(each)));
  const notices = [...now, ...earlier.map((each) => ({ ...each, isNow: false }))];
  notices.sort((a, b) => rank(b) - rank(a) || b.at - a.at);
  const when = (notice) => clock(run.clockOf(notice.at));

  write("log", notices.map((notice) => {
    const [what, advice] = sentences(notice);
    const count = counts.get(keyOf(notice));
    const facts = [capital(notice.level), notice.isNow ? "now" : `last at ${when(notice)}`, count > 0 && counted(count, "time")];
    const content = [make("strong", what), ...advice, make("small", facts.filter(Boolean).join(" · "))];
    return make("li", content, { className: notice.level });
  }));

  const [first, ...others] = notices.filter((each) => each.level === "warning");
  const aside = first && [first.isNow ? "now" : when(first), ...(others.length ? [`${others.length} more`] : [])];
  latch("warned", Boolean(first), first ? sentences(first)[0] : "No warning", aside?.join("\n") ?? "");
  const clipped = notices.find((each) => each.code === "clipped");
  write("clipped", clipped && !clipped.isNow ? `clipped at ${when(clipped)}` : "");
}
