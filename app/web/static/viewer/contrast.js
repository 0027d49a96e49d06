// The grey window: two handles on a histogram, and their values as numbers.

import { el } from "../dom.js";
import { number } from "../words.js";

const STEPS = 500;
const BINS = 100;

export class Contrast {
  window = [0, 1];
  #range = [0, 1];
  #histogram = el("canvas", { width: 2 * BINS, height: 56, "aria-hidden": "true" });

  /** `sample` gives the values that "Auto" fits the window to. */
  constructor(sample, onchange) {
    Object.assign(this, { sample, onchange });
    const ends = ["Black", "White"];
    this.sliders = ends.map((name, end) =>
      el("input", {
        type: "range",
        max: STEPS,
        "aria-label": `${name} level`,
        oninput: () => this.#slide(end),
      }),
    );
    this.numbers = ends.map((name, end) =>
      el("input", { inputmode: "decimal", "aria-label": `${name} value`, onchange: () => this.#type(end) }),
    );
    this.element = el(
      "div.contrast",
      { role: "group", "aria-label": "Contrast" },
      this.numbers[0],
      el("div.levels", {}, this.#histogram, this.sliders),
      this.numbers[1],
      el("button", { type: "button", onclick: () => this.fit() }, "Auto"),
    );
  }

  /** From the 0.5th to the 99.5th percentile, as in the service's own previews. */
  fit(values = this.sample()) {
    const at = (share) => values[Math.round(share * (values.length - 1))] ?? 0;
    let [low, high] = at(0.005) < at(0.995) ? [at(0.005), at(0.995)] : [at(0), at(1)];
    if (low === high) high = low + (Math.abs(low) || 1);
    const span = high - low;
    this.#range = [
      Math.max(at(0), low - span) - span / 10,
      Math.max(high, Math.min(at(1), high + span)) + span / 10,
    ];
    this.#drawHistogram(values);
    this.#set([low, high]);
  }

  #slide(end) {
    const [least, most] = this.#range;
    const step = (most - least) / STEPS;
    const value = least + this.sliders[end].valueAsNumber * step;
    const [low, high] = this.window;
    this.#set(end ? [low, Math.max(value, low + step)] : [Math.min(value, high - step), high]);
  }

  #type(end) {
    const window = this.window.with(end, Number(this.numbers[end].value.trim().replace(",", ".") || NaN));
    this.#set(window.every(Number.isFinite) && window[0] < window[1] ? window : this.window);
  }

  #set(window) {
    this.window = window;
    const [least, most] = this.#range;
    window.forEach((value, end) => {
      this.sliders[end].value = (STEPS * (value - least)) / (most - least);
      this.numbers[end].value = this.sliders[end].ariaValueText = number(value);
    });
    this.onchange();
  }

  #drawHistogram(values) {
    const [least, most] = this.#range;
    const counts = new Uint32Array(BINS);
    for (const value of values) counts[Math.floor((BINS * (value - least)) / (most - least))]++;
    const { width, height } = this.#histogram;
    const context = this.#histogram.getContext("2d");
    context.clearRect(0, 0, width, height);
    context.fillStyle = "#5d6b75";
    // Logarithmic, or the air would be all that shows.
    const scale = height / Math.log1p(Math.max(...counts));
    counts.forEach((count, bin) => context.fillRect(2 * bin, height, 2, -scale * Math.log1p(count)));
  }
}
