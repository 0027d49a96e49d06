// The switch and the legend of the map that is laid over a result, to show where it lacks structure.

import { el, fill } from "../dom.js";

/**
 * `loader(axis)` gives the `load` of the map's cuts. `onchange` gets such a function when the map is switched
 * on, and null when it is switched off.
 */
export function overlayControl(loader, isOn, onchange) {
  const problem = el("span", { role: "status" });
  // The image is still worth showing when its map cannot be loaded.
  const forgiving = (axis) => {
    const load = loader(axis);
    return (index) =>
      load(index).then(
        (plane) => (fill(problem), plane),
        (error) => (fill(problem, el("strong", {}, `The map cannot be shown: ${error.message}`)), null),
      );
  };
  const legend = el(
    "span.legend",
    {},
    el("span.swatch"),
    "Pink marks where the scan shows structure that this image lacks. The deeper the pink, the more is missing.",
  );
  const update = () => {
    legend.hidden = !box.checked;
    fill(problem);
    onchange(box.checked ? forgiving : null);
  };
  const box = el("input", { type: "checkbox", checked: isOn, onchange: update });
  update();
  return el("div.tools.overlay", {}, el("label", {}, box, "Show missing detail"), legend, problem);
}
