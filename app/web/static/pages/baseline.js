// A slice or the whole of a finished job again, by FBP or TV, to wipe against.

import { follow, get, submit } from "../api.js";
import { el } from "../dom.js";
import { Plane } from "../viewer/plane.js";
import { title } from "../words.js";
import { progressWords } from "./progress.js";
import { methodName } from "./used.js";

/** The label of the jobs of one slice, by which they are found again and kept out of the list. */
export const BASELINE = "baseline-of";
/** A whole volume may take long, so its job is listed, and can be cancelled. */
export const WHOLE_BASELINE = "compared-with";
const LIFETIME = 24 * 3600;

/** The detector rows of one slice. The service bins only rows that are all neighbours. */
function rowsOf({ scan, preparation, slices }, index) {
  if (slices === 1) return scan.rows;
  const listed = Array.isArray(scan.rows) && [...new Set(scan.rows)].sort((a, b) => a - b);
  const { start = 0, step = 1 } = listed ? { start: listed[0] } : (scan.rows ?? {});
  const areNeighbours = listed ? listed.at(-1) - start + 1 === listed.length : step === 1;
  if (!areNeighbours) return listed ? listed[index] : start + index * step;
  return { start: start + index * preparation.binning, stop: start + (index + 1) * preparation.binning };
}

/** The rows about those that are level with one slice of a cone, and so give a few slices that include it. */
function rowsAbout({ geometry, image, preparation, first_slice: first, detector_rows: rows }, index) {
  const zoom = geometry.source_detector / geometry.source_origin / geometry.row_spacing;
  const row = geometry.centre_row + (first + index - (image.slices - 1) / 2) * image.pixel_size * zoom;
  const reach = Math.max(image.pixel_size * zoom, preparation.binning);
  const onDetector = (place) => Math.min(Math.max(place, 0), rows - 1);
  return { start: onDetector(Math.floor(row - reach)), stop: onDetector(Math.ceil(row + reach)) + 1 };
}

/** The report's values have every automatic choice fixed, so the two images differ by their method alone. */
function requestFor({ scan, geometry, image, preparation, length_unit, support }, type, rows, label) {
  return {
    scan: { ...scan, rows },
    geometry,
    image,
    preparation,
    length_unit,
    support,
    method: { type },
    labels: Object.fromEntries([label]),
    expires_in: LIFETIME,
  };
}

async function earlier(label, signal) {
  const { items } = await get(["jobs"], { label: label.join("=") }, signal);
  return items.find(({ state }) => state !== "failed" && state !== "cancelled");
}

async function resultOf(job, doing, tell, signal) {
  const onchange = (now) => tell(`${doing}: ${now.state === "queued" ? "queued" : progressWords(now)[0]}`);
  const ended = await follow(job.id, onchange, signal);
  if (!ended.result) throw new Error(ended.error?.detail ?? "The comparison was cancelled.");
  return ended.result;
}

/**
 * What each cut of a job is wiped against, by its axis. One slice is quick, and is reconstructed unasked. A
 * cut across the slices needs them all, so that waits for a click, after which `restart` gets the same again.
 */
export function baseline(job, type, restart) {
  const { report } = job.result;
  const [name, wholeLabel] = [title(type), [WHOLE_BASELINE, `${job.id}-${type}`]];

  async function slice(index, tell, signal) {
    const doing = `Reconstructing this slice by ${name}`;
    tell(`${doing}…`);
    const label = [BASELINE, `${job.id}-${index}-${type}`];
    const isRun = report.first_slice !== undefined;
    const isCone = report.geometry.beam === "cone";
    const rows = isRun ? rowsAbout(report, index) : isCone ? report.scan.rows : rowsOf(report, index);
    const own =
      (await earlier(label, signal)) ?? (await submit("reconstruct", requestFor(report, type, rows, label)));
    const { files, report: its } = await resultOf(own, doing, tell, signal);
    const place = isRun ? index + report.first_slice - its.first_slice : index;
    return Plane.fetch(files.image, its.slices > 1 ? { index: place } : {}, signal);
  }

  let isSubmitting = false;
  function offer(tell, signal) {
    const onclick = async () => {
      if (isSubmitting) return;
      isSubmitting = true;
      try {
        await submit("reconstruct", requestFor(report, type, report.scan.rows, wholeLabel));
        if (!signal.aborted) restart(rival);
      } catch (error) {
        tell(error.message);
      }
      isSubmitting = false;
    };
    tell(
      el(
        "button",
        { type: "button", title: "A wipe across the slices needs them all", onclick },
        `Reconstruct all slices by ${name}`,
      ),
    );
  }

  const rival = (axis) => ({
    names: [methodName(report.method), name],
    async load(index, tell, signal) {
      const whole = report.slices > 1 && (await earlier(wholeLabel, signal));
      if (axis === 0 && whole?.state !== "succeeded") return slice(index, tell, signal);
      if (!whole) return offer(tell, signal);
      const { files } = await resultOf(whole, `Reconstructing all slices by ${name}`, tell, signal);
      tell("Loading…");
      return Plane.fetch(files.image, { axis, index }, signal);
    },
  });
  return rival;
}
