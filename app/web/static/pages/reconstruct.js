// Drop in a scan, see what was found, fill in what is missing, and submit.

import { get, session } from "../api.js";
import { el, fill, heading } from "../dom.js";
import { dropZone } from "../form/files.js";
import { requestOf } from "../form/schema.js";
import { dictionaryPicker } from "./dictionary-picker.js";
import { foundCard, projections } from "./found.js";
import { ScanForm } from "./scan-form.js";
import { sinogramViewer, usualAxes } from "./sinogram.js";
import { jobForm, readOnlyPage } from "./submitting.js";

// One for the whole visit, so that a look at another page loses nothing.
let page;

/** `query` may name a `job` whose options to start from, or a `dictionary` to use. */
export async function reconstructPage(query) {
  if (!session.canSubmit()) return readOnlyPage("Reconstruct");
  page ??= new Page(await requestOf("reconstruct"));
  await Promise.all(Object.values(page.dictionaries).map((picker) => picker.refresh()));
  if (query.has("job")) {
    const { request } = await get(["jobs", query.get("job")]);
    await page.resume(request);
  }
  if (query.has("dictionary")) page.use(query.get("dictionary"));
  history.replaceState(null, "", "#/reconstruct");
  return page.element;
}

/** The service also takes a name with MATLAB's dots or HDF5's first slash. */
function arrayNamed({ contents }, name) {
  const spellings = [name, name?.replace(/^\//, ""), name?.replaceAll(".", "/")];
  return contents.arrays.find((array) => spellings.includes(array.name)) ?? projections(contents);
}

class Page {
  dictionaries = { dictionary: dictionaryPicker(), auto: dictionaryPicker() };
  #work = el("div.columns");
  #method = undefined;

  constructor(options) {
    this.options = options;
    const zone = dropZone({
      prompt: "Drop a scan here",
      formats:
        "HDF5, NeXus, TIFF, MATLAB, NumPy, MRC or PNG; or a folder or zip of projections, flats and angles.",
      onfile: (file) => this.#open(file, projections(file.contents)),
    });
    const lead = "From a scanner's file to a calibrated slice or volume.";
    this.element = el("div.stack.reconstruct", {}, heading("Reconstruct", lead), zone, this.#work);
  }

  use(dictionary) {
    this.#method = "dictionary";
    this.dictionaries.dictionary.set(dictionary);
    this.form?.method.choose("dictionary");
  }

  async resume(request) {
    const file = await get(["files", request.scan.file]);
    const array = arrayNamed(file, request.scan.array);
    this.#open(file, array);
    this.form.load({ ...request, scan: { ...request.scan, array: array?.name } });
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
    const preview = el("div");
    const showSinogram = () => {
      const axes = form.peek("scan.axes") ?? form.found.axes ?? usualAxes(array);
      fill(preview, sinogramViewer(file, array, axes));
    };
    element.addEventListener("change", ({ target }) => {
      const path = target.closest("[data-path]")?.dataset.path;
      if (path === "scan.axes") showSinogram();
      // What else is missing depends on which array holds the projections.
      if (path !== "scan.array") return;
      const chosen = arrayNamed(file, form.peek(path));
      if (chosen !== array) {
        this.#open(file, chosen);
        this.#work.querySelector("[data-path='scan.array'] select")?.focus();
      }
    });
    if (array) showSinogram();
    fill(this.#work, el("div.stack", {}, preview, foundCard(file)), element);
  }
}
