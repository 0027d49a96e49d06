// Scans to open without an upload: the member's earlier ones, and a sample.

import { get, uploadFile } from "../api.js";
import { attempt, el, fill } from "../dom.js";
import { select } from "../form/controls.js";
import { bytes, time } from "../words.js";
import { pictures } from "./found.js";

const SAMPLE = "sample.nxs";

async function sample() {
  const reply = await fetch(SAMPLE);
  if (!reply.ok) throw new Error(`The sample cannot be read (HTTP ${reply.status}).`);
  return uploadFile(await reply.blob(), SAMPLE, SAMPLE, () => {});
}

/** `onfile` gets the chosen file. Call `refresh` whenever the page is shown. */
export function scanSources(onfile) {
  const [element, problem] = [el("div.stack.sources"), el("div")];
  const onclick = attempt(problem, async () => onfile(await sample()));
  async function refresh() {
    const { items } = await get(["files"], { limit: 100 });
    const scans = items.filter((file) => file.contents && pictures(file.contents).length && !file.job_id);
    const earlier = select([
      [null, "Open an earlier scan"],
      ...scans.map((file) => [file, `${file.name}, ${bytes(file.size)}, ${time(file.created_at)}`]),
    ]);
    earlier.element.ariaLabel = "Earlier scans";
    earlier.element.addEventListener("change", () => earlier.get() && onfile(earlier.get()));
    const offer = [
      el("button", { type: "button", onclick }, "Try a sample scan"),
      el("span.muted", {}, "A small simulated cone-beam scan of a rock core, with few views."),
    ];
    fill(element, el("div.row", {}, scans.length ? earlier.element : offer), problem);
  }
  return { element, refresh };
}
