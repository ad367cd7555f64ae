// Axes on a canvas, in the page's colours.

import { fixed } from "./units.js";

const PATH_COLOURS = 5;

export const pathColour = (track) => `path-${(track - 1) % PATH_COLOURS}`;

// Round values across a range, about `count` of them, each with its text.
export function ticks([low, high], count) {
  const rough = (high - low) / Math.max(count, 3);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((each) => 1.3 * each * decade >= rough);
  const places = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 12);
  const values = multiples([low, high], step);
  return values.length === 1 ? ticks([low, high], Math.max(count, 3) + 1) : values.map((value) => [value, fixed(value, places)]);
}

export function multiples([low, high], step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, index) => (first + index) * step);
}

export class Plot {
  #style;
  #colours = {};
  #tags = [];

  constructor(canvas, { left = 46, top = 20, bottom = 20 } = {}) {
    const { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width, height].map((size) => Math.round(size * devicePixelRatio));
    this.#style = getComputedStyle(canvas);
    this.pen = canvas.getContext("2d");
    this.pen.scale(devicePixelRatio, devicePixelRatio);
    Object.assign(this, { left, top, right: width - 2, bottom: height - bottom });
    Object.assign(this, { width: this.right - left, height: this.bottom - top });
  }

  colour(name) {
    return (this.#colours[name] ??= this.#style.getPropertyValue(`--${name}`));
  }

  x(value) {
    return this.left + (this.width * (value - this.xs[0])) / (this.xs[1] - this.xs[0]);
  }

  y(value) {
    return this.bottom - (this.height * (value - this.ys[0])) / (this.ys[1] - this.ys[0]);
  }

  axes(xs, ys, xTicks, yTicks, xUnit, yUnit, title = "") {
    Object.assign(this, { xs, ys });
    this.box(this.left, this.top, this.right, this.bottom, "well");
    const end = xUnit ? this.right - this.text(xUnit, this.right, this.bottom + 12, "ink", "right") - 6 : this.right;
    for (const [value, text] of xTicks) {
      const x = Math.round(this.x(value));
      this.box(x, this.top, x + 1, this.bottom, "rule");
      if (x + this.measure(text) / 2 < end) this.text(text, x, this.bottom + 12, "faint");
    }
    for (const [value, text] of yTicks) {
      const y = Math.round(this.y(value));
      this.box(this.left, y, this.right, y + 1, "rule");
      this.text(text, this.left - 5, Math.max(y, this.top + 4), "faint", "right");
    }
    this.text(yUnit, this.left - 5, 7, "ink", "right");
    this.text(title, this.left + 2, 7, "faint", "left");
  }

  // What follows stays between the sides.
  clip() {
    this.pen.beginPath();
    this.pen.rect(this.left, 0, this.width, this.bottom);
    this.pen.clip();
  }

  // It is at least `least` pixels each way.
  box(x0, y0, x1, y1, colour, least = 0) {
    const [width, height] = [x1 - x0, y1 - y0].map((size) => Math.max(Math.abs(size), least));
    this.pen.fillStyle = this.colour(colour);
    this.pen.fillRect((x0 + x1 - width) / 2, (y0 + y1 - height) / 2, width, height);
  }

  line(points, colour, width = 1.5, dashes = []) {
    const { pen } = this;
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    Object.assign(pen, { strokeStyle: this.colour(colour), lineWidth: width, lineJoin: "round" });
    pen.setLineDash(dashes);
    pen.stroke();
  }

  measure(text, weight = "") {
    this.pen.font = `${weight} 12px ${this.#style.fontFamily}`;
    return this.pen.measureText(text).width;
  }

  text(text, x, y, colour, textAlign = "center", weight = "") {
    const width = this.measure(text, weight);
    Object.assign(this.pen, { fillStyle: this.colour(colour), textAlign, textBaseline: "middle" });
    this.pen.fillText(text, x, y);
    return width;
  }

  // A word on a coloured ground. It stays between the sides, and makes way for earlier ones.
  tag(text, x, y, colour, aside = 1) {
    const half = this.measure(text, "bold") / 2 + 4;
    let middle = Math.min(Math.max(x, this.left + half), this.right - half);
    const isCovered = (tag) => Math.abs(tag.y - y) < 16 && Math.abs(tag.middle - middle) < tag.half + half;
    for (let steps = 0; this.#tags.some(isCovered); steps++) {
      if (steps > half) return;
      middle += 3 * aside;
    }
    this.#tags.push({ middle, half, y });
    this.box(middle - half, y - 8, middle + half, y + 8, colour);
    this.text(text, middle, y + 0.5, "card", "center", "bold");
  }
}
