// The control that chooses among the team's dictionaries.

import { get } from "../api.js";
import { el, fill } from "../dom.js";
import { picture } from "../downloads.js";

const MOST = 500;

export function dictionaryPicker() {
  const element = el("div.picker", { role: "group", "aria-label": "Dictionary" });
  const rows = new Map();
  const chosen = () => [...element.querySelectorAll(":checked")].map((box) => box.value);
  // A thumbnail is fetched only when its row comes into view.
  const watcher = new IntersectionObserver((entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      watcher.unobserve(target);
      fill(target, picture(["dictionaries", target.dataset.id, "atoms"], ""));
    }
  });
  const add = (id, description) => {
    if (rows.has(id)) return;
    const thumbnail = el("span.thumbnail", { "data-id": id });
    const words = el("span.clipped", {}, el("strong", {}, id), " ", el("span.muted", {}, description));
    rows.set(id, el("label", {}, el("input", { type: "checkbox", value: id }), thumbnail, words));
    element.append(rows.get(id));
    watcher.observe(thumbnail);
  };
  element.append(
    el("p.muted.none", {}, "The team has none yet. ", el("a", { href: "#/learn" }, "Learn one"), "."),
  );
  return {
    element,
    async refresh() {
      for (const { id, description } of (await get(["dictionaries"], { limit: MOST })).items)
        add(id, description);
    },
    get() {
      const ids = chosen();
      return ids.length > 1 ? ids : ids[0];
    },
    set(value = []) {
      // A bare name means its newest version, which was listed last.
      const ids = [value]
        .flat()
        .map((name) => [...rows.keys()].findLast((id) => id.startsWith(`${name}@`)) ?? name);
      ids.forEach((id) => add(id));
      for (const [id, row] of rows) row.querySelector("input").checked = ids.includes(id);
    },
  };
}
