// What was found in an upload.

import { card, el, facts, notice, table } from "../dom.js";
import { fold } from "../form/form.js";
import { angleRange, bytes, counted, length, number, shape } from "../words.js";

const LISTED = 200;

/** The arrays that could be an image, a sinogram or a stack of them. */
export const pictures = (contents) =>
  contents.arrays.filter((array) => [2, 3].includes(array.shape.filter((side) => side > 1).length));

/** The array of projections, if the file leaves no doubt. */
export function projections(contents) {
  const named = contents.arrays.find((array) => array.name === contents.scan?.projections);
  const candidates = pictures(contents);
  return named ?? (candidates.length === 1 ? candidates[0] : undefined);
}

/** The scan's own angles, if the file has them. */
export function ownAngles(contents) {
  if (contents.scan?.angles) return contents.angles.find((list) => list.array === contents.scan.angles);
  return contents.angles.length === 1 ? contents.angles[0] : undefined;
}

export function foundCard(file) {
  const { contents } = file;
  const scan = contents.scan ?? {};
  const described = (name) => {
    const array = contents.arrays.find((each) => each.name === name);
    return (
      array && [`${shape(array.shape)} ${array.dtype} `, contents.arrays.length > 1 && el("code", { title: name }, name)]
    );
  };
  const unit = scan.length_unit ?? contents.length_unit;
  const spacing = scan.detector_spacing ?? (contents.length_unit && contents.pixel_size);
  const [main, listed] = [projections(contents), ownAngles(contents)];
  const rows = contents.arrays.slice(0, LISTED).map((array) => [array.name, shape(array.shape), array.dtype]);
  return card(
    "What was found",
    facts({
      File: `${file.name}, ${bytes(file.size)}`,
      Format: [contents.format, scan.convention].filter(Boolean).join(", "),
      Projections: described(main?.name),
      Values: main?.range?.map((value) => number(value)).join(" to "),
      "Bad values": main?.non_finite ? `${main.non_finite} NaN or infinite` : null,
      Flats: described(scan.flats),
      Darks: described(scan.darks),
      Angles: listed ? angleRange(listed) : "none",
      "Detector spacing": length(spacing, unit),
      "Source to axis": length(scan.source_origin, unit),
      "Source to detector": length(scan.source_detector, unit),
      Centre: scan.centre,
    }),
    contents.notes.map((note) => notice("plain", null, note)),
    rows.length > 1 && fold(counted(contents.arrays.length, "array"), table(["Name", "Shape", "Type"], rows)),
  );
}
