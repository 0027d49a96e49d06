// The canvas: zoom, pan, the value under the pointer, a scale bar, and the wipe between two planes.

import { el, fill } from "../dom.js";
import { length, number } from "../words.js";
import { Wipe } from "./wipe.js";

const MAX_ZOOM = 64;
const PAN = 40;
// A press that moves further, in CSS pixels, is a drag.
const CLICK_REACH = 4;
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

export class Stage {
  plane = null;
  /** A map that is laid over the plane in colour. It says nothing of the other, which covers it. */
  overlay = null;
  other = null;
  window = [0, 1];
  zoom = 1;
  /** It takes the place of panning: gets the points where a drag began and is, and whether it has ended. */
  ondrag = null;
  /** Draws over the plane: gets the context, and a function from a point to the canvas's CSS pixels. */
  onpaint = null;
  #dragStart = null;
  /** The point in the middle of the canvas, in shares of the plane's width and height. */
  #middle = [0.5, 0.5];
  #readout = el("output.readout", { "aria-live": "off" });
  #scaleBar = el("div.scale", { hidden: true });
  #cross = el("div.cross", { hidden: true });
  #mark = null;
  #pointer = null;
  #pressedAt = null;
  #frame = 0;

  /**
   * A sinogram `stretches` to fill the canvas. `size` is the full (rows, columns), should planes be thinned.
   * `tallness` is a pixel's height over its width. `onpick` gets the [column, row] that the user points out.
   */
  constructor({ label, stretches, size, tallness = 1, pixelSize, unit, axes = ["x", "y"], onzoom, onpick }) {
    Object.assign(this, { stretches, size, tallness, pixelSize, unit, axes, onzoom, onpick });
    this.wipe = new Wipe(() => this.draw());
    this.canvas = el("canvas", {
      tabindex: 0,
      role: "img",
      "aria-label": `${label}. Plus and minus zoom, the arrows pan, and 0 fits.`,
      onkeydown: (event) => this.#press(event),
      onpointerdown: (event) => {
        this.canvas.setPointerCapture(event.pointerId);
        this.#dragStart = this.plane && this.#sharesAt(event);
        this.#pressedAt = [event.offsetX, event.offsetY];
      },
      onpointerup: (event) => this.#dragStart && this.ondrag?.(this.#dragStart, this.#sharesAt(event), true),
      onpointermove: (event) => this.#move(event),
      onpointerleave: () => ((this.#pointer = null), this.#tellValue()),
      onclick: (event) => {
        const [x, y] = this.#pressedAt ?? [];
        if (Math.hypot(event.offsetX - x, event.offsetY - y) < CLICK_REACH) this.#pick(this.#sharesAt(event));
      },
      ondblclick: (event) => this.zoomBy(2, [event.offsetX, event.offsetY]),
    });
    this.canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    const overlays = [this.#cross, this.wipe.element, this.#scaleBar, this.#readout];
    this.element = el("div.stage", {}, this.canvas, overlays);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  /** The point under `anchor` stays where it is. */
  zoomBy(factor, anchor = null) {
    const before = this.#placed();
    this.zoom = clamp(this.zoom * factor, 1, MAX_ZOOM);
    const ratio = 1 - before.extent[0] / this.#placed().extent[0];
    this.#pan(
      [0, 1].map((k) => (anchor ? (anchor[k] - before.room[k] / 2) * ratio : 0)),
      before.extent,
    );
    this.canvas.classList.toggle("zoomed", this.zoom > 1);
    this.onzoom(this.zoom);
  }

  draw() {
    cancelAnimationFrame(this.#frame);
    this.#frame = requestAnimationFrame(() => this.canvas.clientWidth && this.#paint());
  }

  /** The pixel at [column, row] is kept in view, and lines through it are drawn if it `hasLines`. */
  setMark(place, hasLines) {
    const before = this.#mark;
    this.#mark = place.map((cell, k) => (cell + 0.5) / this.size[1 - k]);
    this.#cross.hidden = !hasLines;
    const { room, extent } = this.#placed();
    const isLost = (share, k) =>
      share !== before?.[k] && Math.abs(share - this.#middle[k]) * extent[k] > room[k] / 2;
    if (this.#mark.some(isLost)) this.centreOnMark();
    this.draw();
  }

  centreOnMark() {
    if (this.#mark) this.#middle = this.#mark;
    this.#pan([0, 0]);
  }

  /** At [column, row] of the full size. A plane that is rough has none to trust. */
  valueAt(place, plane = this.plane) {
    if (!plane || plane.isRough || place.some((cell, k) => cell < 0 || cell >= this.size[1 - k]))
      return undefined;
    const steps = [plane.width, plane.height].map((side, k) => Math.ceil(this.size[1 - k] / side));
    return plane.at(...place.map((cell, k) => Math.floor(cell / steps[k])));
  }

  /** The whole plane in the present contrast, with square pixels and nothing over it but the overlay. */
  png() {
    const { plane } = this;
    if (!plane || plane.isRough || this.overlay?.isRough)
      throw new Error("This cut has not loaded yet. Try again in a moment.");
    const height = Math.round((plane.width * this.tallness * this.size[0]) / this.size[1]);
    const canvas = el("canvas", { width: plane.width, height: clamp(height, 1, 2 ** 14) });
    this.#drawPlane(canvas.getContext("2d"), 0, 0, canvas.width, canvas.height);
    return new Promise((resolve) => canvas.toBlob(resolve));
  }

  #drawPlane(context, ...box) {
    context.drawImage(this.plane.picture(this.window), ...box);
    if (this.overlay) context.drawImage(this.overlay.tint(this.window), ...box);
  }

  /** Where the plane lies, in CSS pixels. */
  #placed() {
    const room = [this.canvas.clientWidth || 1, this.canvas.clientHeight || 1]; // it has none while hidden
    const sides = [this.size[1], this.size[0] * this.tallness];
    const fit = Math.min(room[0] / sides[0], room[1] / sides[1]);
    const extent = [0, 1].map((k) => this.zoom * (this.stretches ? room[k] : fit * sides[k]));
    return { room, extent, corner: [0, 1].map((k) => room[k] / 2 - this.#middle[k] * extent[k]) };
  }

  #paint() {
    this.#confine();
    const { room, extent, corner } = this.#placed();
    [this.canvas.width, this.canvas.height] = room.map((side) => Math.round(side * devicePixelRatio));
    this.#mark?.forEach((share, k) =>
      this.#cross.style.setProperty(`--${"xy"[k]}`, `${corner[k] + share * extent[k]}px`),
    );
    this.#tellValue();
    if (!this.plane) return;
    const context = this.canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    // Smoothing would invent detail in an enlarged image, but a nearly fitting one needs it against moiré.
    context.imageSmoothingEnabled = Math.max(extent[0] / this.plane.width, extent[1] / this.plane.height) < 2;
    context.imageSmoothingQuality = "high";
    this.#drawPlane(context, ...corner, ...extent);
    this.onpaint?.(context, (shares) => shares.map((share, k) => corner[k] + share * extent[k]));
    if (this.other) {
      context.rect(this.wipe.share * room[0], 0, ...room);
      context.clip();
      context.drawImage(this.other.picture(this.window), ...corner, ...extent);
    }
    this.#drawScale(this.size[1] / extent[0], room[0]);
  }

  #drawScale(pixelsPerPoint, width) {
    if (this.stretches) return;
    const perPoint = pixelsPerPoint * (this.unit ? this.pixelSize : 1);
    const most = perPoint * Math.max(width / 5, Math.min(110, 0.6 * width));
    const round = [5, 2, 1]
      .map((digit) => digit * 10 ** Math.floor(Math.log10(most)))
      .find((size) => size <= most);
    this.#scaleBar.style.width = `${round / perPoint}px`;
    fill(this.#scaleBar, length(round, this.unit ?? "px")).hidden = false;
  }

  #pan(points, scale = this.#placed().extent) {
    this.#middle = this.#middle.map((share, k) => share + points[k] / scale[k]);
    this.#confine();
    this.draw();
  }

  /** The plane keeps covering as much of the canvas as it can. */
  #confine() {
    const { room, extent } = this.#placed();
    this.#middle = this.#middle.map((share, k) => {
      const margin = Math.min(0.5, room[k] / extent[k] / 2);
      return clamp(share, margin, 1 - margin);
    });
  }

  /** A point of the plane, in shares of its width and height. */
  #sharesAt({ offsetX, offsetY }) {
    const { extent, corner } = this.#placed();
    return [offsetX, offsetY].map((point, k) => (point - corner[k]) / extent[k]);
  }

  #move(event) {
    if (!this.plane) return;
    if (event.buttons && !this.ondrag) this.#pan([-event.movementX, -event.movementY]);
    const shares = this.#sharesAt(event);
    if (event.buttons && this.#dragStart) this.ondrag?.(this.#dragStart, shares, false);
    // A finger's drag scrolls the page.
    if (event.buttons && this.zoom === 1 && event.pointerType !== "touch") this.#pick(shares);
    this.#pointer = { offsetX: event.offsetX, offsetY: event.offsetY };
    this.#tellValue();
  }

  #cellAt(shares) {
    return shares.map((share, k) => Math.floor(share * this.size[1 - k]));
  }

  #pick(shares) {
    this.onpick?.(this.#cellAt(shares));
  }

  #tellValue() {
    if (!this.#pointer) return fill(this.#readout);
    const isOther = this.other && this.#pointer.offsetX > this.wipe.share * this.canvas.clientWidth;
    const cell = this.#cellAt(this.#sharesAt(this.#pointer));
    const value = this.valueAt(cell, isOther ? this.other : this.plane);
    const place = this.axes.map((name, k) => `${name} ${cell[k]}`);
    fill(this.#readout, value !== undefined && `${place.join(", ")}: ${number(value)}`);
  }

  /** The wheel scrolls the page until the image is clicked. A pinch arrives as Ctrl and the wheel. */
  #wheel(event) {
    if (document.activeElement !== this.canvas && !event.ctrlKey) return;
    event.preventDefault();
    this.zoomBy(2 ** -clamp(event.deltaY / 200, -0.5, 0.5), [event.offsetX, event.offsetY]);
  }

  #press(event) {
    if (event.key === "Enter") this.#pick(this.#middle);
    const step = { ArrowLeft: [-PAN, 0], ArrowRight: [PAN, 0], ArrowUp: [0, -PAN], ArrowDown: [0, PAN] }[
      event.key
    ];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5, 0: 0 }[event.key];
    if (!this.plane || event.ctrlKey || event.metaKey || event.altKey || (!step && factor === undefined))
      return;
    event.preventDefault();
    if (step) this.#pan(step);
    else this.zoomBy(factor);
  }
}
