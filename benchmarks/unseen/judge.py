"""The error of a reconstruction x of a measured scan, which has no truth.

Two disjoint sets of the other views give a and b by FBP with the ramp filter. Their noise is independent of x
and of each other, so the mean of (x − a)(x − b) estimates the squared error of x, and the mean of ab the
energy of the noiseless volume. Errors that all views share, such as rings, count as signal.

Sets that interleave have streaks of opposite sign, which would lower both means, and so flatter each ratio of
errors. The streaks are simulated and taken out of a and b. That leaves a + b, and so the ranking, as it was.
"""

import itertools
import math
from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.filters import threshold_otsu
from skimage.measure import label
from skimage.morphology import convex_hull_image

from benchmarks.unseen.cases import Case
from core.arrays import Array
from core.methods.fbp import filtered_back_projection
from core.options import Report
from core.projection import Layout, Projector

_RAMP = {"type": "fbp", "filter": "ramp"}
_WIDTHS = (0, 0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.2, 1.4, 1.7, 2, 2.5, 3, 4)
# FDK lacks rays at a whole cone's ends.
_END_SHARE = 1 / 16


class Judge:
    """Volumes are (slice, y, x), or a single slice."""

    def __init__(self, case: Case) -> None:
        own = case.reconstruct(_RAMP)
        geometry = own.report["geometry"]
        alike = {"centre": geometry["centre"], "tilt": geometry.get("tilt"), "binning": None}
        others = np.setdiff1d(np.arange(len(case.recording()[1])), case.views)
        self.fbp = _slab(own.image)
        self.first, self.second = (
            _slab(case.reconstruct(_RAMP, half, preparation=own.report["preparation"], **alike).image)
            for half in (others[::2], others[1::2])
        )
        self.reference = (self.first + self.second) / 2
        # The streaks in the air are not independent.
        self.inside = _outline(self.reference)
        if "rows" not in case.options and (end := round(_END_SHARE * len(self.inside))):
            self.inside[:end] = self.inside[-end:] = False
        share = len(case.views) / (len(case.views) + len(others))
        pilot = gaussian_filter(
            share * self.fbp + (1 - share) * self.reference, (1, 0.5, 0.5), mode="nearest"
        )
        degrees = case.recording()[1][others]
        streaks = (
            _rescanned(pilot, degrees[::2], own.report) - _rescanned(pilot, degrees[1::2], own.report)
        ) / 2
        streaks *= self._mean(streaks * (self.first - self.reference)) / self._mean(streaks**2)
        self.first -= streaks
        self.second += streaks

    def error(self, image: Array) -> float:
        """Relative to the volume's norm."""
        volume = _slab(image)
        squared = self._mean((volume - self.first) * (volume - self.second))
        return math.sqrt(max(squared, 0) / self._mean(self.first * self.second))

    def smooth_fbp(self) -> Array:
        """FBP of the case's views under the Gaussian, in the plane and across it, with the least error."""
        across = _WIDTHS if len(self.fbp) > 1 else (0,)

        @cache
        def smoothed(k: int, n: int) -> Array:
            return gaussian_filter(self.fbp, (across[k], _WIDTHS[n], _WIDTHS[n]), mode="nearest")

        error, at = cache(lambda at: self.error(smoothed(*at))), (len(across) // 2, len(_WIDTHS) // 2)
        while True:
            near = itertools.product(
                *(
                    range(max(k - 1, 0), min(k + 2, len(each)))
                    for k, each in zip(at, (across, _WIDTHS), strict=True)
                )
            )
            if (best := min([at, *near], key=error)) == at:
                return smoothed(*at)
            at = best

    def detail_kept(self, image: Array, where: Array) -> float:
        """The share of the fine detail's contrast that the image keeps `where`.

        It is the regression of the image's detail on that of the other views. Dividing by the product of a
        and b, and not by a square, keeps their noise from lowering it.
        """
        own, first, second = (
            (each - gaussian_filter(each, (0, 3, 3)))[where]
            for each in (_slab(image), self.first, self.second)
        )
        return float(np.sum(own * (first + second) / 2, dtype=float) / np.sum(first * second, dtype=float))

    def _mean(self, values: Array) -> float:
        return float(values[self.inside].mean(dtype=float))


def _slab(image: Array) -> Array:
    return image if image.ndim == 3 else image[None]


def _rescanned(volume: Array, degrees: Array, report: Report) -> Array:
    """FBP of each slice's own projections at these angles, in the beam of the `report`."""
    pixel_size, shape = report["image"]["pixel_size"], volume.shape[1:]
    origin, detector = (report["geometry"].get(name) for name in ("source_origin", "source_detector"))
    rays, spacing = 3 * max(shape) // 2, pixel_size * (detector / origin if origin else 1)
    layout = Layout(
        np.deg2rad(degrees),
        rays,
        spacing,
        (rays - 1) / 2,
        shape,
        pixel_size,
        origin,
        detector,
        slices=len(volume),
    )
    return filtered_back_projection(Projector(layout).forward(volume), layout, "ramp")


def _outline(volume: Array) -> Array:
    """In each slice, the convex hull of the largest piece of matter."""
    smooth = gaussian_filter(volume, (1, 2, 2), mode="nearest")
    y, x = np.ogrid[: volume.shape[1], : volume.shape[2]]
    in_view = np.hypot(y - (len(y) - 1) / 2, x - (x.size - 1) / 2) < 0.48 * max(volume.shape[1:])
    # A few dense grains must not set the threshold.
    values = smooth[:, in_view]
    matter = (smooth > threshold_otsu(values.clip(0, np.quantile(values, 0.9)))) & in_view
    inside = np.zeros_like(matter)
    for plane, hull in zip(matter, inside, strict=True):
        if plane.any():
            pieces = label(plane)
            hull[:] = convex_hull_image(pieces == 1 + np.bincount(pieces.ravel())[1:].argmax())
    return inside
