"""A problem on wider voxels, and its image back on the fine ones.

Both grids are centred on the axis, and begin at the same height. Each has voxels of side 1 in its own units.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.compute import each
from core.projection import Cone, Layout, Projector
from core.solver.problem import Problem


@dataclass(frozen=True)
class Coarsening:
    """So many pixels and rays become one `across` a slice, and so many slices and rows `along` the axis.

    A cone's voxels are cubes, so there the two are equal.
    """

    across: int
    along: int = 1

    def layout(self, fine: Layout) -> Layout:
        across, along = self.across, self.along
        cone = fine.cone and Cone(
            math.ceil(fine.rows / along),
            fine.cone.spacing,
            _place(fine.cone.centre_row, along),
            _place(fine.cone.centre_slice, along),
        )
        return replace(
            fine,
            rays=fine.rays // across,
            centre=_place(fine.centre, across),
            shape=(math.ceil(fine.shape[0] / across), math.ceil(fine.shape[1] / across)),
            source_origin=fine.source_origin and fine.source_origin / across,
            source_detector=fine.source_detector and fine.source_detector / across,
            slices=math.ceil(fine.slices / along),
            cone=cone,
        )

    def problem(self, fine: Problem) -> Problem:
        """Pose the problem on the wider voxels.

        The noise is not reduced: most errors of a measured scan do not average.
        """
        layout, support = self.layout(fine.layout), fine.support
        if support is not None:
            support = _resampled(support.astype(np.float32), layout.shape, self.across) > 0
        return replace(
            fine,
            projector=Projector(layout),
            data=self.binned(fine.data) / np.float32(self.across),
            noise=fine.noise / self.across,
            weights=None if fine.weights is None else self._groups(fine.weights).min(axis=(1, 4)),
            support=support,
        )

    def binned(self, sinograms: Array) -> Array:
        """Average a (row, view, ray) array over the wider detector pixels."""
        return np.asarray(self._groups(sinograms).mean(axis=1).mean(axis=-1))

    def slices_under(self, fine: range, count: int) -> range:
        """Those of `count` coarse slices from which these fine ones are interpolated."""
        first, last = (math.floor(_place(z, self.along)) for z in (fine[0], fine[-1]))
        return range(max(first, 0), min(last + 2, count))

    def refined(self, image: Array, slices: range, shape: tuple[int, int], first: int = 0) -> Array:
        """Interpolate these fine `slices` from a (slice, y, x) image, which begins at the coarse `first`."""
        fine = np.empty((len(slices), *shape), np.float32)

        def fill(z: int) -> None:
            (plane,) = _interpolated(image, np.array([_place(z, self.along) - first]), 0)
            fine[z - slices.start] = _resampled(plane, shape, 1 / self.across)

        each(fill, slices)
        return fine

    def _groups(self, sinograms: Array) -> Array:
        """As (coarse row, row, view, coarse ray, ray). The last row is repeated to fill its group."""
        rows, views, rays = sinograms.shape
        if lacking := -rows % self.along:
            sinograms = np.pad(sinograms, ((0, lacking), (0, 0), (0, 0)), "edge")
        whole = sinograms[..., : rays - rays % self.across]
        return whole.reshape(-1, self.along, views, rays // self.across, self.across)


def _place(fine: float, factor: int) -> float:
    """Where a place among fine cells is among the coarse ones."""
    return (fine + 0.5) / factor - 0.5


def _resampled(plane: Array, shape: tuple[int, int], step: float) -> Array:
    for axis in (1, 0):
        places = (plane.shape[axis] - 1) / 2 + step * (np.arange(shape[axis]) - (shape[axis] - 1) / 2)
        plane = _interpolated(plane, places, axis)
    return plane


def _interpolated(array: Array, places: Array, axis: int) -> Array:
    """Linearly, and level past both ends."""
    last = array.shape[axis] - 1
    below = (places := places.clip(0, last)).astype(int)
    shares = (places - below).astype(np.float32).reshape(-1, *[1] * (array.ndim - 1 - axis))
    low = array.take(below, axis)
    return np.asarray(low + shares * (array.take(np.minimum(below + 1, last), axis) - low))
