// A run's readings, in groups that keep their count and their extremes. history.py makes them.

const FINENESS = 200;
const YOUNG = 4;
const MOST_GROUPS = 20000;
const MOST_TRACKS = 1000;
const STATUSES = ["good", "doubtful", "lost"];
const ALARMS = [null, "low", "high"];

function parsed([track, state, count, sum, first, last, ...extremes]) {
  const [least, greatest, leastBeside, greatestBeside] = extremes.map(
    (each, index) => each ?? (index % 2 ? -Infinity : Infinity),
  );
  const [status, alarm] = [STATUSES[state % 3], ALARMS[Math.floor(state / 3)]];
  return { track, state, status, alarm, count, sum, first, last, least, greatest, leastBeside, greatestBeside };
}

function merged(one, other) {
  if (!one) return other;
  const both = { ...one, count: one.count + other.count, sum: one.sum + other.sum };
  for (const key of ["first", "least", "leastBeside"]) both[key] = Math.min(one[key], other[key]);
  for (const key of ["last", "greatest", "greatestBeside"]) both[key] = Math.max(one[key], other[key]);
  return both;
}

export class History {
  groups = [];
  #totals = new Map(); // by track, a group for each state
  #tidied = 0;

  add(rows, isCounted) {
    for (const group of rows.map(parsed)) {
      this.groups.push(group);
      if (!isCounted) continue;
      const totals = this.#totals.get(group.track) ?? [];
      totals[group.state] = merged(totals[group.state], group);
      this.#totals.delete(group.track);
      this.#totals.set(group.track, totals);
      if (this.#totals.size > MOST_TRACKS) this.#totals.delete(this.#totals.keys().next().value);
    }
    if (this.groups.length > 1.5 * this.#tidied + 500) this.#tidy();
  }

  reset() {
    this.#totals.clear();
  }

  // Since the reset, for each track: its `good`, `doubtful`, `lost`, `low`, `high` and `all` groups.
  totals() {
    const byTrack = new Map();
    for (const [track, groups] of this.#totals) {
      const kinds = {};
      groups.forEach((group) => {
        for (const kind of [group.status, group.alarm, "all"]) if (kind) kinds[kind] = merged(kinds[kind], group);
      });
      byTrack.set(track, kinds);
    }
    return byTrack;
  }

  #tidy() {
    const [newest, columns] = [this.groups.at(-1).last, new Map()];
    for (const group of this.groups) {
      const age = Math.max(newest - group.first, 0);
      const key = `${group.track} ${group.state} ${Math.floor(FINENESS * Math.log1p(age / YOUNG))}`;
      columns.set(key, merged(columns.get(key), group));
    }
    const surplus = columns.size - MOST_GROUPS;
    this.groups = [...columns.values()].filter((group, index) => !group.track || index >= surplus);
    this.#tidied = this.groups.length;
  }
}
