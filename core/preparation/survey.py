"""A few whole projections, made small: what it takes to see how the rotation axis stands."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from core.arrays import Array
from core.preparation.chain import Chain
from core.preparation.read.detector import Detector, spread_views
from core.projection import Layout
from core.projection.coverage import arc
from core.projection.tilt import Tilt

FEWEST_PIXELS = 16  # each way
_MOST_VIEWS = 72
_MOST_ROWS = 128
_MOST_COLUMNS = 256


@dataclass(frozen=True, eq=False)
class Survey:
    """`images` are line integrals as (view, row, column), and `layout` has their angles.

    Lengths count the layout's rays, and heights start at the level of the axis's pivot.
    """

    images: Array
    layout: Layout
    heights: Array  # of the images' rows
    columns: Array

    @property
    def pixel(self) -> tuple[float, float]:
        """The height and the width of the images' pixels."""
        return float(self.heights[1] - self.heights[0]), float(self.columns[1] - self.columns[0])

    @property
    def radius(self) -> float:
        """From the detector's middle to its corners."""
        return math.hypot(np.ptp(self.heights), np.ptp(self.columns)) / 2

    @property
    def fan(self) -> Layout:
        """The layout of one of the images' rows."""
        width = self.pixel[1]
        centre = float(self.layout.centre - self.columns[0]) / width
        return replace(
            self.layout.as_slice(), rays=len(self.columns), spacing=self.layout.spacing * width, centre=centre
        )

    def blurred(self, image: Array, width: float) -> Array:
        """NaN near the edges, where the blur would be lopsided."""
        sigmas = [
            min(width / side, length / 12) for side, length in zip(self.pixel, image.shape, strict=True)
        ]
        rows, columns = (max(1, round(1.5 * sigma)) for sigma in sigmas)
        down, across = map(_blur_matrix, image.shape, sigmas)
        blurred = np.full_like(image, np.nan)
        blurred[rows:-rows, columns:-columns] = down[rows:-rows] @ image @ across[columns:-columns].T
        return blurred

    def upright(self, image: Array, centre: float, tilt: float, up: Array, across: Array) -> Array:
        """An image's values so far along this axis and across it. Those off the detector are NaN."""
        height, column = Tilt(tilt, (0, 0), (0, centre)).source(up, centre + across)
        places = (height - self.heights[0]) / self.pixel[0], (column - self.columns[0]) / self.pixel[1]
        # A quadratic spline smooths noise about equally at every place, so it favours no axis.
        return np.asarray(map_coordinates(image, places, float, order=2, cval=np.nan, prefilter=False))


def take_survey(detector: Detector, chain: Chain, lines: Array) -> Survey:
    """Read these consecutive lines in up to 72 views, and bin them to at most 128 × 256 pixels."""
    layout, axis = detector.plan.layout, detector.plan.axis(0, 0)
    views = _views(layout.angles)
    tall, wide = -(-len(lines) // _MOST_ROWS), -(-layout.rays // _MOST_COLUMNS)
    rows, columns = len(lines) // tall, layout.rays // wide
    images = np.zeros((len(views), rows, columns), np.float32)
    for index, readings in enumerate(detector.read(lines[: rows * tall], chain.are_counts, views)):
        sinogram = chain.attenuation(readings, views)
        for start in range(wide):
            images[:, index // tall] += sinogram[:, start : columns * wide : wide]
    images /= max(images.max(), -images.min()) or 1
    heights = (lines[0] + np.arange(rows) * tall + (tall - 1) / 2 - axis.pivot[0]) * axis.aspect
    places = np.arange(columns) * wide + (wide - 1) / 2
    return Survey(images, replace(layout, angles=layout.angles[views]), heights, places)


@lru_cache(8)
def _blur_matrix(length: int, sigma: float) -> Array:
    """The images are small and the blurs wide, so a product is ten times as fast as a filter."""
    return np.asarray(gaussian_filter1d(np.eye(length), sigma, axis=0, mode="nearest"))


def _views(angles: Array) -> Array:
    """Views from all round, and where the scan has two ends, two at each and the first one's opposite."""
    views, (start, length) = spread_views(angles, _MOST_VIEWS), arc(angles, 2 * np.pi)
    if length == 2 * np.pi:
        return views
    along = (angles - start) % (2 * np.pi)
    order = np.argsort(along)
    opposite = np.abs(along - along.min() - np.pi).argmin()
    return np.union1d(views, [*order[:2], *order[-2:], opposite])
