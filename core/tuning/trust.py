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
from core.options import Report
from core.projection import Layout
from core.projection.coverage import arc
from core.solver.problem import Problem
from core.tuning.validation import Trial

# Left-out views understate how far a wrong dictionary is behind, and a right one is seldom behind at all.
_CLEARLY_WORSE_DB = -0.25
# Within so much of that, so few views could have decided by luck.
_CLOSE_DB, _FEW_VIEWS = 1.5, 4
# Over less, measured scans came out crisp and wrong, and left-out views did not show it.
_LEAST_ARC_DEGREES = 55
# A misfit is gross above both this share of the data and this many times the noise.
_MISFIT_SHARE, _MISFIT_NOISES = 0.2, 4

TOO_FEW_VIEWS = (
    "The scan has too few views to leave any out, so nothing checked that the dictionary suits it. "
    "Compare with a TV reconstruction before you rely on details."
)
UNEXPLAINED = (
    "The image does not explain the measurements. Check the angles, the centre, the image's size and any "
    "weight or support that you gave. If attenuation can be negative, use tv with bounds [null, null]."
)
DISTRUST = "Do not rely on this image"


@dataclass(frozen=True, eq=False)
class Contest:
    """The errors of a dictionary and of TV on one trial's left-out views."""

    trial: Trial
    error: float
    tv_error: float


def advantage_db(contests: Sequence[Contest]) -> float:
    error, tv_error = sum(each.error for each in contests), sum(each.tv_error for each in contests)
    floor = sum(each.trial.floor for each in contests)
    # No image predicts the noise, so it is taken out of both errors, but never so far that chance decides.
    noise = min(floor, 0.6 * min(error, tv_error)) - 1e-6 * floor
    return 10 * math.log10((tv_error - noise) / (error - noise))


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


def judge(contests: Sequence[Contest], name: str | None) -> tuple[Report, list[str]]:
    """The check's figures, and a warning if the dictionary does clearly worse.

    A self-taught one has no name.
    """
    advantage = advantage_db(contests)
    trusted = advantage > _CLEARLY_WORSE_DB
    report = {
        "dictionary_error": fmean(each.trial.relative(each.error) for each in contests),
        "tv_error": fmean(each.trial.relative(each.tv_error) for each in contests),
        "advantage_db": advantage,
        "trusted": trusted,
        "views_left_out": sum(each.trial.left_out.layout.views for each in contests),
    }
    warning = (
        f"{DISTRUST}: the dictionary {name} predicts left-out views {-advantage:.1f} dB worse "
        "than TV does. It may be of another material or magnification. Use the method tv, or learn a "
        "dictionary from images of this material."
    )
    if name is None:
        warning = (
            f"{DISTRUST}: the self-taught dictionary predicts left-out views "
            f"{-advantage:.1f} dB worse than TV does. Use the method auto, which keeps TV if that is better."
        )
    return report, [] if trusted else [warning]


def about_coverage(layout: Layout) -> list[str]:
    degrees = math.degrees(arc(layout.angles, math.pi)[1])
    if degrees >= _LEAST_ARC_DEGREES:
        return []
    return [
        f"The views cover only {degrees:.0f} degrees, so the dictionary guesses most edges. The image can "
        "look sharp and still be wrong; scan a wider arc if you can."
    ]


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
