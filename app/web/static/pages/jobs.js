// The member's jobs, newest first.

import { get, hasEnded, pause, session } from "../api.js";
import { card, el, fill, heading, table } from "../dom.js";
import { picture } from "../downloads.js";
import { duration, shape, time, title } from "../words.js";
import { BASELINE, WHOLE_BASELINE } from "./baseline.js";
import { paged } from "./paged.js";
import { progressWords } from "./progress.js";

const STATES = ["queued", "running", "succeeded", "failed", "cancelled"];
const POLL_SECONDS = 1.5;
const THUMBNAIL_SIDE = 128;

export const stateBadge = (job) =>
  el(
    `span.badge.${{ succeeded: "good", failed: "bad", running: "active" }[job.state] ?? "plain"}`,
    {},
    job.state,
  );

export const elapsed = (job) =>
  job.started_at &&
  job.finished_at &&
  duration((new Date(job.finished_at) - new Date(job.started_at)) / 1000);

/** The addresses of the form, filled in with this job's settings. */
export const again = ({ id, type, labels }) =>
  type === "reconstruct" &&
  !(WHOLE_BASELINE in labels) &&
  session.canSubmit() && { same: `#/reconstruct?job=${id}`, other: `#/reconstruct?settings=${id}` };

function thumbnail({ preview, shape: sides }) {
  if (!preview) return null;
  const image = picture(["files", preview, "preview"], "", { max_side: THUMBNAIL_SIDE }, { lazy: true });
  // Each side is thinned by its own step, so the picture does not keep the image's proportions.
  const [rows, columns] = sides?.slice(-2) ?? [1, 1];
  image.style.width = `${100 * Math.min(1, columns / rows)}%`;
  image.style.height = `${100 * Math.min(1, rows / columns)}%`;
  return image;
}

/** "auto: tv" as "Auto: TV". A dictionary's name stays as it is. */
function methodWords({ method }) {
  const [type, detail] = method?.split(": ") ?? [];
  return type && [title(type), detail && `: ${["fbp", "tv"].includes(detail) ? title(detail) : detail}`];
}

function cells(job) {
  const name = `${title(job.type)} ${job.subject}`;
  const labels = Object.entries(job.labels).map(([label, value]) =>
    el("span.badge", {}, label === WHOLE_BASELINE ? "for a wipe, kept for a day" : `${label}=${value}`),
  );
  const [share, detail] = job.state === "running" ? progressWords(job) : [elapsed(job)];
  const links = again(job);
  const link = (href, words) =>
    el("a", { href, "aria-label": `Run again on ${words}: ${job.subject}` }, title(words));
  return {
    picture: el("span.thumbnail", {}, thumbnail(job)),
    name: [el("a", { href: `#/jobs/${job.id}` }, name), labels.length > 0 && el("div.row.tags", {}, labels)],
    method: methodWords(job),
    size: job.shape && shape(job.shape),
    state: [el("div.row", {}, stateBadge(job), share), detail && el("div.hint", {}, detail)],
    member: job.owner,
    created: time(job.created_at),
    again: links && el("div.row", {}, link(links.same, "this scan"), link(links.other, "another scan")),
  };
}

export async function jobsPage(signal) {
  const unfinished = new Map();
  const row = (job) => {
    if (BASELINE in job.labels) return null;
    const own = Object.entries(cells(job)).map(([name, content]) => [name, el(`td.${name}`, {}, content)]);
    const places = Object.fromEntries(own);
    // The links stay as they are, since one of them may have the focus.
    const update = (now) => {
      const fresh = cells(now);
      for (const name of ["picture", "method", "size", "state"]) fill(places[name], fresh[name]);
      if (hasEnded(now)) unfinished.delete(job.id);
    };
    if (!hasEnded(job)) unfinished.set(job.id, update);
    return el("tr", {}, Object.values(places));
  };
  const holder = table(["Result", "Job", "Method", "Size", "State", "Member", "Created", "Run again on"], []);
  holder.classList.add("jobs");
  const list = paged("jobs", holder.querySelector("tbody"), row, () => "There are none.", signal);
  const choices = [
    el("option", { value: "" }, "All states"),
    STATES.map((state) => el("option", { value: state }, title(state))),
  ];
  const filter = el(
    "select",
    { "aria-label": "State", onchange: () => list.search({ state: filter.value }) },
    choices,
  );
  await list.search({});
  keepCurrent(unfinished, signal);
  return el(
    "div.stack",
    {},
    heading("Jobs", "They go on when you close this page.", filter),
    card(null, holder, list.footer),
  );
}

/** One request covers all jobs, however many are unfinished. */
async function keepCurrent(updates, signal) {
  while ((await pause(POLL_SECONDS), !signal.aborted)) {
    if (!updates.size) continue;
    const page = await get(["jobs"], { limit: 200 }, signal).catch(() => null);
    for (const job of page?.items ?? []) updates.get(job.id)?.(job);
  }
}
