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
from functools import lru_cache, partial

import numpy as np

from core.arrays import Array
from core.progress import Progress, portion
from core.tuning import thresholds
from core.tuning.halves import halves_correlation, matter
from core.tuning.mismatch import Mismatch, model_mismatch
from core.tuning.missed import find_missed
from core.tuning.trials import TrialFit, are_side_by_side, run_trials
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

_ImageAt = Callable[[float], Array]  # a trial's image at a strength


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

    def image_at(strength: float) -> Array:
        """A dictionary does not bring back what its first iterations have erased, so these start afresh."""
        is_known = first.is_fresh and strength == first.strength
        return (first.solution if is_known else first.solve_at(strength, None)).image

    return SearchResult(_keeping_detail(first, found.strength, image_at, first.strength), found.best)


def _walk(
    first: TrialFit,
    guess: Guess,
    progress: Progress,
    converge: bool = False,
    known: dict[int, TrialFit] | None = None,
) -> SearchResult:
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
    step, best = descend(split, attempt, _LIMITS, tolerance, progress, known)
    strength = guess.strength * _FACTOR**step * _UNDERRATED**guess.mismatch.systematic
    return SearchResult(float(f"{strength:.3g}"), best)


def search_weight(first: TrialFit, progress: Progress) -> SearchResult:
    """Search for the strength of a prior with a minimum to converge to, such as TV.

    `first` is its trial at strength 1.
    """
    known = {-1: _weaker(first)}
    mismatch = _rated(known[-1])
    if mismatch.excess:  # the walk then takes other strengths
        known.clear()
    guess = Guess(_MEASURED_GUESS**mismatch.excess, mismatch)
    found = _walk(first, guess, portion(progress, 0, 0.8), known=known)
    best = found.best.converged()
    ratio = best.tuning_error / found.best.tuning_error
    if ratio < thresholds.UNFINISHED or (ratio > thresholds.FLATTERED and not mismatch.excess):
        found = _walk(best, Guess(best.strength, mismatch), portion(progress, 0.8, 0.9), converge=True)
        best = found.best
    strength = found.strength
    if first.prior.links(first.split.fitted):
        strength *= _UNDERRATED_IF_LINKED ** (1 - mismatch.excess)
    progress(0.9, "trying settings on left-out views")
    image_at, tried = lru_cache(1)(lambda strength: best.solve_at(strength, best).image), 0.0
    if mismatch.systematic:
        past, tried = _past_noise(best, strength, image_at)
        strength *= (past / strength) ** mismatch.systematic
    strength = float(f"{strength:.3g}")
    return SearchResult(
        _keeping_detail(best, strength, image_at, tried) if mismatch.excess else strength, best
    )


def _keeping_detail(trial: TrialFit, strength: float, image_at: _ImageAt, tried: float) -> float:
    """The greatest strength, from this one downwards, that erases no detail, if there is one.

    The image at the strength `tried` is at hand. If it keeps all detail, so does any weaker prior's.
    """
    problem = trial.split.fitted

    def erased(strength: float) -> float:
        image = image_at(strength)
        missed = find_missed(problem, image, problem.residual(image))
        is_matter = matter(problem, image)
        return np.count_nonzero(missed.volume[problem.well_seen][is_matter]) / max(int(is_matter.sum()), 1)

    def keeps(strength: float) -> bool:
        name = f"erased by {trial.prior.name} {problem.gain} {problem.offset} at {strength}"
        return trial.split.journal.recall(name, partial(erased, strength)) <= thresholds.ERASED

    if strength <= thresholds.ALIKE * tried and keeps(tried):
        return strength
    return next(filter(keeps, (strength / 2.0**halvings for halvings in range(_MOST_HALVINGS + 1))), strength)


def _past_noise(start: TrialFit, strength: float, image_at: _ImageAt) -> tuple[float, float]:
    """The least strength, from this one upwards, at which the image no longer copies noise.

    The last strength that was tried comes with it.
    """

    def correlation(strength: float) -> float:
        return start.split.journal.recall(
            f"halves at {strength} after {start.name}",
            lambda: halves_correlation(start.split.fitted, image_at(strength)),
        )

    for step in range(_LIMITS[1]):
        tried = strength * 2.0**step
        if (above := correlation(tried)) >= thresholds.COPIES_NOISE:
            back = (above - thresholds.COPIES_NOISE) / (above - correlation(tried / 2)) if step else 0
            return tried / 2**back, tried
    return strength, 0.0


def measure_mismatch(first: TrialFit) -> Mismatch:
    """Rate the scan by a weaker trial than the `first` of a prior such as TV."""
    return _rated(_weaker(first))


def _weaker(first: TrialFit) -> TrialFit:
    """This is also the first step down of a search from strength 1, which the journal then knows."""
    return first.continued(_FACTOR**-1)


def _rated(weak: TrialFit) -> Mismatch:
    def compute() -> dict[str, Array]:
        return {"ratings": np.array(astuple(model_mismatch(weak.split.fitted, weak.solution.image)))}

    saved = weak.split.journal.recall_arrays(f"{weak.prior.name} mismatch", compute)
    return Mismatch(*saved["ratings"].tolist())


def descend(
    split: ValidationSplit,
    attempt: Callable[[int], TrialFit],
    limits: tuple[int, int],
    tolerance: float,
    progress: Progress,
    known: dict[int, TrialFit] | None = None,
) -> tuple[float, TrialFit]:
    """Walk from step 0 to the least error. Gives the step, and the best trial.

    A step must lower the error by about the share `tolerance`. The last fraction of a step comes from
    a parabola through the neighbours. Trials that are `known` are taken out of it, to free their memory.
    """
    known, at = known or {}, 0
    trials: dict[int, TrialFit] = {}
    costs: dict[int, float] = {}

    def trial_at(step: int) -> TrialFit:
        return known.pop(step) if step in known else attempt(step)

    while steps := [s for s in (at, at - 1, at + 1) if s not in costs and limits[0] <= s <= limits[1]]:
        progress(len(costs) / (len(costs) + 3), "trying settings on left-out views")
        # One at a time, a step that leads downhill spares the trial on the other side.
        steps = steps if are_side_by_side(split) else steps[:1]
        trials.update(zip(steps, run_trials(split, trial_at, steps), strict=True))
        for step in steps:
            costs[step] = math.log(trials[step].tuning_error) + tolerance * step**2 / (1 + abs(step) / 2)
        at = min(costs, key=lambda step: (costs[step], abs(step)))
        trials = {at: trials[at]}
    if at in limits:
        return at, trials[at]
    rise, fall = costs[at + 1] - costs[at], costs[at - 1] - costs[at]
    return at + (fall - rise) / (2 * (fall + rise) or 1), trials[at]
