// A result's three orthogonal cuts. They meet in one voxel, and share their contrast, zoom, overlay and wipe.

import { el, fill, segments } from "../dom.js";
import { number } from "../words.js";
import { Contrast } from "./contrast.js";
import { overlayControl } from "./overlay.js";
import { Stack } from "./stack.js";
import { zoomControl } from "./zoom.js";

// By the volume's axes, which are (slice, y, x). Each cut has the other two, as [across, down].
const AXES = ["slice", "y", "x"];
const CUTS = [
  { name: "XY", slider: "Slice", shows: [2, 1] },
  { name: "XZ", slider: "y", shows: [2, 0] },
  { name: "YZ", slider: "x", shows: [1, 0] },
];

export class VolumeViewer {
  /** The axis of the cut that was last shown alone or used. */
  active = 0;
  #voxel = el("output.voxel", { "aria-live": "off" });
  #isZooming = false;

  /**
   * `loader(axis)` gives a stack's `load`. `depth` is the distance between slices, in pixels.
   * `onchange` is called when the active cut becomes another. `overlay` is a map's {loader, isOn}, if any.
   */
  constructor({ loader, shape, index, depth = 1, pixelSize, unit, showsAll, tools, overlay, onchange }) {
    Object.assign(this, { shape, onchange });
    const cuts = shape[0] > 1 ? CUTS : CUTS.slice(0, 1);
    this.zoom = zoomControl((factor) => this.#zoomBy(factor));
    this.stacks = cuts.map(({ name, slider, shows }, axis) => {
      const stack = new Stack({
        load: loader(axis),
        count: shape[axis],
        index: axis ? undefined : index,
        sliceName: slider,
        label: cuts.length > 1 ? `${name} cut. Enter moves the other cuts to its middle` : "Reconstruction",
        size: shows.map((other) => shape[other]).reverse(),
        axes: shows.map((other) => AXES[other]),
        tallness: axis ? depth : 1,
        pixelSize,
        unit,
        onmove: () => this.#link(),
        onshow: (shown, isFirst) => this.#shown(axis, shown, isFirst),
        onzoom: (factor) => this.#followZoom(stack.stage, factor),
        onpick: (place) =>
          cuts.length > 1 && shows.forEach((other, k) => this.stacks[other].moveTo(place[k])),
      });
      stack.stage.wipe.onmove = (share) => this.stacks.forEach(({ stage }) => stage.wipe.set(share));
      return stack;
    });
    this.panes = this.stacks.map(({ stage, control }, axis) =>
      el(
        `div.pane.axis-${axis}`,
        { onfocusin: () => this.#activate(axis), onpointerdown: () => this.#activate(axis) },
        stage.element,
        control && el("div.tools", {}, el("strong.cut", {}, cuts[axis].name), control),
      ),
    );
    this.contrast = new Contrast(
      () => this.stacks[this.active].stage.plane?.sample() ?? [],
      () => this.stacks.forEach(({ stage }) => ((stage.window = this.contrast.window), stage.draw())),
    );
    const layouts = { all: "Three cuts", xy: "XY", xz: "XZ", yz: "YZ" };
    const layout = segments("Cuts", layouts, null, (choice) =>
      this.#lay(Object.keys(layouts).indexOf(choice) - 1),
    );
    const lay = (load) => this.stacks.forEach((stack, axis) => stack.setOverlay(load && load(axis)));
    this.grid = el("div.panes", {}, this.panes);
    this.element = el(
      "div.viewer.volume",
      {},
      el("div.tools", {}, cuts.length > 1 && layout.element, tools, this.zoom.element),
      overlay && overlayControl(overlay.loader, overlay.isOn, lay),
      this.grid,
      el("div.tools", {}, cuts.length > 1 && this.#voxel, this.contrast.element),
    );
    layout.set(showsAll && cuts.length > 1 ? "all" : "xy");
  }

  /** `rival(axis)` gives what that cut is wiped against. */
  compare(rival) {
    this.stacks.forEach((stack, axis) => stack.compare(rival?.(axis) ?? null));
  }

  /** Such as "slice 40" or "x 12". A single image has none. */
  get cutName() {
    return this.shape[0] > 1 ? `${AXES[this.active]} ${this.stacks[this.active].index}` : null;
  }

  png() {
    return this.stacks[this.active].stage.png();
  }

  /** The cut along `axis` alone, or all for -1. */
  #lay(axis) {
    this.grid.classList.toggle("all", axis < 0);
    this.stacks.forEach((stack, own) =>
      stack.setHidden((this.panes[own].hidden = axis >= 0 && own !== axis)),
    );
    this.#activate(axis < 0 ? this.active : axis);
    this.#link();
  }

  #activate(axis) {
    this.active = axis;
    this.panes.forEach((pane, own) => pane.classList.toggle("chosen", own === axis));
    this.onchange?.(this);
  }

  #shown(axis, index, isFirst) {
    this.panes[axis].dataset.index = index;
    if (axis === 0) this.element.dataset.index = index;
    if (axis === 0 && isFirst) this.contrast.fit(this.stacks[0].stage.plane.sample());
    this.#tellVoxel();
  }

  #link() {
    if (this.stacks.length === 1) return;
    const hasLines = this.grid.classList.contains("all");
    this.stacks.forEach(({ stage }, axis) => stage.setMark(this.#place(axis), hasLines));
    this.#tellVoxel();
    this.onchange?.(this);
  }

  #place(axis) {
    return CUTS[axis].shows.map((other) => this.stacks[other].index);
  }

  /** The value where the cuts meet, which also serves those who have no pointer. */
  #tellVoxel() {
    if (this.stacks.length === 1) return;
    const values = this.stacks.map(({ stage, index }, axis) =>
      this.panes[axis].dataset.index === `${index}` ? stage.valueAt(this.#place(axis)) : undefined,
    );
    const value = values.find((each) => each !== undefined);
    const place = [2, 1, 0].map((axis) => `${AXES[axis]} ${this.stacks[axis].index}`).join(", ");
    fill(this.#voxel, place, value !== undefined && [": ", el("strong", {}, number(value))]);
  }

  #zoomBy(factor) {
    const { stage } = this.stacks[this.active];
    stage.zoomBy(factor);
    if (this.grid.classList.contains("all")) stage.centreOnMark();
  }

  #followZoom(leader, factor) {
    this.zoom.show(factor);
    if (this.#isZooming) return;
    this.#isZooming = true;
    for (const { stage } of this.stacks.filter((stack) => stack.stage !== leader)) {
      stage.zoomBy(factor / stage.zoom);
      stage.centreOnMark();
    }
    this.#isZooming = false;
  }
}
