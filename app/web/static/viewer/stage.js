// The canvas: zoom, pan, the value under the pointer, a scale bar, and the wipe between two planes.

import { el, fill } from "../dom.js";
import { length, number } from "../words.js";
import { Wipe } from "./wipe.js";

const MAX_ZOOM = 64;
const PAN = 40;
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

export class Stage {
  plane = null;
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
  #frame = 0;

  /** A sinogram `stretches` to fill the canvas. `size` is the full (rows, columns), should planes be thinned. */
  constructor({ label, stretches, size, pixelSize, unit, axes = ["x", "y"], onzoom }) {
    Object.assign(this, { stretches, size, pixelSize, unit, axes, onzoom });
    this.wipe = new Wipe(() => this.draw());
    this.canvas = el("canvas", {
      tabindex: 0,
      role: "img",
      "aria-label": `${label}. Plus and minus zoom, the arrows pan, and 0 fits.`,
      onkeydown: (event) => this.#press(event),
      onpointerdown: (event) => {
        this.canvas.setPointerCapture(event.pointerId);
        this.#dragStart = this.plane && this.#sharesAt(event);
      },
      onpointerup: (event) => this.#dragStart && this.ondrag?.(this.#dragStart, this.#sharesAt(event), true),
      onpointermove: (event) => this.#move(event),
      onpointerleave: () => fill(this.#readout),
      ondblclick: (event) => this.zoomBy(2, [event.offsetX, event.offsetY]),
    });
    this.canvas.addEventListener("wheel", (event) => this.#wheel(event), { passive: false });
    this.element = el("div.stage", {}, this.canvas, this.wipe.element, this.#scaleBar, this.#readout);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  /** The point under `anchor` stays where it is. */
  zoomBy(factor, anchor = null) {
    if (!this.plane) return;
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
    this.#frame = requestAnimationFrame(() => this.plane && this.canvas.clientWidth && this.#paint());
  }

  /** Where the plane lies, in CSS pixels. */
  #placed() {
    const room = [this.canvas.clientWidth, this.canvas.clientHeight];
    const sides = this.size.toReversed();
    const fit = Math.min(room[0] / sides[0], room[1] / sides[1]);
    const extent = [0, 1].map((k) => this.zoom * (this.stretches ? room[k] : fit * sides[k]));
    return { room, extent, corner: [0, 1].map((k) => room[k] / 2 - this.#middle[k] * extent[k]) };
  }

  #paint() {
    const { room, extent, corner } = this.#placed();
    [this.canvas.width, this.canvas.height] = room.map((side) => Math.round(side * devicePixelRatio));
    const context = this.canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    // Smoothing would invent detail in an enlarged image, but a nearly fitting one needs it against moiré.
    context.imageSmoothingEnabled = Math.max(extent[0] / this.plane.width, extent[1] / this.plane.height) < 2;
    context.imageSmoothingQuality = "high";
    context.drawImage(this.plane.picture(this.window), ...corner, ...extent);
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
    const most = (perPoint * width) / 5;
    const round = [5, 2, 1]
      .map((digit) => digit * 10 ** Math.floor(Math.log10(most)))
      .find((size) => size <= most);
    this.#scaleBar.style.width = `${round / perPoint}px`;
    fill(this.#scaleBar, length(round, this.unit ?? "px")).hidden = false;
  }

  /** The plane keeps covering as much of the canvas as it can. */
  #pan(points, scale = this.#placed().extent) {
    const { room, extent } = this.#placed();
    this.#middle = this.#middle.map((share, k) => {
      const margin = Math.min(0.5, room[k] / extent[k] / 2);
      return clamp(share + points[k] / scale[k], margin, 1 - margin);
    });
    this.draw();
  }

  /** A point of the plane, in shares of its width and height. */
  #sharesAt({ offsetX, offsetY }) {
    const { extent, corner } = this.#placed();
    return [offsetX, offsetY].map((point, k) => (point - corner[k]) / extent[k]);
  }

  #move(event) {
    if (!this.plane) return;
    if (event.buttons && !this.ondrag) this.#pan([-event.movementX, -event.movementY]);
    const [{ room }, shares] = [this.#placed(), this.#sharesAt(event)];
    if (event.buttons && this.#dragStart) this.ondrag?.(this.#dragStart, shares, false);
    const plane = this.other && event.offsetX > this.wipe.share * room[0] ? this.other : this.plane;
    const value = plane.at(Math.floor(shares[0] * plane.width), Math.floor(shares[1] * plane.height));
    const place = this.axes.map((name, k) => `${name} ${Math.floor(shares[k] * this.size[1 - k])}`);
    fill(this.#readout, value !== undefined && `${place.join(", ")}: ${number(value)}`);
  }

  /** The wheel scrolls the page until the image is clicked. A pinch arrives as Ctrl and the wheel. */
  #wheel(event) {
    if (document.activeElement !== this.canvas && !event.ctrlKey) return;
    event.preventDefault();
    this.zoomBy(2 ** -clamp(event.deltaY / 200, -0.5, 0.5), [event.offsetX, event.offsetY]);
  }

  #press(event) {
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
