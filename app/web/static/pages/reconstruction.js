// A finished reconstruction: the image, its downloads, and the values that were used.

import { get, session } from "../api.js";
import { attempt, card, el, fill, segments, table } from "../dom.js";
import { downloadFile, saveBlob } from "../downloads.js";
import { cutLoader } from "../viewer/cuts.js";
import { VolumeViewer } from "../viewer/volume.js";
import { bytes, percent } from "../words.js";
import { baseline } from "./baseline.js";
import { used } from "./used.js";

// Each has its label, its name's ending, and a few words for those who do not know it.
const FORMATS = {
  tiff: ["TIFF", "tiff", "One 32-bit stack, for Fiji"],
  tiff16: ["16-bit slices", "tiff16.zip", "A zip with a 16-bit TIFF for each slice, and their scale"],
  zarr: ["OME-Zarr", "zarr.zip", "A zip of a multiscale store, for napari"],
  h5: ["HDF5", "h5"],
  npy: ["NumPy", "npy"],
  mat: ["MATLAB", "mat"],
};
const RIVALS = { none: "Off", fbp: "FBP", tv: "TV" };
// With fewer, a cut across them is a sliver.
const ENOUGH_SLICES = 8;

export async function reconstructionPanel(job, signal) {
  const { files, report, notices } = job.result;
  const file = await get(["files", files.image], {}, signal);
  const { pixel_size: pixelSize, slice_spacing: spacing } = file.contents;
  const shape = [1, ...job.shape].slice(-3);
  const choice = segments("Wipe against", RIVALS, "none", (type) =>
    viewer.compare(type === "none" ? null : baseline(job, type, (rival) => viewer.compare(rival))),
  );
  const pngLabel = el("span");
  const viewer = new VolumeViewer({
    loader: (axis) => cutLoader(files.image, shape, axis, signal),
    shape,
    index: report.findings.typical_slice,
    depth: pixelSize && spacing ? spacing / pixelSize : 1,
    pixelSize: report.image.pixel_size,
    unit: report.length_unit,
    showsAll: shape[0] >= ENOUGH_SLICES && report.findings.related !== false,
    tools: el("div.row", {}, session.canSubmit() && ["Wipe against", choice.element]),
    overlay: files.missed && {
      loader: (axis) => cutLoader(files.missed, shape, axis, signal),
      isOn: notices.some(({ code }) => code === "detail_lost"),
    },
    onchange: ({ cutName }) => fill(pngLabel, "PNG", cutName && ` of ${cutName}`),
  });
  signal.addEventListener("abort", () => viewer.compare(null));
  const ranking = (report.ranking ?? report.auto?.ranking)?.map(({ dictionary, method, error }) => [
    dictionary ?? (method in RIVALS ? RIVALS[method] : method),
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
      downloads(job, file, viewer, pngLabel, signal),
      card("What was used", used(job)),
      ranking && card("Ranking", table([ranked, "Error on left-out views"], ranking)),
    ),
  );
}

function downloads({ subject, result: { report, files } }, file, viewer, pngLabel, signal) {
  const stem = `${subject.replace(/\.[^.]*$/, "").slice(0, 150)}-${report.method.type}`;
  const [problem, waits] = [el("div"), el("div.hint", { role: "status" })];
  const button = (label, work, title) =>
    el("button", { type: "button", title, onclick: attempt(problem, work) }, label);
  const volumes = { image: "Image", missed: "Missing detail" };
  const choice = files.missed && segments("What to download", volumes, "image", () => fill(problem));
  const formats = Object.entries(FORMATS).map(([format, [label, ending, about]]) => {
    const work = async () => {
      const [id, name] = choice?.get() === "missed" ? [files.missed, `${stem}-missed`] : [file.id, stem];
      const wait = el(
        "p",
        {},
        `Converting ${bytes(file.size)} to ${label}. The download then starts by itself.`,
      );
      const timer = setTimeout(() => waits.append(wait), 700);
      await downloadFile(id, { format, name: `${name}.${ending}` }, signal).finally(() => {
        clearTimeout(timer);
        wait.remove();
      });
    };
    return button(label, work, about);
  });
  const savePng = async () =>
    saveBlob(await viewer.png(), `${[stem, ...(viewer.cutName?.split(" ") ?? [])].join("-")}.png`);
  const asPng = button(pngLabel, savePng, "The cut on screen, with its contrast and any overlay");
  asPng.classList.add("double");
  const asJson = button("Report", () =>
    saveBlob(new Blob([JSON.stringify(report, null, 2)]), `${stem}.json`),
  );
  const learn =
    session.canSubmit() &&
    el("a", { href: `#/learn?file=${file.id}` }, "Learn a dictionary from this result");
  const buttons = el("div.formats", {}, formats, asPng, asJson);
  return card("Download", choice?.element, buttons, waits, problem, learn);
}
