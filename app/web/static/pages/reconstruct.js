// Drop in a scan, see what was found, fill in what is missing, and submit.

import { get, session } from "../api.js";
import { el, fill, heading, notice } from "../dom.js";
import { dropZone } from "../form/files.js";
import { requestOf } from "../form/schema.js";
import { dictionaryPicker } from "./dictionary-picker.js";
import { foundCard, projections } from "./found.js";
import { QuickSlice } from "./quick-slice.js";
import { rawViewers, usualAxes } from "./raw-views.js";
import { ScanForm } from "./scan-form.js";
import { scanSources } from "./scan-sources.js";
import { jobForm, readOnlyPage } from "./submitting.js";

// One for the whole visit, so that a look at another page loses nothing.
let page;

/** `query` may name a `job` to start from, one whose `settings` the next scan gets, or a `dictionary`. */
export async function reconstructPage(query) {
  if (!session.canSubmit()) return readOnlyPage("Reconstruct");
  page ??= new Page(await requestOf("reconstruct"));
  await Promise.all([page.sources, ...Object.values(page.dictionaries)].map((part) => part.refresh()));
  if (query.has("job")) {
    const { request } = await get(["jobs", query.get("job")]);
    await page.resume(request);
  }
  if (query.has("settings")) page.keepSettings(await get(["jobs", query.get("settings")]));
  if (query.has("dictionary")) page.use(query.get("dictionary"));
  // The user may have gone elsewhere meanwhile.
  if (location.hash.startsWith("#/reconstruct?")) history.replaceState(null, "", "#/reconstruct");
  return page.element;
}

/** The service also takes a name with MATLAB's dots or HDF5's first slash. */
function arrayNamed({ contents }, name) {
  const spellings = [name, name?.replace(/^\//, ""), name?.replaceAll(".", "/")];
  return contents.arrays.find((array) => spellings.includes(array.name)) ?? projections(contents);
}

class Page {
  dictionaries = { dictionary: dictionaryPicker(), auto: dictionaryPicker() };
  #work = el("div.columns.preparing");
  #notice = el("div");
  #method = undefined;
  #settings = null;

  constructor(options) {
    this.options = options;
    this.sources = scanSources((file) => this.#load(file));
    const zone = dropZone({
      prompt: "Drop a scan here",
      formats:
        "Your scanner's folder or a zip of it; or an HDF5, NeXus, TIFF, MATLAB, NumPy, MRC or PNG file.",
      onfile: (file) => this.#load(file),
    });
    const lead = "From a scanner's file to a calibrated slice or volume.";
    const parts = [heading("Reconstruct", lead), this.#notice, zone, this.sources.element, this.#work];
    this.element = el("div.stack.reconstruct", {}, parts);
  }

  /** The next scan gets this job's settings, but not the flats, darks or mask that went with its own. */
  keepSettings({ request: { support, ...request }, subject }) {
    const scan = { ...request.scan };
    for (const name of ["flats", "darks"]) if (scan[name]?.file || typeof scan[name] === "string") delete scan[name];
    if (scan.angles?.file === scan.file) scan.angles = { ...scan.angles, file: undefined };
    this.#settings = { ...request, scan };
    const words = `Choose a scan. It will get the settings of the job on ${subject}.`;
    fill(this.#notice, notice("plain", null, words));
    fill(this.#work);
  }

  use(dictionary) {
    this.#method = "dictionary";
    this.dictionaries.dictionary.set(dictionary);
    this.form?.method.choose("dictionary");
  }

  async resume(request) {
    this.#load(await get(["files", request.scan.file]), request);
  }

  /** Opens a file, with the form filled from `request` if there is one. */
  #load(file, request = this.#settings) {
    const array = arrayNamed(file, request?.scan.array);
    this.#settings = null;
    fill(this.#notice);
    this.#open(file, array);
    if (request) this.form.load({ ...request, scan: { ...request.scan, array: array?.name } });
  }

  #open(file, array) {
    const method = this.form?.method.get() ?? this.#method;
    const form = (this.form = new ScanForm(this.options, file, array, this.dictionaries));
    if (method) form.method.choose(method);
    const request = async () => {
      const typed = await form.request();
      return { ...typed, scan: { file: file.id, ...typed.scan } };
    };
    const point = (...refusal) => form.point(...refusal);
    const element = jobForm({ type: "reconstruct", label: "Reconstruct", request, point }, form.element);
    const raw = el("div.stack");
    let shownAxes;
    const showRaw = (axes = form.peek("scan.axes") ?? form.found.axes ?? usualAxes(array)) => {
      if (array && `${axes}` !== shownAxes) fill(raw, rawViewers(file, array, axes));
      shownAxes = `${axes}`;
    };
    // The preview knows if the pictures had to be transposed.
    const quick = new QuickSlice(form, file.id, ({ axes }) => showRaw(axes));
    for (const type of ["input", "change", "click"]) element.addEventListener(type, () => quick.refresh());
    element.addEventListener("change", ({ target }) => {
      const path = target.closest("[data-path]")?.dataset.path;
      if (path === "scan.axes" && array) showRaw();
      // What else is missing depends on which array holds the projections.
      if (path !== "scan.array") return;
      const chosen = arrayNamed(file, form.peek(path));
      if (chosen !== array) {
        this.#open(file, chosen);
        this.#work.querySelector("[data-path='scan.array'] select")?.focus();
      }
    });
    if (array) showRaw();
    quick.refresh();
    fill(this.#work, el("div.stack.given", {}, raw, foundCard(file)), quick.element, element);
  }
}
