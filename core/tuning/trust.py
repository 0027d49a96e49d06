"""When not to trust an image. Above all: when TV, which assumes no material, predicts the scan better.

TV gets the same search on the same left-out views. A few directions can favour an oriented texture by chance,
so a close outcome is tried on a second set of views too, for which a self-trained dictionary is trained anew.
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
from core.tuning import thresholds
from core.tuning.validation import ValidationSplit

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
class ErrorPair:
    """The errors of a dictionary and of TV on one split's left-out views."""

    split: ValidationSplit
    error: float
    tv_error: float


def advantage_db(pairs: Sequence[ErrorPair]) -> float:
    """Compute the dictionary's lead over TV, noise aside. Reports give the plain, smaller ratio."""
    error, tv_error = sum(each.error for each in pairs), sum(each.tv_error for each in pairs)
    floor = sum(each.split.noise_floor for each in pairs)
    noise = min(floor, thresholds.MOST_NOISE * min(error, tv_error)) - 1e-6 * floor
    return 10 * math.log10((tv_error - noise) / (error - noise))


def beats_tv(pairs: Sequence[ErrorPair]) -> bool:
    """Tell whether the dictionary leads by more than the luck of the left-out rays' noise."""
    rays = sum(each.split.rays for each in pairs)
    return advantage_db(pairs) > max(thresholds.LUCK_DB / math.sqrt(rays), thresholds.FEW_RAYS_DB / rays)


def is_close(pairs: Sequence[ErrorPair]) -> bool:
    """Tell whether other views could overturn the outcome.

    A limited arc's first split leaves out its ends, which can flatter a dictionary by any amount.
    """
    split, views = pairs[0].split, sum(each.split.left_out.layout.views for each in pairs)
    if arc(np.concatenate([split.fitted.layout.angles, split.left_out.layout.angles]), math.pi)[1] < math.pi:
        tolerance = math.inf if split.is_strict else thresholds.CLOSE_DB
    else:
        tolerance = thresholds.CLOSE_DB * math.sqrt(thresholds.FEW_VIEWS / max(views, thresholds.FEW_VIEWS))
    return abs(advantage_db(pairs) - thresholds.CLEARLY_WORSE_DB) < tolerance


def judge(pairs: Sequence[ErrorPair], name: str | None, is_explained: bool) -> tuple[Report, list[Notice]]:
    """Give the check's figures and verdict, and a notice if the dictionary does clearly worse than TV.

    A self-trained dictionary has no name.
    """
    ours = fmean(each.split.relative(each.error) for each in pairs)
    theirs = fmean(each.split.relative(each.tv_error) for each in pairs)
    lead = 20 * math.log10(theirs / ours)
    figures = f"the dictionary is off by {ours:.1%} and TV by {theirs:.1%}"
    if not is_explained:
        verdict, summary = "unexplained", f"Neither explains the views left out of the fit: {figures}."
    elif advantage_db(pairs) <= thresholds.CLEARLY_WORSE_DB:
        verdict, summary = "worse", f"TV predicts views left out of the fit better: {figures}."
    elif ours > thresholds.MOSTLY_ERROR:
        verdict = "unclear"
        summary = (
            f"Neither explains the fine detail of views left out of the fit: {figures}. Their large shapes "
            "are predicted, so most of that may be noise."
        )
    elif lead < -thresholds.CLEARLY_WORSE_DB:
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
        "views_left_out": pairs[0].split.left_out.layout.views,
        "trials": len(pairs),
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
    """Give a notice if each of the methods tried leaves too large a `ValidationSplit.unexplained_share`."""
    is_explained = min(shares) <= thresholds.UNEXPLAINED_SHARE
    return [] if is_explained else [SCAN_UNEXPLAINED]


def about_coverage(layout: Layout) -> list[Notice]:
    """Give a notice if the views cover too narrow an arc for a dictionary."""
    degrees = math.degrees(arc(layout.angles, math.pi)[1])
    if degrees >= thresholds.LEAST_ARC_DEGREES:
        return []
    message = (
        f"The views cover only {degrees:.0f} degrees, so the dictionary guesses most edges. The image can "
        "look sharp and still be wrong; scan a wider arc if you can."
    )
    return [NARROW_ARC.saying(message)]


def unexplained_rows(problem: Problem, residual: Array) -> list[int]:
    """List the detector rows that an image grossly misses, given its (row, view, ray) Ax − b.

    There are none unless it misses the slab as a whole.
    """
    missed, whole = (
        np.array([dot(*pair) for pair in zip(each, problem.weigh(each), strict=True)])
        for each in (residual, problem.data)
    )
    bounds = (
        thresholds.MISFIT_SHARE**2 * whole,
        problem.rays / len(whole) * (thresholds.MISFIT_NOISES * problem.noise) ** 2,
    )
    if missed.sum() <= max(bounds[0].sum(), bounds[1] * len(whole)):
        return []
    excess = missed - np.maximum(*bounds)
    return np.flatnonzero(excess >= min(excess.max(), 0)).tolist()
