// One job: its progress as it runs, and then what it made.

import { call, follow, get, hasEnded, session } from "../api.js";
import { copyAsCurl } from "../curl.js";
import { attempt, el, fill, heading, notice } from "../dom.js";
import { time, title } from "../words.js";
import { dictionaryPanel } from "./dictionary.js";
import { findings } from "./findings.js";
import { again, elapsed, stateBadge } from "./jobs.js";
import { progressPanel } from "./progress.js";
import { reconstructionPanel } from "./reconstruction.js";
import { studyPanel } from "./study.js";

export async function jobPage(id, signal) {
  const first = await get(["jobs", id], {}, signal);
  const { type, request, subject } = first;
  const [lead, problem, body] = [el("span.row", { role: "status" }), el("div"), el("div.stack")];
  const progress = progressPanel(signal);
  const button = (label, work) => el("button", { type: "button", onclick: attempt(problem, work) }, label);
  const cancel = button("Cancel", () => call("POST", ["jobs", id, "cancel"]));
  const retry = button("Retry", async () => watch(await call("POST", ["jobs", id, "retry"])));
  const remove = button("Delete", async () => {
    if (!confirm("Delete this job and its files?")) return;
    await call("DELETE", ["jobs", id]);
    location.hash = "#/jobs";
  });
  const links = again(first);
  const adjust = links && [
    el("a.button", { href: links.same }, "Adjust and run again"),
    el("a.button", { href: links.other }, "Run on another scan"),
  ];
  const curl = button("Copy as curl", () => copyAsCurl(type, request));
  const top = heading(
    `${title(type)} ${subject}`,
    lead,
    session.canSubmit() && [cancel, retry, adjust, remove],
    curl,
  );

  let shown;
  const show = (job) => {
    if (!hasEnded(job)) progress.update(job);
    if (job.state === shown) return;
    shown = job.state;
    fill(lead, stateBadge(job), [time(job.created_at), elapsed(job)].filter(Boolean).join(", took "));
    const focused = document.activeElement;
    [cancel.hidden, remove.hidden, retry.hidden] = [
      hasEnded(job),
      !hasEnded(job),
      !hasEnded(job) || !!job.result,
    ];
    if (focused.hidden) top.querySelector("h1").focus();
    if (!hasEnded(job)) fill(body, progress.element);
    else if (job.error) fill(body, notice("bad", "The job failed", job.error.detail));
    else if (!job.result)
      fill(body, notice("plain", null, "The job was cancelled. Retry goes on from what it had finished."));
    else {
      fill(body, findings(job.result));
      resultPanel(job, signal).then((panel) => body.append(panel), fail);
    }
  };
  const fail = (error) => signal.aborted || fill(problem, notice("bad", null, error.message));
  const watch = (job) => {
    show(job);
    if (!hasEnded(job)) follow(id, show, signal).catch(fail);
  };
  watch(first);
  return el("div.stack", {}, top, problem, body);
}

async function resultPanel(job, signal) {
  if (job.type === "reconstruct") return reconstructionPanel(job, signal);
  if (job.type === "learn")
    return dictionaryPanel(await get(["dictionaries", job.result.dictionary], {}, signal));
  return studyPanel(job.result, signal);
}
