"""Tuning one dictionary to a scan: its grey scale first, and then its strength."""

import math
from dataclasses import dataclass

from core.progress import Progress, portion
from core.solver.prior import Prior
from core.tuning.drafts import Draft, for_drafts
from core.tuning.greyscale import Match, Palette
from core.tuning.search import Guess, descend, search
from core.tuning.validation import Trial

# A trial shift of the scan's mean grey, in standard deviations of the training images.
_NUDGE = 0.15
_LARGEST_NUDGE = 0.1  # of the gain
_LIMITS = (-4, 4)
_EVIDENCE = 0.45
# The first match is the likeliest, so another must predict this much better.
_HANDICAP = 1.01


@dataclass(frozen=True)
class Tuned:
    """The errors are on the left-out views, if there are any. `error` is as a verdict measures it."""

    match: Match
    strength: float
    error: float = math.nan
    unexplained_share: float = 0.0

    @classmethod
    def of(cls, match: Match, strength: float, draft: Draft) -> "Tuned":
        return cls(match, strength, draft.verdict_error(), draft.unexplained_share())


def tune(
    prior: Prior,
    trial: Trial,
    matches: list[Match],
    palette: Palette | None,
    strength: float | Guess,
    progress: Progress,
) -> Tuned:
    """Pick among `matches`, refine the gain if there is a `palette`, and search from a guessed `strength`."""
    first = strength.strength if isinstance(strength, Guess) else strength

    def draft(match: Match) -> Draft:
        return Draft(prior, trial.regraded(match.gain, match.offset), first)

    progress(0, "matching the grey scale")
    drafts = for_drafts(trial, draft, matches)
    index = min(range(len(drafts)), key=lambda k: drafts[k].error * (_HANDICAP if k else 1))
    match, best = matches[index], drafts[index]
    drafted = match
    if palette:
        height = max(palette.mean - match.offset, palette.deviation)
        nudge = min(_NUDGE * palette.deviation / height, _LARGEST_NUDGE)

        def nudged(step: float) -> Match:
            """Steps grow, since images that are not typical of the material mislead the match by far."""
            size = step * max(1, (1 + abs(step)) / 2)
            return Match(matches[index].gain * math.exp(nudge * size), matches[index].offset)

        walking = portion(progress, 0.1, 0.5)
        step, best = descend(
            trial, lambda step: draft(nudged(step)), _LIMITS, _EVIDENCE / math.sqrt(trial.rays), walking, best
        )
        match, drafted = nudged(step), nudged(round(step))
    regraded = trial.regraded(drafted.gain, drafted.offset)
    if not isinstance(strength, Guess):
        return Tuned.of(match, strength, Draft(prior, regraded, strength, best))
    found = search(prior, regraded, portion(progress, 0.5, 1), best, strength)
    return Tuned.of(match, found.strength, found.best)
