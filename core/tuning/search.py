"""Choosing a prior's strength from the scan itself, in one way for every method.

The search walks from a first guess in factors of 3, and ends on a parabola. It takes a step only if that
lowers the left-out error by more than chance would.

Two kinds of evidence from the fitted views then correct it on a measured scan. Left-out views reward an image
for copying errors that all views share, so under systematic errors the strength is raised. And they can miss
a pattern that only a few directions see, so it is lowered again if the residual shows lost detail.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, field
from functools import partial

import numpy as np

from core.arrays import Array
from core.progress import Progress, portion
from core.tuning import thresholds
from core.tuning.halves import halves_correlation, matter
from core.tuning.mismatch import Mismatch, model_mismatch
from core.tuning.missed import find_missed
from core.tuning.trials import TrialFit, run_trials
from core.tuning.validation import ValidationSplit

_FACTOR = 3.0
# In steps. They only end a walk on a scan that says nothing, such as one of air.
_LIMITS = (-6, 8)
# The noise estimate is too low for a measured scan, whose search starts this much higher.
_MEASURED_GUESS = 2.0
# The best strength over that with the least left-out error: for TV across slices under white noise, and
# under systematic errors.
_UNDERRATED_IF_LINKED, _UNDERRATED = 1.25, 2.0
_MOST_HALVINGS = 4  # of a strength that erases detail


@dataclass(frozen=True)
class Guess:
    """Where a search starts, given the scan's `mismatch`.

    A step away must lower the left-out error by at least the share `tolerance`.
    """

    strength: float = 1.0
    mismatch: Mismatch = field(default_factory=Mismatch)
    tolerance: float = 0.0


@dataclass(frozen=True, eq=False)
class SearchResult:
    """`best` is the trial with the least left-out error, whose strength may differ a little."""

    strength: float
    best: TrialFit

    @property
    def error(self) -> float:
        return self.best.validation_error()


def search(first: TrialFit, guess: Guess, progress: Progress) -> SearchResult:
    """Search for a dictionary's strength. `first` is its trial at the `guess`."""
    found = _walk(first, guess, progress)
    if not guess.mismatch.excess:
        return found
    # A dictionary does not bring back what its first iterations have erased, so these trials start afresh.
    return SearchResult(_keeping_detail(found.best, found.strength, None), found.best)


def _walk(first: TrialFit, guess: Guess, progress: Progress, converge: bool = False) -> SearchResult:
    """Walk downhill from the `guess`. All trials go on from the `first`, alike or until they `converge`."""
    split = first.split

    def attempt(step: int) -> TrialFit:
        trial = first.continued(guess.strength * _FACTOR**step)
        return trial.converged() if converge else trial

    noisy = split.noise_floor / max(first.tuning_error, split.noise_floor)
    clean, in_noise = thresholds.SIGNIFICANCE, thresholds.SIGNIFICANCE_IN_NOISE
    tolerance = max(guess.tolerance, (clean + (in_noise - clean) * noisy) / math.sqrt(split.rays))
    if split.fitted.layout.slices > 1:
        tolerance = max(tolerance, thresholds.VOLUME_TOLERANCE * (1 - noisy))
    step, best = descend(split, attempt, _LIMITS, tolerance, progress)
    strength = guess.strength * _FACTOR**step * _UNDERRATED**guess.mismatch.systematic
    return SearchResult(float(f"{strength:.3g}"), best)


def search_weight(first: TrialFit, progress: Progress) -> SearchResult:
    """Search for the strength of a prior with a minimum to converge to, such as TV.

    `first` is its trial at strength 1.
    """
    mismatch = measure_mismatch(first)
    found = _walk(first, Guess(_MEASURED_GUESS**mismatch.excess, mismatch), portion(progress, 0, 0.8))
    best = found.best.converged()
    ratio = best.tuning_error / found.best.tuning_error
    if ratio < thresholds.UNFINISHED or (ratio > thresholds.FLATTERED and not mismatch.excess):
        found = _walk(best, Guess(best.strength, mismatch), portion(progress, 0.8, 0.9), converge=True)
        best = found.best
    strength = found.strength
    if first.prior.links(first.split.fitted):
        strength *= _UNDERRATED_IF_LINKED ** (1 - mismatch.excess)
    progress(0.9, "trying settings on left-out views")
    if mismatch.systematic:
        strength *= (_past_noise(best, strength) / strength) ** mismatch.systematic
    strength = float(f"{strength:.3g}")
    return SearchResult(_keeping_detail(best, strength, best) if mismatch.excess else strength, best)


def _keeping_detail(best: TrialFit, strength: float, start: TrialFit | None) -> float:
    """The greatest strength, from this one downwards, that erases no detail, if there is one."""
    problem = best.split.fitted

    def erased(strength: float) -> float:
        image = best.solve_at(strength, start).image
        missed = find_missed(problem, image, problem.residual(image))
        is_matter = matter(problem, image)
        return np.count_nonzero(missed.volume[problem.well_seen][is_matter]) / max(int(is_matter.sum()), 1)

    for weaker in (strength / 2.0**halvings for halvings in range(_MOST_HALVINGS + 1)):
        name = f"erased by {best.prior.name} {problem.gain} {problem.offset} at {weaker}"
        if best.split.journal.recall(name, partial(erased, weaker)) <= thresholds.ERASED:
            return weaker
    return strength


def _past_noise(start: TrialFit, strength: float) -> float:
    """The least strength, from this one upwards, at which the image no longer copies noise."""

    def correlation(strength: float) -> float:
        return start.split.journal.recall(
            f"halves at {strength} after {start.name}",
            lambda: halves_correlation(start.split.fitted, start.solve_at(strength, start).image),
        )

    for step in range(_LIMITS[1]):
        if (above := correlation(strength * 2**step)) >= thresholds.COPIES_NOISE:
            if not step:
                return strength
            below = correlation(strength * 2 ** (step - 1))
            return float(strength * 2 ** (step - (above - thresholds.COPIES_NOISE) / (above - below)))
    return strength


def measure_mismatch(first: TrialFit) -> Mismatch:
    """Rate the scan by a weaker trial than the `first` of a prior such as TV."""

    def compute() -> dict[str, Array]:
        image = first.solve_at(1 / _FACTOR, first).image
        return {"ratings": np.array(astuple(model_mismatch(first.split.fitted, image)))}

    saved = first.split.journal.recall_arrays(f"{first.prior.name} mismatch", compute)
    return Mismatch(*saved["ratings"].tolist())


def descend(
    split: ValidationSplit,
    attempt: Callable[[int], TrialFit],
    limits: tuple[int, int],
    tolerance: float,
    progress: Progress,
    first: TrialFit | None = None,
) -> tuple[float, TrialFit]:
    """Walk from step 0, the `first` if it is known, to the least error. Gives the step, and the best trial.

    A step must lower the error by about the share `tolerance`. The last fraction of a step comes from
    a parabola through the neighbours.
    """
    trials, at = {0: first} if first else {}, 0
    costs = {0: math.log(first.tuning_error)} if first else {}
    while steps := [s for s in (at, at - 1, at + 1) if s not in costs and limits[0] <= s <= limits[1]]:
        progress(len(costs) / (len(costs) + 3), "trying settings on left-out views")
        for step, trial in zip(steps, run_trials(split, attempt, steps), strict=True):
            trials[step] = trial
            costs[step] = math.log(trial.tuning_error) + tolerance * step**2 / (1 + abs(step) / 2)
        at = min(costs, key=lambda step: (costs[step], abs(step)))
        trials = {at: trials[at]}
    if at in limits:
        return at, trials[at]
    rise, fall = costs[at + 1] - costs[at], costs[at - 1] - costs[at]
    return at + (fall - rise) / (2 * (fall + rise) or 1), trials[at]
