// The zoom's buttons and its factor.

import { el, fill } from "../dom.js";
import { number } from "../words.js";

/** `zoomBy` gets a factor, or 0 to fit. */
export function zoomControl(zoomBy) {
  const output = el("output", { "aria-label": "Zoom" }, "1×");
  const button = (text, name, factor) =>
    el("button", { type: "button", "aria-label": name, onclick: () => zoomBy(factor) }, text);
  return {
    element: el(
      "div.zoom",
      {},
      button("−", "Zoom out", 1 / 1.5),
      output,
      button("+", "Zoom in", 1.5),
      button("Fit", null, 0),
    ),
    show: (factor) => fill(output, `${number(factor, 2)}×`),
  };
}
