"""Tuning one dictionary to a scan: its grey scale first, and then its strength."""

import math
from dataclasses import dataclass

from core.progress import Progress, portion
from core.solver.prior import Prior
from core.tuning import thresholds
from core.tuning.greyscale import GreyLevels, Match
from core.tuning.search import Guess, descend, search
from core.tuning.trials import TrialFit, run_trials
from core.tuning.validation import ValidationSplit

# A trial shift of the scan's mean grey, in standard deviations of the training images.
_NUDGE = 0.15
_LARGEST_NUDGE = 0.1  # of the gain
_LIMITS = (-4, 4)


@dataclass(frozen=True)
class Tuned:
    """A dictionary's grey scale and strength, with its validation `error` if views could be left out."""

    match: Match
    strength: float
    error: float = math.nan
    unexplained_share: float = 0.0

    @classmethod
    def of(cls, match: Match, strength: float, trial: TrialFit) -> "Tuned":
        return cls(match, strength, trial.validation_error(), trial.unexplained_share())


def tune(
    prior: Prior,
    split: ValidationSplit,
    matches: list[Match],
    grey_levels: GreyLevels | None,
    strength: float | Guess,
    progress: Progress,
) -> Tuned:
    """Pick among `matches`, refine the gain if there are `grey_levels`, and search for the strength.

    A `strength` that is a number, and not a `Guess`, is kept.
    """
    first = strength.strength if isinstance(strength, Guess) else strength

    def trial(match: Match) -> TrialFit:
        return TrialFit(prior, split.rescaled(match.gain, match.offset), first)

    progress(0, "matching the grey scale")
    trials = run_trials(split, trial, matches)
    errors = [each.tuning_error * (thresholds.OTHER_MATCH if k else 1) for k, each in enumerate(trials)]
    index = errors.index(min(errors))
    match, best = matches[index], trials[index]
    del trials  # to save memory
    if grey_levels:
        height = max(grey_levels.mean - match.offset, grey_levels.deviation)
        nudge = min(_NUDGE * grey_levels.deviation / height, _LARGEST_NUDGE)

        def nudged(step: float) -> Match:
            """Steps grow, since images that are not typical of the material mislead the match by far."""
            size = step * max(1, (1 + abs(step)) / 2)
            return Match(matches[index].gain * math.exp(nudge * size), matches[index].offset)

        tolerance, walking = thresholds.GAIN_SIGNIFICANCE / math.sqrt(split.rays), portion(progress, 0.1, 0.5)
        step, best = descend(split, lambda step: trial(nudged(step)), _LIMITS, tolerance, walking, {0: best})
        match = nudged(step)
    if not isinstance(strength, Guess):
        return Tuned.of(match, strength, best.continued(strength))
    found = search(best, strength, portion(progress, 0.5, 1))
    return Tuned.of(match, found.strength, found.best)
