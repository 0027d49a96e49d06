// One slice of a finished job again, by FBP or TV, to wipe against.

import { follow, get, submit } from "../api.js";
import { Plane } from "../viewer/plane.js";
import { percent, title } from "../words.js";

/** The label of such jobs, by which they are found again and kept out of the list. */
export const BASELINE = "baseline-of";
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
function requestFor({ id, result: { report } }, type, index) {
  const { scan, geometry, image, preparation, length_unit, support } = report;
  const labels = { [BASELINE]: `${id}-${index}-${type}` };
  const isRun = report.first_slice !== undefined;
  const rows = isRun ? rowsAbout(report, index) : geometry.beam === "cone" ? scan.rows : rowsOf(report, index);
  return {
    scan: { ...scan, rows },
    geometry,
    image,
    preparation,
    length_unit,
    support,
    method: { type },
    labels,
    expires_in: LIFETIME,
  };
}

export function baseline(job, type) {
  const { method } = job.result.report;
  return {
    names: [method.dictionary ?? title(method.type), title(type)],
    async load(index, tell, signal) {
      tell(`Reconstructing this slice by ${title(type)}…`);
      const request = requestFor(job, type, index);
      const { items } = await get(["jobs"], { label: `${BASELINE}=${request.labels[BASELINE]}` }, signal);
      const earlier = items.find(({ state }) => state !== "failed" && state !== "cancelled");
      const onchange = (now) =>
        tell(
          `Reconstructing this slice by ${title(type)}: ${now.state === "queued" ? "queued" : percent(now.progress)}`,
        );
      const ended = await follow((earlier ?? (await submit("reconstruct", request))).id, onchange, signal);
      if (!ended.result) throw new Error(ended.error?.detail ?? "The comparison was cancelled.");
      const { files, report } = ended.result;
      const place = index + (job.result.report.first_slice - report.first_slice || 0);
      return Plane.fetch(files.image, report.slices > 1 ? { index: place } : {}, signal);
    },
  };
}
