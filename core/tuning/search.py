"""Choosing a prior's strength from the scan itself, in one way for every method."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from core.compute import each
from core.progress import Progress
from core.solver.prior import Prior, Solution
from core.tuning.validation import Trial

Item = TypeVar("Item")

_FACTOR = 3.0
# Measured scans hold errors that the noise estimate cannot see, so the search reaches far upwards.
_LIMITS = (-2, 6)
# Where noise explains the whole error, leaving the first guess takes more: it is good, and views tell little.
_EVIDENCE, _EVIDENCE_IN_NOISE = 0.2, 1.2
# A volume's many rays average out chance, but not the luck of which few directions were left out.
_VOLUME_DOUBT = 0.025
# Errors that all views share, such as a detector's pattern, are in the left-out views too, and a weak prior
# is rewarded for fitting them. Where a misfit past the noise shows such errors, strengths tie within this
# share of the error for each unit of that misfit, and the strongest of them is taken.
_TIE, _MOST_EXCESS = 0.035, 1.5
# Up to this many voxels, one draft cannot keep several threads busy, but several drafts can.
_SMALL = 400**2


class Draft:
    """A quick solution, and its error on the left-out views, which is never quite zero.

    Where the journal has the error, the solution is computed only if another draft starts from it.
    """

    def __init__(self, prior: Prior, trial: Trial, strength: float, start: "Draft | None" = None) -> None:
        self._arguments, self._lock = (prior, trial.fitted, strength, start), threading.Lock()
        self._solution: Solution | None = None
        self._trial, self.gain = trial, trial.fitted.gain
        grading = (trial.fitted.gain, trial.fitted.offset)
        self.name: str = f"{prior.name} {trial.name} {grading} {strength} ({start and start.name})"
        self.error = trial.journal.recall(
            self.name, lambda: trial.error(self.solution.image) + 1e-9 * trial.floor
        )

    def continued(self) -> "Draft":
        """The same, with more iterations. This draft's solution is not kept."""
        prior, _, strength, _ = self._arguments
        later = Draft(prior, self._trial, strength, self)
        self._solution = None
        return later

    def verdict_error(self) -> float:
        """Its error as `Trial.for_verdict` measures it."""
        if (trial := self._trial.for_verdict()) is self._trial:
            return self.error
        return trial.journal.recall(
            f"verdict on {self.name}", lambda: trial.error(self.solution.image) + 1e-9 * trial.floor
        )

    @property
    def solution(self) -> Solution:
        with self._lock:
            if self._solution is None:
                prior, problem, strength, start = self._arguments
                self._solution = prior.draft(problem, strength, start.solution if start else None)
            return self._solution


@dataclass(frozen=True, eq=False)
class Found:
    strength: float
    best: Draft

    @property
    def error(self) -> float:
        return self.best.verdict_error()


def search(
    prior: Prior, trial: Trial, progress: Progress, first: Draft | None = None, guess: float = 1.0
) -> Found:
    """Walk downhill from a `guess`. All drafts go on from the `first`, so none has had more iterations."""
    first = first or Draft(prior, trial, guess)
    noisy = trial.floor / max(first.error, trial.floor)
    evidence = _EVIDENCE + (_EVIDENCE_IN_NOISE - _EVIDENCE) * noisy
    is_volume = trial.fitted.layout.slices > 1
    doubt = max(evidence / math.sqrt(trial.rays), _VOLUME_DOUBT * (1 - noisy) if is_volume else 0)

    def attempt(step: int) -> Draft:
        return Draft(prior, trial, guess * _FACTOR**step, first)

    step, best = descend(trial, attempt, _LIMITS, doubt, progress)
    if is_volume and (excess := min(_excess_misfit(trial, best), _MOST_EXCESS)) > 0:
        step = max(
            step,
            _last_tie(
                lambda step: attempt(step).error,
                round(step),
                best.error * (1 + _TIE * excess * (1 - noisy)),
                progress,
            ),
        )
    return Found(float(f"{guess * _FACTOR**step:.3g}"), best)


def _excess_misfit(trial: Trial, draft: Draft) -> float:
    """What the draft leaves of the views that it was fitted to, past the noise, in units of the noise."""

    def compute() -> float:
        return 2 * trial.fitted.misfit(draft.solution.image) / (trial.fitted.rays * trial.fitted.noise**2) - 1

    return trial.journal.recall(f"misfit of {draft.name}", compute)


def _last_tie(error: Callable[[int], float], step: int, limit: float, progress: Progress) -> float:
    """From `step` upwards, where the error passes `limit`."""
    while step < _LIMITS[1]:
        progress(0.9, "trying settings on left-out views")
        if error(step + 1) > limit:
            return step + max(limit - error(step), 0) / max(error(step + 1) - error(step), 1e-9 * limit)
        step += 1
    return step


def descend(
    trial: Trial,
    attempt: Callable[[int], Draft],
    limits: tuple[int, int],
    doubt: float,
    progress: Progress,
    first: Draft | None = None,
) -> tuple[float, Draft]:
    """Walk from step 0, the `first` if it is known, to the least error. Gives the step, and the best draft.

    A step must lower the error by about the share `doubt`. The last fraction of a step comes from
    a parabola through the neighbours.
    """
    drafts, at = {0: first} if first else {}, 0
    costs = {0: math.log(first.error)} if first else {}
    while steps := [s for s in (at, at - 1, at + 1) if s not in costs and limits[0] <= s <= limits[1]]:
        progress(len(costs) / (len(costs) + 3), "trying settings on left-out views")
        for step, draft in zip(steps, for_drafts(trial, attempt, steps), strict=True):
            costs[step], drafts[step] = math.log(draft.error) + doubt * step**2 / (1 + abs(step) / 2), draft
        at = min(costs, key=lambda step: (costs[step], abs(step)))
        drafts = {at: drafts[at]}
    if at in limits:
        return at, drafts[at]
    rise, fall = costs[at + 1] - costs[at], costs[at - 1] - costs[at]
    return at + (fall - rise) / (2 * (fall + rise) or 1), drafts[at]


def for_drafts(trial: Trial, draft: Callable[[Item], Draft], items: Sequence[Item]) -> list[Draft]:
    """`draft` of each item: side by side if they are small, and else in turn, which takes less memory."""
    return each(draft, items) if math.prod(trial.fitted.shape) <= _SMALL else [draft(item) for item in items]
