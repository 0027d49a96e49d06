"""A quick first image of a volume, by TV on wider voxels."""

from dataclasses import replace

from core.arrays import Array
from core.methods.tv.prior import TotalVariation, TVPrior
from core.progress import Progress, silent
from core.projection import Layout
from core.projection.coverage import is_all_round, is_narrow
from core.solver.outline import likely_support
from core.solver.problem import Problem

_ITERATIONS, _ITERATIONS_ON_AN_ARC = 8, 40


def coarse_image(coarse: Problem, progress: Progress = silent) -> Array:
    """Give a (slice, y, x) image of a problem that `Coarsening` posed. No choice of strength changes it."""
    outlined = replace(coarse, support=likely_support(coarse)) if is_narrow(coarse.layout) else coarse
    return TVPrior(_options(coarse.layout)).solve(outlined, 1.0, progress).image


def coarse_work(coarse: Layout) -> float:
    """Estimate how many seconds `coarse_image` takes on one core."""
    return _options(coarse).work(coarse)


def _options(layout: Layout) -> TotalVariation:
    return TotalVariation(
        iterations=_ITERATIONS if is_all_round(layout) else _ITERATIONS_ON_AN_ARC, across_slices=True
    )
