// Stepping through trial centres or tilts by eye, and taking one.

import { el, fill, segments } from "../dom.js";
import { select } from "../form/controls.js";
import { number } from "../words.js";

const REACH = 10;
const STEPS = { centre: [1, 0.25, 4, 16], tilt: [0.2, 0.05, 1] };
const UNITS = { centre: " px", tilt: "°" };
const HINTS = {
  centre: "A wrong centre doubles edges, or draws crescents. Take the sharpest.",
  tilt: "A wrong tilt blurs the slices far from the middle. Take the sharpest.",
};

export class Alignment {
  #start = null;
  #geometry = null;
  #size = el("span");
  #hint = el("p.hint");

  /** `onchange` is told when the trial has changed. It gets "centre" or "tilt" if that was just chosen. */
  constructor(form, onchange) {
    Object.assign(this, { form, onchange });
    const choices = { none: "Off", centre: "Centre", tilt: "Tilt" };
    this.what = segments("Align by eye", choices, "none", (what) => this.#begin(what));
    this.slider = el("input", {
      type: "range",
      min: -REACH,
      max: REACH,
      "aria-label": "Trial",
      oninput: () => this.#step(0),
    });
    const stepper = (text, name, by) =>
      el("button", { type: "button", "aria-label": name, onclick: () => this.#step(by) }, text);
    this.take = el("button.primary", { type: "button", onclick: () => this.#take() });
    this.trials = el(
      "div.trials",
      { hidden: true },
      el("div.slices", {}, stepper("◂", "Lower", -1), this.slider, stepper("▸", "Higher", 1)),
      this.#size,
      this.take,
      this.#hint,
    );
    this.element = el("div.tools", {}, el("div.row", {}, "Align by eye", this.what.element), this.trials);
  }

  /** What the preview is to try in place of the form's value. */
  trial() {
    const what = this.what.get();
    return what === "none" ? {} : { [what]: this.#value() };
  }

  /** Trials are about one geometry, and end when that changes. */
  follow(geometry) {
    const hasChanged = geometry !== this.#geometry;
    this.#geometry = geometry;
    if (hasChanged && this.what.get() !== "none") this.what.set("none");
  }

  show(preview) {
    if (preview.look.centre === undefined && preview.look.tilt === undefined) this.#start = preview;
    this.what.element.querySelector("[value=tilt]").parentElement.hidden = preview.axes.length < 3;
  }

  #value() {
    const value = this.#start[this.what.get()] + this.slider.valueAsNumber * this.step.get();
    return Number(value.toFixed(3));
  }

  #begin(what) {
    this.trials.hidden = what === "none";
    if (what !== "none") {
      this.step = select(STEPS[what].map((size) => [size, `Steps of ${size}${UNITS[what]}`]));
      this.step.element.ariaLabel = "Size of a step";
      this.step.element.addEventListener("change", () => this.#recentre());
      fill(this.#size, this.step.element);
      fill(this.#hint, HINTS[what]);
      this.slider.value = 0;
      this.#name();
    }
    this.onchange(what);
  }

  /** Finer steps go on from the best of the coarse ones. */
  #recentre() {
    this.#start = { ...this.#start, [this.what.get()]: this.value };
    this.slider.value = 0;
  }

  #step(by) {
    this.slider.value = this.slider.valueAsNumber + by;
    this.#name();
    this.onchange();
  }

  #name() {
    this.value = this.#value();
    this.slider.ariaValueText = number(this.value, 6);
    fill(this.take, `Use ${this.what.get()} ${number(this.value, 6)}`);
  }

  /** The other value is fixed too, as the slice was judged with it. */
  #take() {
    const what = this.what.get();
    if (what === "tilt") this.form.set("geometry.centre", this.#start.centre);
    this.form.set(`geometry.${what}`, this.value);
    this.what.set("none");
    this.what.element.querySelector("input:checked").focus();
  }
}
