// Drawing the region to reconstruct on the quick slice. The form's two fields hold it.

import { el, fill } from "../dom.js";

const AXES = ["x", "y"];
const LEAST = 4;

export class RegionTool {
  #spans = null;

  constructor(stage, form) {
    Object.assign(this, { stage, form });
    const onclick = () => this.#arm(!stage.ondrag);
    this.draw = el("button", { type: "button", "aria-pressed": "false", onclick }, "Draw a region");
    this.whole = el("button", { type: "button", onclick: () => this.#take(null) }, "Whole slice");
    this.words = el("span", { role: "status" });
    this.element = el("div.row", {}, this.draw, this.whole, this.words);
    stage.onpaint = (...canvas) => this.#paint(...canvas);
  }

  show({ shown, region, shape }) {
    const isWhole = AXES.every((name, k) => region[name].stop - region[name].start === shape[1 - k]);
    this.shown = shown;
    this.#set(isWhole ? null : AXES.map((name) => region[name]));
  }

  #set(spans) {
    this.#spans = spans;
    this.whole.hidden = !spans;
    const size = spans && `${spans.map(({ start, stop }) => stop - start).join(" × ")} pixels`;
    fill(this.words, size ?? (this.stage.ondrag && "Drag on the slice."));
    this.stage.draw();
  }

  #arm(isOn) {
    this.stage.ondrag = isOn ? (...drag) => this.#drag(...drag) : null;
    this.draw.ariaPressed = String(isOn);
    this.stage.canvas.classList.toggle("drawing", isOn);
    this.#set(this.#spans);
  }

  #drag(from, to, hasEnded) {
    const spans = AXES.map((name, k) => {
      const { start, stop } = this.shown[name];
      const pixel = (share) => Math.round(start + Math.min(Math.max(share, 0), 1) * (stop - start));
      return { start: pixel(Math.min(from[k], to[k])), stop: pixel(Math.max(from[k], to[k])) };
    });
    if (spans.some(({ start, stop }) => stop - start < LEAST)) return;
    if (hasEnded) this.#take(spans);
    else this.#set(spans);
  }

  #take(spans) {
    AXES.forEach((name, k) => this.form.set(`image.region.${name}`, spans?.[k]));
    this.#spans = spans;
    this.#arm(false);
    this.draw.focus();
  }

  #paint(context, toCanvas) {
    if (!this.#spans) return;
    const corner = (end) =>
      toCanvas(
        AXES.map((name, k) => {
          const { start, stop } = this.shown[name];
          return (this.#spans[k][end] - start) / (stop - start);
        }),
      );
    const [[left, top], [right, bottom]] = ["start", "stop"].map(corner);
    const outside = new Path2D();
    outside.rect(0, 0, context.canvas.clientWidth, context.canvas.clientHeight);
    outside.rect(left, top, right - left, bottom - top);
    Object.assign(context, { fillStyle: "#0008", strokeStyle: "#56c3cf", lineWidth: 1.5 });
    context.fill(outside, "evenodd");
    context.strokeRect(left, top, right - left, bottom - top);
  }
}
