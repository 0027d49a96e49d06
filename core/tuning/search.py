"""Choosing a prior's strength from the scan itself, in one way for every method."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from core.compute import each
from core.progress import Progress
from core.solver.prior import Prior, Solution
from core.solver.problem import Problem
from core.tuning.validation import Trial, split_views

Item = TypeVar("Item")

_FACTOR = 3.0
# Measured scans hold errors that the noise estimate cannot see, so the search reaches far upwards.
_LIMITS = (-2, 6)
# Where noise explains the whole error, leaving the first guess takes more: it is good, and views tell little.
_EVIDENCE, _EVIDENCE_IN_NOISE = 0.2, 1.2
# Up to this many pixels, one draft cannot keep several threads busy, but several drafts can.
_SMALL = 400**2


@dataclass(frozen=True, eq=False)
class Draft:
    """A quick solution, and its error on the left-out views, which is never quite zero."""

    solution: Solution
    error: float

    @classmethod
    def of(cls, prior: Prior, trial: Trial, strength: float, start: Solution | None = None) -> "Draft":
        solution = prior.draft(trial.fitted, strength, start)
        return cls(solution, trial.error(solution.image) + 1e-9 * trial.floor)


@dataclass(frozen=True)
class Found:
    strength: float
    error: float


def choose_strength(prior: Prior, problem: Problem, progress: Progress) -> float:
    """The strength that predicts left-out views best, or 1 where there are too few views to tell."""
    progress(0, "choosing the strength")
    trial = split_views(problem)
    return search(prior, trial, progress).strength if trial else 1.0


def search(prior: Prior, trial: Trial, progress: Progress, first: Solution | None = None) -> Found:
    """Walk downhill from strength 1. All drafts go on from the `first`, so none has had more iterations."""
    first = first or prior.draft(trial.fitted, 1.0, None)
    noisy = trial.floor / max(trial.error(first.image), trial.floor)

    evidence = _EVIDENCE + (_EVIDENCE_IN_NOISE - _EVIDENCE) * noisy
    step, best = descend(
        trial, lambda step: Draft.of(prior, trial, _FACTOR**step, first), _LIMITS, evidence, progress
    )
    return Found(float(f"{_FACTOR**step:.3g}"), best.error)


def descend(
    trial: Trial,
    attempt: Callable[[int], Draft],
    limits: tuple[int, int],
    evidence: float,
    progress: Progress,
    first: Draft | None = None,
) -> tuple[float, Draft]:
    """Walk from step 0, the `first` if it is known, to the least error. Gives the step, and the best draft.

    A step must lower the error by the share `evidence`, over the root of the rays left out. The last
    fraction of a step comes from a parabola through the neighbours.
    """
    drafts, at = {0: first} if first else {}, 0
    costs = {0: math.log(first.error)} if first else {}
    while steps := [s for s in (at, at - 1, at + 1) if s not in costs and limits[0] <= s <= limits[1]]:
        progress(len(costs) / (len(costs) + 3), "trying settings on left-out views")
        for step, draft in zip(steps, for_drafts(trial, attempt, steps), strict=True):
            doubt = evidence / math.sqrt(trial.rays) * step**2 / (1 + abs(step) / 2)
            costs[step], drafts[step] = math.log(draft.error) + doubt, draft
        at = min(costs, key=lambda step: (costs[step], abs(step)))
        drafts = {at: drafts[at]}
    if at in limits:
        return at, drafts[at]
    rise, fall = costs[at + 1] - costs[at], costs[at - 1] - costs[at]
    return at + (fall - rise) / (2 * (fall + rise) or 1), drafts[at]


def for_drafts(trial: Trial, draft: Callable[[Item], Draft], items: Sequence[Item]) -> list[Draft]:
    """`draft` of each item: side by side if they are small, and else in turn, which takes less memory."""
    return each(draft, items) if math.prod(trial.fitted.shape) <= _SMALL else [draft(item) for item in items]
