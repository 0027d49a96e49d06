// The line between two images, moved by pointer or by keys.

import { el, fill } from "../dom.js";

const STEPS = { ArrowLeft: -0.02, ArrowRight: 0.02, PageDown: -0.2, PageUp: 0.2, Home: -1, End: 1 };

export class Wipe {
  /** How much of the width, from the left, shows the first image. */
  share = 0.5;
  /** Gets the share when the user moves the line. */
  onmove = null;
  #names = [el("span.name.left"), el("span.name.right")];

  constructor(onchange) {
    this.onchange = onchange;
    this.handle = el("div.handle", {
      role: "slider",
      tabindex: 0,
      "aria-label": "Wipe",
      "aria-valuenow": 50,
      onpointerdown: (event) => this.handle.setPointerCapture(event.pointerId),
      onpointermove: (event) => {
        const { left, width } = this.element.getBoundingClientRect();
        if (this.handle.hasPointerCapture(event.pointerId)) this.#move((event.clientX - left) / width);
      },
      onkeydown: (event) => {
        if (!STEPS[event.key]) return;
        event.preventDefault();
        this.#move(this.share + STEPS[event.key]);
      },
    });
    this.element = el("div.wipe", { hidden: true }, this.#names, this.handle);
  }

  /** With the names of the left and the right image, or with none to hide it. */
  show(...names) {
    this.element.hidden = !names.length;
    this.#names.forEach((label, side) => fill(label, names[side]));
  }

  #move(share) {
    this.set(share);
    this.onmove?.(this.share);
  }

  set(share) {
    this.share = Math.min(1, Math.max(0, share));
    this.handle.style.left = `${100 * this.share}%`;
    this.handle.ariaValueNow = Math.round(100 * this.share);
    this.onchange();
  }
}
