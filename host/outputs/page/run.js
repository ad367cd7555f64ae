// What this page holds of one run: the news, the history, and a copy that outlasts the server.

import { download, recall, remember } from "./dom.js";
import { History } from "./history.js";
import { fileStamp } from "./units.js";

const PATIENCE = 6000; // ms
const MOST_COPIED = 1e8; // bytes of a table
const BLOB_BYTES = 1e6; // a browser may move a blob to its disk, but not a string

export async function ask(path, query, method = "GET") {
  const options = { method, cache: "no-store", signal: AbortSignal.timeout(PATIENCE) };
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, options);
  if (!response.ok) throw new Error(response.statusText);
  return response;
}

class Copy {
  bytes = 0;
  lines = 0;
  #blobs = [];
  #texts = [];
  #stored = 0;

  add(text) {
    this.#texts.push(text);
    this.bytes += new TextEncoder().encode(text).length;
    this.lines += text.split("\n").length - 1;
    if (this.bytes - this.#stored < BLOB_BYTES) return;
    this.#blobs.push(new Blob(this.#texts.splice(0)));
    this.#stored = this.bytes;
  }

  get blob() {
    return new Blob([...this.#blobs, ...this.#texts], { type: "text/csv" });
  }
}

// The marks that outlast a reload: where the last reset was, and the path that is chosen.
export const recalledMarks = () => recall("sessionStorage", "marks");

export class Run {
  history = new History();
  seen = 0;
  saved = 0; // results in the last file that was saved
  #copies = { readings: new Copy(), paths: new Copy() };
  #copying = null;
  #offset = -Infinity; // this device's clock less the server's

  constructor(state) {
    const marks = recalledMarks();
    this.id = state.run;
    this.marks = marks?.run === this.id ? marks : { run: this.id, row: 0, notices: {}, dropped: 0, track: 0 };
  }

  take(state) {
    // The quickest answer gives the best offset, until one of the clocks is set or sleeps.
    const offset = Date.now() / 1000 - state.now;
    if (offset < this.#offset || offset > this.#offset + PATIENCE / 1000) this.#offset = offset;
    this.state = state;
    const { row } = this.marks;
    // A step that a reset has come to lie within is asked for again.
    if (state.history && state.first === this.seen && !(state.first < row && row < state.seen)) {
      this.history.add(state.history, state.first >= row);
      this.seen = state.seen;
    }
    if (!this.#copying) this.#copying = this.#copy().finally(() => (this.#copying = null));
  }

  get isLoading() {
    return this.seen < this.state.rows;
  }

  clockOf(time) {
    return time + this.#offset;
  }

  mark(marks) {
    remember("sessionStorage", "marks", Object.assign(this.marks, marks));
  }

  reset() {
    const { rows, log = [], dropped, now } = this.state;
    const notices = Object.fromEntries(log.map((each) => [`${each.code} ${each.level}`, each.count]));
    this.mark({ row: rows, notices, dropped, at: now });
    this.history.reset();
  }

  get copied() {
    return Math.max(this.#copies.readings.lines - 1, 0);
  }

  // A page that has not seen the run end cannot know what came last.
  holdsAll(table) {
    const { ending, fault, sizes } = this.state;
    return Boolean(ending) && !fault && this.#copies[table].bytes >= sizes[table];
  }

  get isTooLong() {
    return this.state.sizes.readings > MOST_COPIED;
  }

  async #copy() {
    try {
      for (const [table, copy] of Object.entries(this.#copies)) {
        while (copy.bytes < this.state.sizes[table] && this.state.sizes[table] <= MOST_COPIED) {
          const text = await (await ask(`part/${table}`, { run: this.id, start: copy.bytes })).text();
          if (!text) break;
          copy.add(text);
          if (text.length < 1e5) break; // it has caught up
        }
      }
    } catch {
      // The next news tries again.
    }
  }

  // From the server if it still has the run. A copy that may lack rows says so in its name.
  async save(table) {
    const { title, now, count } = this.state;
    const name = `${title.replace(/\.toml$/, "")}-${fileStamp(this.clockOf(now))}-${table}`;
    try {
      await ask(`${table}.csv`, { run: this.id }, "HEAD");
      download(`${table}.csv?run=${this.id}`, `${name}.csv`);
    } catch {
      await this.#copying;
      download(this.#copies[table].blob, `${name}${this.holdsAll(table) ? "" : "-incomplete"}.csv`);
    }
    if (table === "readings") this.saved = count;
  }
}
