"""A parallel or fan problem on pixels twice as wide, and its image back on the fine ones."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import affine_transform

from core.arrays import Array
from core.projection import Projector
from core.solver.problem import Problem


def halved(problem: Problem) -> Problem:
    """Pose the problem on pixels twice as wide, with each pair of rays as one.

    The noise is not reduced: most errors of a measured scan do not average.
    """
    layout = problem.layout
    rays, shape = layout.rays // 2, ((layout.shape[0] + 1) // 2, (layout.shape[1] + 1) // 2)

    def pairs(sinogram: Array) -> Array:
        return sinogram[..., : 2 * rays].reshape(*sinogram.shape[:2], rays, 2)

    coarse = replace(
        layout,
        rays=rays,
        centre=(layout.centre - 0.5) / 2,
        shape=shape,
        source_origin=layout.source_origin and layout.source_origin / 2,
        source_detector=layout.source_detector and layout.source_detector / 2,
    )
    return replace(
        problem,
        projector=Projector(coarse),
        data=pairs(problem.data).mean(axis=-1) / 2,
        noise=problem.noise / 2,
        weights=None if problem.weights is None else pairs(problem.weights).min(axis=-1),
        support=None if problem.support is None else _resampled(problem.support, shape, 2) > 0,
    )


def doubled(image: Array, problem: Problem) -> Array:
    """Interpolate a (slice, y, x) image of `halved(problem)` onto the grid of `problem`."""
    return problem.confine(np.stack([_resampled(plane, problem.layout.shape, 0.5) for plane in image]))


def _resampled(image: Array, shape: tuple[int, int], step: float) -> Array:
    """Both grids are centred on the axis."""
    offset = (np.subtract(image.shape, 1) - step * np.subtract(shape, 1)) / 2
    return np.asarray(
        affine_transform(image.astype(np.float32), (step, step), offset, shape, order=1, mode="nearest")
    )
