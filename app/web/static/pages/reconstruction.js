// A finished reconstruction: the image, its downloads, and the values that were used.

import { session } from "../api.js";
import { attempt, card, el, facts, segments, table } from "../dom.js";
import { download, saveBlob } from "../downloads.js";
import { Plane } from "../viewer/plane.js";
import { Viewer } from "../viewer/viewer.js";
import { angleRange, length, number, percent, plain, shape, title, unitName } from "../words.js";
import { baseline } from "./baseline.js";
import { dictionaryLink } from "./dictionaries.js";

const FORMATS = { tiff: "TIFF", h5: "HDF5", npy: "NumPy", mat: "MATLAB", png: "PNG" };

export function reconstructionPanel(job, signal) {
  const { files, report } = job.result;
  const rivals = { none: "Off", fbp: "FBP", tv: "TV" };
  const choice = segments("Wipe against", rivals, "none", (type) =>
    viewer.compare(type === "none" ? null : baseline(job, type)),
  );
  const viewer = new Viewer({
    load: (index) => Plane.fetch(files.image, { index: report.slices > 1 ? index : null }, signal),
    count: report.slices,
    index: report.findings.typical_slice,
    label: "Reconstruction",
    size: sliceShape(report.image),
    pixelSize: report.image.pixel_size,
    unit: report.length_unit,
    tools: el("div.row", {}, session.canSubmit() && ["Wipe against", choice.element]),
  });
  signal.addEventListener("abort", () => viewer.compare(null));
  const stem = `${job.subject.replace(/\.[^.]*$/, "")}-${report.method.type}`;
  const ranking = (report.ranking ?? report.auto?.ranking)?.map(({ dictionary, method, error }) => [
    dictionary ?? (method in rivals ? rivals[method] : method),
    percent(error, 2),
  ]);
  const ranked = report.auto ? "Method" : "Dictionary";
  return el(
    "div.columns.wide",
    {},
    viewer.element,
    el(
      "div.stack",
      {},
      downloads(job.result, stem),
      card("What was used", used(report, job.result.dictionary)),
      ranking && card("Ranking", table([ranked, "Error on left-out views"], ranking)),
    ),
  );
}

function downloads({ files, report }, stem) {
  const problem = el("div");
  const button = (label, work) => el("button", { type: "button", onclick: attempt(problem, work) }, label);
  // A PNG is wanted for slides, so it is the preview, whose contrast no outlier spoils.
  const source = (format) => (format === "png" ? [files.preview, {}] : [files.image, { format }]);
  const formats = Object.entries(FORMATS).map(([format, label]) => {
    const [id, query] = source(format);
    return button(label, () => download(["files", id, "content"], query, `${stem}.${format}`));
  });
  const asJson = button("Report", () =>
    saveBlob(new Blob([JSON.stringify(report, null, 2)]), `${stem}.json`),
  );
  const learn =
    session.canSubmit() &&
    el("a", { href: `#/learn?file=${files.image}` }, "Learn a dictionary from this result");
  return card("Download", el("div.formats", {}, formats, asJson), problem, learn);
}

const sliceShape = (image) =>
  image.region ? [image.region.y, image.region.x].map(({ start, stop }) => stop - start) : image.shape;

function used({ method, geometry, image, preparation, findings, slices, length_unit: unit }, saved) {
  const { dictionary } = method;
  return facts({
    Method: !dictionary && (method.type === "dictionary" ? "Self-taught dictionary" : title(method.type)),
    "Saved as": saved && el("a", { href: dictionaryLink(saved) }, saved),
    Dictionary: dictionary && el("a", { href: dictionaryLink(dictionary) }, dictionary),
    ...Object.fromEntries(["filter", "weight", "strength"].map((name) => [title(name), plain(method[name])])),
    Image: shape(slices > 1 ? [slices, ...sliceShape(image)] : sliceShape(image)),
    "Pixel size": (unit || image.pixel_size !== 1) && length(image.pixel_size, unit),
    Values: `attenuation per ${unit ? unitName(unit) : image.pixel_size === 1 ? "pixel" : "length unit"}`,
    Beam: geometry.beam,
    Views: angleRange(geometry.angles),
    Centre: number(geometry.centre, 6),
    Tilt: geometry.tilt ? `${number(geometry.tilt)}°` : null,
    "Read as": preparation.values.replace("_", " "),
    Air: preparation.air !== "none" && plain(preparation.air),
    Stripes: preparation.stripes && "removed",
    Binning: preparation.binning > 1 && preparation.binning,
    "Bad rays": findings.bad_rays > 0 && findings.bad_rays.toLocaleString("en"),
  });
}
