// A scan's projections and sinograms, read the way that the form says.

import { el } from "../dom.js";
import { Plane } from "../viewer/plane.js";
import { Viewer } from "../viewer/viewer.js";

const MAX_SIDE = 1024;

export const usualAxes = (array) =>
  array.shape.length > 2 && array.shape[2] > 1 ? ["angle", "row", "detector"] : ["angle", "detector"];

/** The length of each axis by its name. Spare axes of length 1 are dropped, as the service drops them. */
export function sides(array, axes) {
  const kept = [...array.shape];
  while (kept.length > axes.length && kept.includes(1)) kept.splice(kept.indexOf(1), 1);
  return Object.fromEntries(axes.map((axis, k) => [axis, kept[k]]));
}

/** Planes of the array along the axis `along`, with the axis `down` running down the picture. */
function planesViewer(file, array, axes, [along, down], { label, sliceName, names, stretches }) {
  const lengths = { row: 1, ...sides(array, axes) };
  const count = lengths[along];
  const axis = count > 1 ? axes.indexOf(along) : array.shape.length === 3 ? array.shape.indexOf(1) : null;
  const load = async (index) => {
    const query = { array: array.name, axis, index: count > 1 ? index : null, max_side: MAX_SIDE };
    const plane = await Plane.fetch(file.id, query);
    return axes.indexOf(down) > axes.indexOf("detector") ? plane.transposed() : plane;
  };
  const caption = ` ${lengths[down]} ${names[1]}s down, ${lengths.detector} detector pixels across`;
  const { element } = new Viewer({
    load,
    count,
    index: along === "angle" ? 0 : undefined,
    sliceName,
    label,
    stretches,
    size: [lengths[down], lengths.detector],
    axes: names,
    tools: el("p", {}, el("strong", {}, label), caption),
  });
  element.classList.add("raw", label.toLowerCase());
  return element;
}

export function rawViewers(file, array, axes) {
  const viewer = (...how) => planesViewer(file, array, axes, ...how);
  return [
    sides(array, axes).row > 1 &&
      viewer(["angle", "row"], { label: "Projections", sliceName: "View", names: ["detector", "row"] }),
    viewer(["row", "angle"], {
      label: "Sinogram",
      sliceName: "Row",
      names: ["detector", "view"],
      stretches: true,
    }),
  ];
}
