// The options of a reconstruction. What the file lacks comes first, and the rest is folded away.

import { card, el, notice, segments } from "../dom.js";
import { checkbox } from "../form/controls.js";
import { fileControl } from "../form/files.js";
import { Form, fold, grid, rawFields } from "../form/form.js";
import { typedFields } from "../form/typed.js";
import { shape, title } from "../words.js";
import { ownAngles, pictures, projections } from "./found.js";
import { sides, usualAxes } from "./raw-views.js";

const ORDERS = {
  2: ["angle detector", "detector angle"],
  3: [
    "angle row detector",
    "row angle detector",
    "angle detector row",
    "detector angle row",
    "row detector angle",
    "detector row angle",
  ],
};
const INDICES = "One index, a list, or start:stop:step.";

/** The form has no count, as it spreads angles over all views. A count may be of the chosen views only. */
function listedIfCounted(angles) {
  if (!angles?.count) return angles;
  const { start, stop, count, endpoint, unit } = angles;
  const step = (stop - (start ?? 0)) / (endpoint ? count - 1 || 1 : count);
  return { unit, values: Array.from({ length: count }, (_, k) => (start ?? 0) + k * step) };
}

export class ScanForm extends Form {
  #placed = new Set(["scan.file", "method"]);

  /** `array` is the one with the projections, if that is settled. `dictionaries` has pickers by method. */
  constructor(options, { contents }, array, dictionaries) {
    super();
    Object.assign(this, { options, contents, array });
    this.found = (array && array.name === contents.scan?.projections && contents.scan) || {};
    this.names = contents.arrays.map((each) => each.name);
    const missing = this.#missing();
    const isStack = !(array && usualAxes(array).length === 2);
    const usual = grid(
      this.#at("geometry.centre", {
        value: this.found.centre == null ? "auto" : undefined,
        hint: "The rotation axis, in detector pixels from 0; auto finds it.",
        placeholder: this.found.centre ?? "the middle",
      }),
      isStack &&
        this.#at("geometry.tilt", {
          placeholder: this.found.tilt ?? "0",
          hint: "Of the axis, in degrees; auto finds it.",
        }),
      this.#at("scan.views", { placeholder: "all", hint: "Such as ::6 for every sixth." }),
      isStack && this.#at("scan.rows", { placeholder: "all", hint: INDICES }),
    );
    const hint = "With none ticked, one is learned from the scan itself. Of several, the best is used.";
    const up = { dictionary: { control: dictionaries.dictionary, hint } };
    const folded = { auto: { dictionary: { control: dictionaries.auto, hint: "These compete too." } } };
    this.method = typedFields(this, options.at("method"), "auto", up, folded);
    const isComplete = !missing.some(Boolean);
    this.element = [
      card(
        isComplete ? "Scan" : "What the file does not say",
        isComplete ? notice("good", null, "The file says all that is needed.") : missing,
        usual,
      ),
      card(null, this.method.element),
      card(null, el("div", {}, this.#rest())),
    ];
  }

  load(request) {
    const angles = listedIfCounted(request.geometry?.angles);
    this.angleSource.set(angles ? (angles.values ? "list" : "even") : "file");
    // A request with no method is TV, though a new form starts at auto.
    super.load({ method: { type: "tv" }, ...request, geometry: { ...request.geometry, angles } });
  }

  /** The service may blame either kind of angles. The user sees only one. */
  point(path, message) {
    const shown = this.angleSource.get() === "file" ? "scan.angles" : "geometry.angles";
    return super.point(path?.replace(/^(scan|geometry)\.angles/, shown), message);
  }

  #missing() {
    const { contents, array, found } = this;
    const isBare = !found.convention;
    const problem = contents.problems?.join(" ");
    const isStack = array && usualAxes(array).length === 3;
    const listed = (found.angles || !contents.scan) && ownAngles(contents);
    return [
      contents.format === "raw" && grid(rawFields(this, this.options.at("scan.raw"))),
      !projections(contents) && pictures(contents).length > 0 && this.#at("scan.array", this.#arrayLook()),
      isBare && array && this.#axes(),
      Boolean(problem) && notice("warning", null, problem),
      (!listed || Boolean(problem)) && this.#angles(listed ? "file" : "even"),
      // Pictures that came without their angles say nothing of their beam either.
      (isBare || !(listed || found.beam)) && this.#beam(),
      isBare && isStack && [this.#companion("scan.flats"), this.#companion("scan.darks")],
    ];
  }

  #rest() {
    const groups = { scan: [], geometry: [], image: [], preparation: [] };
    if (!this.#placed.has("geometry.angles")) groups.geometry.push(this.#angles("file"));
    if (!this.#placed.has("geometry.beam")) groups.geometry.push(this.#beam());
    if (!this.#placed.has("scan.axes") && this.array) groups.scan.push(this.#axes());
    for (const path of ["scan.flats", "scan.darks"])
      if (!this.#placed.has(path)) groups.scan.push(this.#companion(path));
    const region = (name) => {
      const look = { label: `Region in ${name}`, placeholder: "all", hint: "Pixels, as start:stop." };
      return this.#at(`image.region.${name}`, look);
    };
    groups.image.push(grid(region("x"), region("y")), this.#companion("support"));
    this.#placed.add("image.region");
    this.#placed.add("scan.raw");
    const others = (holder) =>
      holder.parts
        .filter(({ path }) => !this.#placed.has(path) && !(path in groups))
        .map(({ path }) => this.#at(path, path === "scan.array" ? this.#arrayLook() : {}));
    return [
      Object.entries(groups).map(([name, own]) => {
        const fields = others(this.options.at(name));
        return fields.length + own.length > 0 && fold(`${title(name)} options`, grid(fields), own);
      }),
      fold("Job options", grid(others(this.options))),
    ];
  }

  #at(path, look) {
    this.#placed.add(path);
    return this.field(this.options.at(path), look);
  }

  #arrayLook() {
    const usual = projections(this.contents);
    const name = (array) => `${array.name} (${shape(array.shape)})`;
    const others = pictures(this.contents).filter((array) => array !== usual);
    const choices = [
      [undefined, usual ? name(usual) : "Choose"],
      ...others.map((array) => [array.name, name(array)]),
    ];
    return { choices, value: this.array?.name, hint: "The one that holds the projections." };
  }

  #axes() {
    const usual = this.found.axes ?? usualAxes(this.array);
    const nouns = { angle: "views", row: "rows", detector: "detector pixels" };
    const name = (axes) =>
      Object.entries(sides(this.array, axes))
        .map(([axis, side]) => `${side} ${nouns[axis]}`)
        .join(" × ");
    const others = ORDERS[usual.length]
      .map((order) => order.split(" "))
      .filter((axes) => `${axes}` !== `${usual}`);
    const choices = [[undefined, name(usual)], ...others.map((axes) => [axes, name(axes)])];
    return this.#at("scan.axes", {
      choices,
      hint: "In the right order, each feature draws a wave down the sinogram.",
    });
  }

  #angles(first) {
    this.#placed.add("scan.angles").add("geometry.angles");
    const unit = () =>
      this.#at("geometry.angles.unit", {
        choices: [
          ["deg", "degrees"],
          ["rad", "radians"],
        ],
        hint: "",
      });
    const panels = {
      even: el(
        "div.stack",
        {},
        grid(
          this.#at("geometry.angles.start", { placeholder: "0", hint: "" }),
          this.#at("geometry.angles.stop", { needed: "give it, such as 180 or 360", hint: "" }),
          unit(),
        ),
        this.#at("geometry.angles.endpoint", {
          label: "The last view is at stop, not one step short of it",
          hint: "",
        }),
      ),
      list: el(
        "div.stack",
        {},
        this.#at("geometry.angles.values", { rows: 3, needed: "give one angle for each view" }),
        grid(unit()),
      ),
      file: this.#companion("scan.angles", "Angle file"),
    };
    const show = (chosen) =>
      Object.entries(panels).forEach(([name, panel]) => (panel.hidden = name !== chosen));
    this.angleSource = segments(
      "Angles",
      { even: "Evenly spaced", list: "A list", file: "From a file" },
      first,
      show,
    );
    show(first);
    const choice = el("div.field", {}, el("span.label", {}, "Angles"), this.angleSource.element);
    return el("div.stack", {}, choice, Object.values(panels));
  }

  #beam() {
    const { found } = this;
    const stated = (name) => ({ placeholder: found[name] });
    const kinds = this.options.at("geometry.beam").words;
    const usual = found.beam ?? (found.source_origin ? "fan" : "parallel");
    const choices = [usual, ...kinds.filter((kind) => kind !== usual)].map((kind) => [
      kind === usual ? undefined : kind,
      title(kind),
    ]);
    const beam = this.#at("geometry.beam", { choices, hint: "Most laboratory scanners have a cone." });
    const spacing = this.#at("geometry.detector_spacing", stated("detector_spacing"));
    const unit = this.#at("length_unit", {
      placeholder: found.length_unit ?? "None",
      hint: "Of all these lengths.",
    });
    const fan = grid(
      ["source_origin", "source_detector"].map((name) => this.#at(`geometry.${name}`, stated(name))),
    );
    const show = () => (fan.hidden = beam.querySelector("select").value === title("parallel"));
    beam.addEventListener("change", show);
    show();
    return el("div.stack", {}, grid(beam, spacing, unit), fan);
  }

  /** Flats, darks, angles or a mask: another file, or an array in the scan's own. */
  #companion(path, label) {
    this.#placed.add(path);
    const option = this.options.at(path);
    const own = this.found[option.name];
    const isBeside = path.startsWith("scan.") && this.names.length > 1;
    const control = fileControl(own ? "Those in the scan's file" : "No file");
    const looks = {
      array: {
        label: `${title(option.name)} array`,
        suggestions: isBeside ? this.names : [],
        placeholder: own,
        hint: "If the file holds several.",
      },
      unit: { placeholder: "The file's" },
      slices: { label: `${title(option.name)} slice`, hint: "If the file holds a volume." },
      entries: { placeholder: "all", hint: INDICES },
    };
    const file = this.field(option.at("file"), {
      control,
      label: label ?? title(option.name),
      hint: option.description.replace(/;.*/, "."),
    });
    const fields = option.parts
      .filter(({ name }) => name !== "file" && name !== "raw")
      .map((part) => this.field(part, looks[part.name]));
    const ignore = { control: checkbox(true, false), label: `Ignore the file's ${option.name}`, hint: "" };
    return el(
      "div.stack",
      {},
      grid(file, fields),
      own && option.kinds.has("boolean") && this.field(option, ignore),
    );
  }
}
