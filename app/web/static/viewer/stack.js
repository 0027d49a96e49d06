// A stage that steps through planes with a slider, and loads each with its overlay and its rival in the wipe.

import { pause } from "../api.js";
import { el, fill } from "../dom.js";
import { Stage } from "./stage.js";

const KEPT_VALUES = 20e6;
// Another method's slice may cost a job, so it is asked for only once the slider has come to rest.
const REST_SECONDS = 0.35;

export class Stack {
  #planes = new Map();
  #overlays = new Map();
  #loadOverlay = null;
  #isLoading = false;
  #isStale = false;
  #isOverlayStale = false;
  #rival = null;
  #rivalVisit = new AbortController();
  #message = el("p.message", { role: "status" }, "Loading…");
  #place = el("output", { "aria-live": "off" });

  /**
   * `load` gives the plane at an index. One that `isRough` stands in until its promise `sharper` is kept.
   * `onmove` is called when the index changes, and `onshow` when its plane is there. The rest is the stage's.
   */
  constructor({
    load,
    count = 1,
    index = Math.floor(count / 2),
    sliceName = "Slice",
    onmove,
    onshow,
    ...options
  }) {
    Object.assign(this, { load, count, onshow });
    this.stage = new Stage(options);
    this.stage.element.append(this.#message);
    this.slider = el("input", {
      type: "range",
      max: count - 1,
      "aria-label": sliceName,
      oninput: () => this.moveTo(this.slider.valueAsNumber),
    });
    this.control = count > 1 && el("label.slices", {}, sliceName, this.slider, this.#place);
    this.moveTo(index);
    this.onmove = onmove;
  }

  moveTo(wanted) {
    const index = Math.min(Math.max(wanted, 0), this.count - 1);
    if (index === this.index) return;
    this.slider.value = this.index = index;
    fill(this.#place, el("strong", {}, index), el("span", {}, `(0 to ${this.count - 1})`));
    this.onmove?.();
    this.#show();
  }

  /** Forget what was loaded, and load again. */
  reload() {
    this.#planes.clear();
    this.#show();
  }

  /** A stack that is out of sight loads nothing. */
  setHidden(isHidden) {
    const wasHidden = this.isHidden;
    this.isHidden = isHidden;
    if (wasHidden && !isHidden) this.#show();
  }

  /** Wipe against `rival`, which is {names, load(index, tell, signal)}, or against nothing. */
  compare(rival) {
    this.#rival = rival;
    this.#showRival(0);
  }

  /** Lay over each plane the one that `load` gives for its index, if any. Null lays nothing over them. */
  setOverlay(load) {
    this.#loadOverlay = load;
    this.#isOverlayStale = true;
    this.#catchUp();
  }

  #show() {
    this.#isStale = true;
    this.#catchUp();
  }

  /** One cut at a time, always for the newest index, so that dragging keeps up. */
  async #catchUp() {
    if (this.#isLoading) return;
    this.#isLoading = true;
    await null; // until whoever made the stack has set it up
    while ((this.#isStale || this.#isOverlayStale) && !this.isHidden) {
      const isPlaneStale = this.#isStale;
      this.#isStale = this.#isOverlayStale = false;
      const overlay = this.#loadOverlay && this.#plane(this.index, this.#overlays, this.#loadOverlay);
      if (isPlaneStale) await this.#showPlane(this.index, overlay);
      else this.#lay(await overlay);
    }
    this.#isLoading = false;
  }

  /** The plane waits for the promise of its `overlay`, so that neither is seen with another index's. */
  async #showPlane(index, overlay) {
    this.#rivalVisit.abort();
    try {
      const [plane, laid] = await Promise.all([this.#plane(index, this.#planes, this.load), overlay]);
      const isFirst = !this.hasShown;
      [this.stage.plane, this.hasShown] = [plane, true];
      this.#lay(laid);
      this.onshow?.(index, isFirst);
      this.#showRival(REST_SECONDS);
      plane.sharper?.then(
        () => this.stage.plane === plane && this.#show(),
        (error) => fill(this.#message, error.message),
      );
    } catch (error) {
      this.stage.plane = null; // or another index's plane would pass for this one
      this.#setOther(null);
      fill(this.#message, error.message);
    }
  }

  #lay(overlay) {
    this.stage.overlay = overlay;
    this.stage.draw();
    overlay?.sharper?.then(
      () => this.stage.overlay === overlay && this.setOverlay(this.#loadOverlay),
      (error) => fill(this.#message, error.message),
    );
  }

  async #plane(index, kept, load) {
    const plane = kept.get(index) ?? (await load(index));
    if (!plane) return null;
    if (!plane.isRough && !this.#isStale) kept.set(index, plane);
    if (kept.size * plane.values.length > KEPT_VALUES) kept.delete(kept.keys().next().value);
    return plane;
  }

  async #showRival(delay) {
    this.#rivalVisit.abort();
    const { signal } = (this.#rivalVisit = new AbortController());
    const tell = (...words) => signal.aborted || fill(this.#message, words);
    if (!this.stage.plane) return;
    this.#setOther(null);
    if (this.stage.plane.isRough) return tell("Coarse for now. The full cuts are being prepared.");
    if (!this.#rival || this.isHidden) return;
    await pause(delay);
    try {
      signal.throwIfAborted();
      const plane = await this.#rival.load(this.index, tell, signal);
      if (plane && !signal.aborted) this.#setOther(plane);
    } catch (error) {
      tell(error.message);
    }
  }

  #setOther(plane) {
    this.stage.other = plane;
    this.stage.wipe.show(...(plane ? this.#rival.names : []));
    this.stage.draw();
    fill(this.#message);
  }
}
