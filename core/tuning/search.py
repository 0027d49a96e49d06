"""Choosing a prior's strength from the scan itself, in one way for every method.

The search walks from the first guess in factors of 3, and ends on a parabola. It takes a step only if that
lowers the left-out error by more than chance would.

Rings and beam hardening are in the left-out views too, which then reward a weak prior for fitting them. In a
volume they can be measured, as what neighbouring rows have in common after a weak TV fit. If they outweigh
the noise, the search starts from the strength that they call for, and only goes up. More views average out
noise but not these, so that strength grows with the views.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from core.compute import dot, each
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
# Neighbours along the axis, as far as a prior averages over them.
_LAGS = 4
# A draft leaves about this share of the data just because it has not converged.
_UNFINISHED = 0.004
_CLEAR_INFLATION, _MOST_INFLATION = 2.0, 30.0
# Unlike noise, such errors do not average out over more views than this.
_FEW_VIEWS = 8
# How TV's best weight grows with the noise's variance.
_VARIANCE_POWER = 0.7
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

    def with_prior(self, prior: Prior) -> "Draft":
        """The same, from the same start, by another prior."""
        _, _, strength, start = self._arguments
        return Draft(prior, self._trial, strength, start)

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
    prior: Prior,
    trial: Trial,
    progress: Progress,
    first: Draft | None = None,
    guess: float = 1.0,
    least: float = 0.0,
) -> Found:
    """Walk downhill from a `guess`, but not below `least`.

    All drafts go on from the `first`, so none has had more iterations.
    """
    guess = max(guess, least)
    first = first or Draft(prior, trial, guess)
    noisy = trial.floor / max(first.error, trial.floor)
    doubt = (_EVIDENCE + (_EVIDENCE_IN_NOISE - _EVIDENCE) * noisy) / math.sqrt(trial.rays)
    if trial.fitted.layout.slices > 1:
        doubt = max(doubt, _VOLUME_DOUBT * (1 - noisy))
    limits = (0 if least else _LIMITS[0], _LIMITS[1])
    step, best = descend(
        trial, lambda step: Draft(prior, trial, guess * _FACTOR**step, first), limits, doubt, progress
    )
    return Found(float(f"{guess * _FACTOR**step:.3g}"), best)


def inflation(prior: Prior, trial: Trial, first: Draft) -> float:
    """How many times the noise's variance a volume's errors weigh, or 0 unless that is clearly more than 1.

    A measured scan's scatter, beam hardening and drift are alike in neighbouring rows. They are in the
    left-out views too, which reward a weak prior for fitting them. But no image explains them in all views,
    so they show in what a weak prior leaves of its own data.
    """
    problem = trial.fitted
    if problem.layout.rows <= 2 * _LAGS:
        return 0.0

    def compute() -> float:
        residual = (
            problem.projector.forward(Draft(prior, trial, 1 / _FACTOR, first).solution.image) - problem.data
        )
        residual *= np.sqrt(problem.weigh((problem.chords > 0).astype(np.float32)))
        shared = sum(
            dot(residual[lag:], residual[:-lag]) / (1 - lag / len(residual)) for lag in range(1, _LAGS + 1)
        )
        shared -= _LAGS * _UNFINISHED**2 * dot(problem.data, problem.weigh(problem.data))
        return 1 + 2 * shared / (problem.rays * problem.noise**2)

    found = trial.journal.recall(f"inflation {first.name}", compute)
    crowding = max(1, problem.layout.views / _FEW_VIEWS)
    return min(1 + (found - 1) * crowding, _MOST_INFLATION) if found > _CLEAR_INFLATION else 0.0


def search_weight(prior: Prior, trial: Trial, progress: Progress, first: Draft | None = None) -> Found:
    """For a prior that assumes no material."""
    first = first or Draft(prior, trial, 1.0)
    return search(prior, trial, progress, first, least=inflation(prior, trial, first) ** _VARIANCE_POWER)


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
