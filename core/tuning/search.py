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
from core.solver.prior import Prior
from core.tuning.drafts import Draft, for_drafts
from core.tuning.halves import halves_correlation, matter
from core.tuning.mismatch import Mismatch, model_mismatch
from core.tuning.missed import find_missed
from core.tuning.validation import Trial

_FACTOR = 3.0
# In steps. They only end a walk on a scan that says nothing, such as one of air.
_LIMITS = (-6, 8)
# Where noise explains the whole error, leaving the first guess takes more: it is good, and views tell little.
_EVIDENCE, _EVIDENCE_IN_NOISE = 0.2, 1.2
# A volume's many rays average out chance, but not the luck of which few directions were left out.
_VOLUME_DOUBT = 0.025
# The noise estimate is too low for a measured scan, whose search starts this much higher.
_MEASURED_GUESS = 2.0
# Under systematic errors: the best strength over that with the least left-out error.
_UNDERRATED = 2.0
# The halves' correlation is below this while an image copies noise. It nears 0 only once detail is lost too.
_COPIES_NOISE = -0.05
# A strength erases detail if more than this share of the object is marked. It is halved up to so many times.
_ERASED, _MOST_HALVINGS = 0.01, 4
# If converging takes a draft's error below this share, the search compared unfinished images.
_UNFINISHED = 0.85


@dataclass(frozen=True)
class Guess:
    """Where a search starts, given the scan's `mismatch`.

    A step away must lower the left-out error by at least the share `doubt`.
    """

    strength: float = 1.0
    mismatch: Mismatch = field(default_factory=Mismatch)
    doubt: float = 0.0


@dataclass(frozen=True, eq=False)
class Found:
    """`best` is the draft with the least left-out error, whose strength may differ a little."""

    strength: float
    best: Draft

    @property
    def error(self) -> float:
        return self.best.verdict_error()


def search(prior: Prior, trial: Trial, progress: Progress, first: Draft, guess: Guess) -> Found:
    """Search for a dictionary's strength. `first` is its draft at the `guess`."""
    found = _walk(prior, trial, progress, first, guess)
    if not guess.mismatch.excess:
        return found
    # A dictionary does not bring back what its first iterations have erased, so these drafts start afresh.
    return Found(_keeping_detail(prior, trial, found.strength, None), found.best)


def _walk(prior: Prior, trial: Trial, progress: Progress, first: Draft, guess: Guess) -> Found:
    """Walk downhill from the `guess`. All drafts go on from the `first`, so none has had more iterations."""
    noisy = trial.floor / max(first.error, trial.floor)
    doubt = max(guess.doubt, (_EVIDENCE + (_EVIDENCE_IN_NOISE - _EVIDENCE) * noisy) / math.sqrt(trial.rays))
    if trial.fitted.layout.slices > 1:
        doubt = max(doubt, _VOLUME_DOUBT * (1 - noisy))
    step, best = descend(
        trial,
        lambda step: Draft(prior, trial, guess.strength * _FACTOR**step, first),
        _LIMITS,
        doubt,
        progress,
    )
    strength = guess.strength * _FACTOR**step * _UNDERRATED**guess.mismatch.systematic
    return Found(float(f"{strength:.3g}"), best)


def search_weight(prior: Prior, trial: Trial, progress: Progress, first: Draft | None = None) -> Found:
    """Search for a prior with a minimum to converge to, such as TV. `first` is its draft at strength 1."""
    first = first or Draft(prior, trial, 1.0)
    mismatch = measure_mismatch(prior, trial, first)
    found = _walk(
        prior, trial, portion(progress, 0, 0.8), first, Guess(_MEASURED_GUESS**mismatch.excess, mismatch)
    )
    best = found.best.converged()
    if best.error < _UNFINISHED * found.best.error:
        found = _walk(prior, trial, portion(progress, 0.8, 0.9), best, Guess(best.strength, mismatch))
        best = found.best.converged()
    strength = found.strength
    progress(0.9, "trying settings on left-out views")
    if mismatch.systematic:
        strength *= (_past_noise(prior, trial, strength, best) / strength) ** mismatch.systematic
    strength = float(f"{strength:.3g}")
    return Found(_keeping_detail(prior, trial, strength, best) if mismatch.excess else strength, best)


def _keeping_detail(prior: Prior, trial: Trial, strength: float, start: Draft | None) -> float:
    """The greatest strength, from this one downwards, that erases no detail, if there is one."""
    problem = trial.fitted

    def erased(strength: float) -> float:
        image = prior.draft(problem, strength, start.solution if start else None).image
        missed = find_missed(problem, image, problem.projector.forward(image) - problem.data)
        is_matter = matter(problem, image)
        return np.count_nonzero(missed.volume[problem.well_seen][is_matter]) / max(int(is_matter.sum()), 1)

    for weaker in (strength / 2**halvings for halvings in range(_MOST_HALVINGS + 1)):
        name = f"erased by {prior.name} {problem.gain} {problem.offset} at {weaker}"
        if trial.journal.recall(name, partial(erased, weaker)) <= _ERASED:
            return weaker
    return strength


def _past_noise(prior: Prior, trial: Trial, strength: float, start: Draft) -> float:
    """The least strength, from this one upwards, at which the image no longer copies noise."""

    def correlation(strength: float) -> float:
        return trial.journal.recall(
            f"halves at {strength} after {start.name}",
            lambda: halves_correlation(
                trial.fitted, prior.draft(trial.fitted, strength, start.solution).image
            ),
        )

    for step in range(_LIMITS[1]):
        if (above := correlation(strength * 2**step)) >= _COPIES_NOISE:
            if not step:
                return strength
            below = correlation(strength * 2 ** (step - 1))
            return float(strength * 2 ** (step - (above - _COPIES_NOISE) / (above - below)))
    return strength


def measure_mismatch(prior: Prior, trial: Trial, first: Draft) -> Mismatch:
    """Rate the scan by a weaker draft than the `first` of a prior such as TV."""

    def compute() -> dict[str, Array]:
        image = prior.draft(trial.fitted, 1 / _FACTOR, first.solution).image
        return {"ratings": np.array(astuple(model_mismatch(trial.fitted, image)))}

    return Mismatch(*trial.journal.recall_arrays(f"{prior.name} mismatch", compute)["ratings"].tolist())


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
