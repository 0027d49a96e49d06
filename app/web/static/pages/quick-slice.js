// One slice of the form's request, which follows each change. The region to reconstruct is drawn on it.

import { call } from "../api.js";
import { el, fill } from "../dom.js";
import { Contrast } from "../viewer/contrast.js";
import { Plane } from "../viewer/plane.js";
import { Stage } from "../viewer/stage.js";
import { zoomControl } from "../viewer/zoom.js";
import { counted, number } from "../words.js";
import { Alignment } from "./alignment.js";
import { bySeverity } from "./findings.js";
import { RegionTool } from "./region-tool.js";

const TYPING_MILLISECONDS = 350;
const KEPT = 48;
const isShown = (path) => /^(scan|geometry|image|preparation|length_unit)\b/.test(path);

function planeOf({ shape: [height, width], values }) {
  const bytes = Uint8Array.from(atob(values), (letter) => letter.charCodeAt(0));
  return new Plane(new Float32Array(bytes.buffer), width, height);
}

export class QuickSlice {
  #previews = new Map();
  #slice = undefined;
  #timer = 0;
  #isLoading = false;
  #isStale = false;
  #fittedFor = null;
  #message = el("p.message", { role: "status" });
  #caption = el("span");
  #place = el("output", { "aria-live": "off" });
  #warnings = el("div.stack.findings");

  /** `file` is the scan's id. `onpreview` gets each preview. */
  constructor(form, file, onpreview) {
    Object.assign(this, { form, file, onpreview });
    const zoom = zoomControl((factor) => this.stage.zoomBy(factor));
    this.stage = new Stage({ label: "Quick slice", size: [1, 1], onzoom: zoom.show });
    this.stage.element.append(this.#message);
    this.contrast = new Contrast(
      () => this.stage.plane?.sample() ?? [],
      () => ((this.stage.window = this.contrast.window), this.stage.draw()),
    );
    this.slider = el("input", {
      type: "range",
      "aria-label": "Slice",
      oninput: () => this.#goTo(this.slider.valueAsNumber),
    });
    this.closeUp = el("input", { type: "checkbox", onchange: () => this.#load() });
    this.region = new RegionTool(this.stage, form);
    this.alignment = new Alignment(form, (what) => this.#try(what));
    this.viewer = el(
      "div.viewer.quick",
      {},
      el(
        "div.tools",
        {},
        el("p", {}, el("strong", {}, "Quick slice"), this.#caption),
        zoom.element,
      ),
      this.stage.element,
      (this.tools = el(
        "div",
        { hidden: true },
        el("div.tools", {}, el("label.slices", {}, "Slice", this.slider, this.#place), this.contrast.element),
        el("div.tools", {}, this.region.element, el("label.row", {}, this.closeUp, "Close-up, unbinned")),
        this.alignment.element,
      )),
    );
    this.element = el("div.stack.quick-slice", {}, this.viewer, this.#warnings);
  }

  /** The form may have changed. */
  refresh() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#load(), TYPING_MILLISECONDS);
  }

  #goTo(slice) {
    this.#slice = slice;
    this.#showPlace();
    this.#load();
  }

  /** A tilt leaves the middle slice as it is, and shows towards the ends. */
  #try(what) {
    const { slices } = this.preview;
    const isMiddle = Math.abs(this.slider.valueAsNumber / slices - 0.5) < 0.15;
    if (what === "tilt" && isMiddle) this.#goTo((this.slider.value = Math.floor(slices / 4)));
    else this.#load();
  }

  /** One request at a time, always for the newest state, so that typing and dragging keep up. */
  async #load() {
    this.#isStale = true;
    if (this.#isLoading) return;
    this.#isLoading = true;
    while (this.#isStale) {
      this.#isStale = false;
      try {
        this.#show(await this.#fetch());
      } catch (error) {
        // The chosen slice may be gone after a change of rows or binning.
        if (error.field === "look.slice") [this.#slice, this.#isStale] = [undefined, true];
        else this.#refuse(error);
      }
    }
    this.#isLoading = false;
    this.viewer.ariaBusy = null;
  }

  async #fetch() {
    const settings = await this.form.values(isShown);
    settings.scan = { file: this.file, ...settings.scan };
    this.alignment.follow(JSON.stringify([settings.scan, settings.geometry]));
    const look = { slice: this.#slice, close_up: this.closeUp.checked, ...this.alignment.trial() };
    const body = { ...settings, look };
    const key = JSON.stringify(body);
    if (!this.#previews.has(key)) {
      this.viewer.ariaBusy = "true";
      fill(this.#message, "Reconstructing a slice…");
      const { image, ...rest } = await call("POST", ["previews"], { body });
      // Grey values change with these, and then the contrast must follow.
      const { centre, tilt, ...geometry } = settings.geometry ?? {};
      const scale = JSON.stringify([settings.scan, geometry, settings.preparation, settings.length_unit]);
      this.#previews.set(key, { ...rest, look, scale, plane: planeOf(image) });
      if (this.#previews.size > KEPT) this.#previews.delete(this.#previews.keys().next().value);
    }
    return this.#previews.get(key);
  }

  #show(preview) {
    const { shown, look, plane } = preview;
    fill(this.#message);
    this.viewer.classList.remove("refused");
    this.tools.hidden = false;
    if (preview === this.preview) return;
    this.preview = preview;
    Object.assign(this.stage, {
      plane,
      size: [shown.y, shown.x].map(({ start, stop }) => stop - start),
      pixelSize: preview.pixel_size,
      unit: preview.pixel_size ? preview.length_unit : null,
    });
    if (this.#fittedFor !== preview.scale) this.contrast.fit();
    this.#fittedFor = preview.scale;
    this.slider.max = preview.slices - 1;
    if (this.#slice === undefined) this.slider.value = preview.slice;
    this.slider.parentElement.hidden = preview.slices === 1;
    this.closeUp.parentElement.hidden = !look.close_up && plane.width === preview.shape[1];
    this.#showPlace();
    const parts = [
      `FBP of ${counted(preview.views, "view")}`,
      preview.binning > 1 && `binned by ${preview.binning}`,
      `centre ${number(preview.centre, 6)}`,
      preview.tilt !== 0 && `tilt ${number(preview.tilt)}°`,
    ];
    const { length } = preview.notices.filter(({ severity }) => severity !== "info");
    const warned = length > 0 && el("span.warned", {}, ` ${counted(length, "warning")} below.`);
    fill(this.#caption, ` ${parts.filter(Boolean).join(", ")}.`, warned);
    fill(
      this.#warnings,
      bySeverity(preview.notices, ({ message }) => this.form.inOurWords(message)),
    );
    this.region.show(preview);
    this.alignment.show(preview);
    this.stage.draw();
    this.viewer.dataset.index = preview.slice;
    this.onpreview(preview);
  }

  #showPlace() {
    fill(this.#place, el("strong", {}, this.slider.value), `(0 to ${this.slider.max})`);
  }

  /** The last slice stays, dimmed, since it no longer shows the request. */
  #refuse(error) {
    this.preview = null;
    this.tools.hidden = true;
    this.viewer.classList.add("refused");
    fill(this.#message, `No slice yet. ${this.form.explain(error)}`);
    fill(this.#caption);
    fill(this.#warnings);
  }
}
