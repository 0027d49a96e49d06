// An image or a stack of them, with its slice slider, contrast and zoom.

import { el } from "../dom.js";
import { Contrast } from "./contrast.js";
import { Stack } from "./stack.js";
import { zoomControl } from "./zoom.js";

export class Viewer extends Stack {
  /** `tools` go above the image. The other options are the stack's. */
  constructor({ tools, ...options }) {
    const zoom = zoomControl((factor) => this.stage.zoomBy(factor));
    const onshow = (index, isFirst) => {
      if (isFirst) this.contrast.fit();
      this.element.dataset.index = index;
      options.onshow?.(index, isFirst);
    };
    super({ ...options, onshow, onzoom: zoom.show });
    this.contrast = new Contrast(
      () => this.stage.plane?.sample() ?? [],
      () => ((this.stage.window = this.contrast.window), this.stage.draw()),
    );
    this.element = el(
      "div.viewer",
      {},
      el("div.tools", {}, tools, zoom.element),
      this.stage.element,
      el("div.tools", {}, this.control, this.contrast.element),
    );
  }
}
