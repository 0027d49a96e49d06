"""When not to trust an image. Above all: when TV, which assumes no material, predicts the scan better.

TV gets the same search on the same left-out views. A few directions can favour an oriented texture by chance,
so a close outcome is tried on a second set of views too, for which a self-taught dictionary is taught anew.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from core.arrays import Array
from core.compute import dot
from core.notices import Notice
from core.options import Report
from core.projection import Layout
from core.projection.coverage import arc
from core.solver.problem import Problem
from core.tuning.validation import MOST_NOISE, Trial

# Left-out views understate how far a wrong dictionary is behind, and a right one is seldom behind at all.
_CLEARLY_WORSE_DB = -0.25
# Above this share of the left-out views, an error is too large for a small lead to mean much.
_MOSTLY_ERROR = 0.5
# Of their large shapes, good scans left up to 0.2 unexplained, and most with wrong angles more than this.
_UNEXPLAINED_SHARE = 0.3
# Over the root of the number of left-out rays, this is how far their noise can move an advantage.
_LUCK_DB = 7.0
# Within so much of being clearly worse, so few views could have decided by luck.
_CLOSE_DB, _FEW_VIEWS = 1.5, 4
# Over less, measured scans came out crisp and wrong, and left-out views did not show it.
_LEAST_ARC_DEGREES = 55
# A misfit is gross above both this share of the data and this many times the noise.
_MISFIT_SHARE, _MISFIT_NOISES = 0.2, 4

UNCHECKED = Notice.warning(
    "unchecked",
    None,
    "The scan has too few views to leave any out, so nothing checked that the dictionary suits it. "
    "Compare with a TV reconstruction before you rely on details.",
)
MISFIT_ROWS = Notice.error(
    "misfit_rows",
    "geometry",
    "The image does not explain the measurements. Check the angles, the centre, the image's size and "
    "any weight or support that you gave. If attenuation can be negative, use tv with bounds [null, null].",
)
SCAN_UNEXPLAINED = Notice.error(
    "scan_unexplained",
    "geometry",
    "No image explains this scan: even the large shapes of views that were left out of the fit are "
    "predicted wrongly. Check the angles and their order, the centre and the distances, and whether the "
    "sample moved. If all is right, the scan has too few views or too much noise.",
)
DISTRUSTED = Notice.warning(
    "dictionary_distrusted",
    "method.dictionary",
    "Do not rely on this image: the dictionary predicts left-out views worse than TV does.",
)
NARROW_ARC = Notice.warning(
    "narrow_arc",
    "geometry.angles",
    "The views cover so narrow an arc that the dictionary guesses most edges.",
)


@dataclass(frozen=True, eq=False)
class Contest:
    """The errors of a dictionary and of TV on one trial's left-out views."""

    trial: Trial
    error: float
    tv_error: float


def advantage_db(contests: Sequence[Contest]) -> float:
    """The dictionary's lead over TV, noise aside. Reports give the plain ratio, which claims less."""
    error, tv_error = sum(each.error for each in contests), sum(each.tv_error for each in contests)
    floor = sum(each.trial.floor for each in contests)
    noise = min(floor, MOST_NOISE * min(error, tv_error)) - 1e-6 * floor
    return 10 * math.log10((tv_error - noise) / (error - noise))


def beats_tv(contests: Sequence[Contest]) -> bool:
    """Whether the dictionary leads by more than the luck of the left-out rays' noise."""
    rays = sum(each.trial.rays for each in contests)
    return advantage_db(contests) > _LUCK_DB / math.sqrt(rays)


def is_close(contests: Sequence[Contest]) -> bool:
    """Whether other views could overturn the outcome.

    A limited arc's first trial leaves out its ends, which can flatter a dictionary by any amount.
    """
    trial, views = contests[0].trial, sum(each.trial.left_out.layout.views for each in contests)
    if arc(np.concatenate([trial.fitted.layout.angles, trial.left_out.layout.angles]), math.pi)[1] < math.pi:
        doubt = math.inf if trial.is_strict else _CLOSE_DB
    else:
        doubt = _CLOSE_DB * math.sqrt(_FEW_VIEWS / max(views, _FEW_VIEWS))
    return abs(advantage_db(contests) - _CLEARLY_WORSE_DB) < doubt


def judge(contests: Sequence[Contest], name: str | None, is_explained: bool) -> tuple[Report, list[Notice]]:
    """Give the check's figures and verdict, and a notice if the dictionary does clearly worse than TV.

    A self-taught dictionary has no name.
    """
    ours, theirs = (
        fmean(each.trial.relative(each.error) for each in contests),
        fmean(each.trial.relative(each.tv_error) for each in contests),
    )
    lead = 20 * math.log10(theirs / ours)
    figures = f"the dictionary is off by {ours:.1%} and TV by {theirs:.1%}"
    if not is_explained:
        verdict, summary = "unexplained", f"Neither explains the views left out of the fit: {figures}."
    elif advantage_db(contests) <= _CLEARLY_WORSE_DB:
        verdict, summary = "worse", f"TV predicts views left out of the fit better: {figures}."
    elif ours > _MOSTLY_ERROR:
        verdict = "unclear"
        summary = (
            f"Neither explains the fine detail of views left out of the fit: {figures}. Their large shapes "
            "are predicted, so most of that may be noise."
        )
    elif lead < -_CLEARLY_WORSE_DB:
        verdict, summary = "unclear", f"Views left out of the fit cannot tell the two apart: {figures}."
    else:
        verdict, summary = "better", f"The dictionary predicts views left out of the fit better: {figures}."
    report = {
        "verdict": verdict,
        "summary": summary,
        "dictionary_error": ours,
        "tv_error": theirs,
        "advantage_db": lead,
        "trusted": verdict in ("better", "unclear"),
        "views_left_out": contests[0].trial.left_out.layout.views,
        "trials": len(contests),
    }
    if verdict != "worse":
        return report, []
    advice = (
        "It may be of another material or magnification. Use the method tv, or learn a dictionary from "
        "images of this material."
        if name
        else "Use the method auto, which keeps TV if that is better."
    )
    message = (
        f"Do not rely on this image: {f'the dictionary {name}' if name else 'the self-taught dictionary'} "
        f"predicts left-out views worse than TV does, being off by {ours:.1%} against {theirs:.1%}. {advice}"
    )
    return report, [DISTRUSTED.saying(message)]


def about_prediction(*shares: float) -> list[Notice]:
    """Give a notice if each of the methods tried leaves too large a `Trial.unexplained_share`."""
    is_explained = min(shares) <= _UNEXPLAINED_SHARE
    return [] if is_explained else [SCAN_UNEXPLAINED]


def about_coverage(layout: Layout) -> list[Notice]:
    degrees = math.degrees(arc(layout.angles, math.pi)[1])
    if degrees >= _LEAST_ARC_DEGREES:
        return []
    message = (
        f"The views cover only {degrees:.0f} degrees, so the dictionary guesses most edges. The image can "
        "look sharp and still be wrong; scan a wider arc if you can."
    )
    return [NARROW_ARC.saying(message)]


def unexplained_rows(problem: Problem, residual: Array) -> list[int]:
    """If an image with this `residual` grossly misses the slab's measurements, the rows where it does."""
    missed, whole = (
        np.array([dot(*pair) for pair in zip(each, problem.weigh(each), strict=True)])
        for each in (residual, problem.data)
    )
    bounds = _MISFIT_SHARE**2 * whole, problem.rays / len(whole) * (_MISFIT_NOISES * problem.noise) ** 2
    if missed.sum() <= max(bounds[0].sum(), bounds[1] * len(whole)):
        return []
    excess = missed - np.maximum(*bounds)
    return np.flatnonzero(excess >= min(excess.max(), 0)).tolist()
