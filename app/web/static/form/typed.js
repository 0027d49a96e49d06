// A method or a model: its type, and the options of the type that is chosen.

import { el, fill, segments } from "../dom.js";
import { title } from "../words.js";
import { fold, grid } from "./form.js";

/** `up` gives the look of the options that are shown at once, and `folded` of others, by type and name. */
export function typedFields(form, option, usual, up = {}, folded = {}) {
  const { types } = option;
  const about = el("p.hint");
  const panels = {};
  const show = (chosen) => {
    for (const [type, panel] of Object.entries(panels)) panel.hidden = type !== chosen;
    fill(about, types[chosen].description);
  };
  const titles = Object.fromEntries(Object.keys(types).map((type) => [type, title(type)]));
  const strip = segments(title(option.name), titles, usual, show);
  const control = { ...strip, set: (type) => strip.set(type ?? usual) };
  const choice = form.field(types[usual].at("type"), { control, label: title(option.name), hint: about });
  for (const [type, { parts }] of Object.entries(types)) {
    const looks = folded[type] ?? {};
    const first = Object.keys(up).flatMap((name) => parts.filter((part) => part.name === name && !looks[name]));
    const rest = parts.filter((part) => part.name !== "type" && !first.includes(part));
    panels[type] = el(
      "div.stack",
      {},
      first.map((part) => form.field(part, up[part.name])),
      rest.length > 0 &&
        fold(`${titles[type]} options`, grid(rest.map((part) => form.field(part, looks[part.name])))),
    );
  }
  show(usual);
  return { element: el("div.stack", {}, choice, Object.values(panels)), choose: strip.set, get: strip.get };
}
