// The result of a compare, sweep or simulate job: its table, its pictures and its files.

import { attempt, card, el, table } from "../dom.js";
import { downloadFile, picture } from "../downloads.js";
import { plain, title } from "../words.js";

export function studyPanel({ files, report }, signal) {
  const problem = el("div");
  const rows = report.table ?? [];
  const columns = Object.keys(rows[0] ?? {}).filter((name) => rows.some((row) => row[name] != null));
  const figures = Object.keys(files).filter((role) => !/^(table|image|atoms)_|^sinogram$/.test(role));
  const save = (id) => attempt(problem, () => downloadFile(id, {}, signal));
  const buttons = Object.entries(files).map(([role, id]) =>
    el("button", { type: "button", onclick: save(id) }, title(role)),
  );
  return el(
    "div.stack",
    {},
    rows.length > 0 &&
      card(
        null,
        table(
          columns.map(title),
          rows.map((row) => columns.map((name) => plain(row[name]))),
        ),
      ),
    el(
      "div.figures",
      {},
      figures.map((role) => el("figure.card", {}, picture(["files", files[role], "content"], title(role)))),
    ),
    card("Download", el("div.row", {}, buttons), problem),
  );
}
