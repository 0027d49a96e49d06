// An unfinished job: how far it is, how long it will take, and a volume's slices so far.

import { card, el, fill } from "../dom.js";
import { Plane } from "../viewer/plane.js";
import { Viewer } from "../viewer/viewer.js";
import { percent } from "../words.js";

/** No more exact than an estimate is. */
function timeLeft(seconds) {
  const nearest = (value, step) => step * Math.round(value / step);
  if (seconds < 7.5) return "a few seconds left";
  if (seconds < 57.5) return `about ${nearest(seconds, 5)} s left`;
  const minutes = nearest(seconds / 60, seconds < 1200 ? 1 : seconds < 7200 ? 5 : 30);
  const parts = [minutes >= 60 && `${Math.floor(minutes / 60)} h`, minutes % 60 && `${minutes % 60} min`];
  return `about ${parts.filter(Boolean).join(" ")} left`;
}

const readyCount = (job) => job.slices_ready.reduce((sum, [start, stop]) => sum + stop - start, 0);

/** The share and the time left, and then what is done or being done. */
export function progressWords(job) {
  const { slices_done: done, round, rounds, seconds_left: left } = job;
  const share = [percent(job.progress), left != null && timeLeft(left)].filter(Boolean).join(", ");
  if (done == null || job.shape.length < 3) return [share, job.stage];
  const [ready, count] = [readyCount(job), job.shape[0]];
  const turn = rounds > 1 && `round ${round} of ${rounds}`;
  if (!ready) return [share, job.stage];
  // A large cone's many rounds each refine all slices, so a count of drafts would stand still.
  const drafts = ready < count ? `${ready} of ${count} slices drafted` : "refining the whole volume";
  const slices = done || round === rounds ? `${done} of ${count} slices done` : drafts;
  return [share, [turn, slices].filter(Boolean).join(", ")];
}

export function progressPanel(signal) {
  const [bar, words, stage] = [el("progress", { "aria-label": "Progress" }), el("p"), el("p.muted")];
  const element = el("div.stack.running", {}, card(null, bar, el("div.row.ends", {}, words, stage)));
  let soFar;
  const update = (job) => {
    bar.value = job.progress;
    const [share, detail] = progressWords(job);
    const isWaiting = job.state === "queued";
    fill(words, isWaiting ? "Waiting for a worker" : [el("strong", {}, share), detail && ` · ${detail}`]);
    const isPending = job.shape?.length === 3 && job.seconds_left == null;
    fill(
      stage,
      !isWaiting &&
        (isPending
          ? "The time left is known once the work is under way."
          : detail !== job.stage && job.stage),
    );
    if (!soFar && job.slices_ready.length) element.append((soFar = new SlicesSoFar(job, signal)).element);
    soFar?.update(job);
  };
  return { element, update };
}

class SlicesSoFar {
  #strip = el("div.ready", { "aria-hidden": "true" });
  #note = el("p");
  #isUsed = false;

  constructor(job, signal) {
    this.job = job;
    const [count, ...size] = job.shape;
    const load = async (index) => {
      if (!this.#isReady(index)) throw new Error("This slice is not done yet. The marked ones are.");
      return Plane.from(["jobs", job.id, "preview"], { index }, signal);
    };
    const onshow = () => this.#isUsed || this.viewer.contrast.fit();
    const index = this.#nearestToMiddle();
    this.viewer = new Viewer({ load, count, index, size, onshow, label: "Slices so far", tools: this.#note });
    const track = el("div.track");
    this.viewer.slider.replaceWith(track);
    track.append(this.#strip, this.viewer.slider);
    this.element = this.viewer.element;
    for (const type of ["pointerdown", "keydown", "input"])
      this.element.addEventListener(type, () => (this.#isUsed = true));
  }

  /** Until the user takes over, it shows the finished slice that is nearest to the volume's middle. */
  update(job) {
    this.job = job;
    // A draft may also be replaced within a round, which shows only in the progress.
    const state = JSON.stringify([job.slices_ready, job.slices_done, job.round, Math.floor(20 * job.progress)]);
    if (state === this.state) return;
    this.state = state;
    const hasDrafts = job.slices_done < readyCount(job);
    fill(
      this.#note,
      el("strong", {}, "Slices so far"),
      hasDrafts && " Drafts may be coarse. They improve with each round, and the last makes them final.",
    );
    const marks = job.slices_ready.map(([start, stop]) => {
      const mark = el("span");
      mark.style.left = `${(100 * start) / job.shape[0]}%`;
      mark.style.width = `${(100 * (stop - start)) / job.shape[0]}%`;
      return mark;
    });
    fill(this.#strip, marks);
    if (!this.#isUsed && marks.length) this.viewer.moveTo(this.#nearestToMiddle());
    this.viewer.reload();
  }

  #isReady(index) {
    return this.job.slices_ready.some(([start, stop]) => start <= index && index < stop);
  }

  #nearestToMiddle() {
    const middle = Math.floor(this.job.shape[0] / 2);
    const nearest = this.job.slices_ready.map(([start, stop]) => Math.min(Math.max(middle, start), stop - 1));
    return nearest.sort((a, b) => Math.abs(a - middle) - Math.abs(b - middle))[0];
  }
}
