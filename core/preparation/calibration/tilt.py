"""Finding the rotation axis's tilt: the one at which the projections agree with each other best."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from core.arrays import Array
from core.preparation.calibration import thresholds
from core.preparation.calibration.centre import find_centre
from core.preparation.calibration.consistency import Sides, mirror_images, mirrored, mismatch, shared_planes
from core.preparation.calibration.opposites import CentreEstimate
from core.preparation.survey import Survey
from core.projection.geometry import MAX_TILT

_STEPS = 6
_BANDS, _GROUPS = 8, 3  # the parts that are taken to err independently, along the axis and across it


_Condition = Callable[[float], Sides | None]  # by the blur of its images


@dataclass(frozen=True)
class TiltEstimate:
    """A tilt and its standard error, in degrees. `radius` is from the detector's middle to its corners.

    `gain` is how many times better the projections agree with this tilt than with none.
    """

    tilt: float
    tilt_error: float
    radius: float
    gain: float

    @property
    def is_sure(self) -> bool:
        return self._moves(self.tilt_error) <= thresholds.HARMFUL_TILT

    @property
    def is_clear(self) -> bool:
        """Whether the axis is not upright."""
        return (
            abs(self.tilt) > 3 * self.tilt_error
            and self._moves(self.tilt) > thresholds.NEGLIGIBLE_TILT
            and self.gain > thresholds.CLEAR_GAIN
        )

    @property
    def does_harm(self) -> bool:
        return (
            self.is_clear
            and self._moves(self.tilt) > thresholds.HARMFUL_TILT
            and self.gain > thresholds.HARMFUL_GAIN
        )

    def _moves(self, degrees: float) -> float:
        return abs(math.radians(degrees)) * self.radius


def find_tilt(survey: Survey, centre: float, thorough: bool) -> TiltEstimate | None:
    """Find the tilt by the first condition that is sure of it.

    Args:
        centre: About where the axis is, in the layout's rays.
        thorough: Whether to seek a tilt that is too small to do harm.
    """
    if images := mirror_images(survey):
        mirror = partial(mirrored, survey, images)
        fit = _fit(survey, mirror, np.array([centre, 0]), thresholds.MIRROR_HOLDS, moves_centre=True)
        if fit is None:  # a steep axis is out of reach from an upright one
            start = _best_start(survey, mirror, centre, np.linspace(-MAX_TILT, MAX_TILT, 9))
            fit = _fit(survey, mirror, start, thresholds.MIRROR_HOLDS, moves_centre=True)
        if not thorough or (fit and fit.is_sure):
            return fit
    least = 0 if thorough else thresholds.HARMFUL_TILT / 2
    fit = _fit(
        survey,
        partial(shared_planes, survey),
        np.array([centre, 0]),
        thresholds.PLANES_HOLD,
        moves_centre=False,
        least=least,
    )
    if not thorough or (fit and fit.is_sure and fit.gain > thresholds.PLANES_GAIN):
        return fit
    sure = [each for each in (fit, _from_centres(survey)) if each and each.is_sure]
    return max(sure, key=lambda each: each.gain, default=None)


def centre_from_mirror(survey: Survey, near: float, tilt: float) -> CentreEstimate | None:
    """The centre of an axis with this tilt, from all rows together."""
    if not (images := mirror_images(survey)):
        return None
    axis = _best_start(survey, partial(mirrored, survey, images), near, np.array([tilt]))
    for blur in _blurs(survey):
        sides = mirrored(survey, images, blur)
        axis, errors = _descend(sides, axis, _units(survey, blur), (True, False))
    if not mismatch(sides, *axis) < thresholds.MIRROR_HOLDS:
        return None
    return CentreEstimate(float(axis[0]), math.hypot(errors[0], 0.02 * survey.pixel[1]))


def _best_start(survey: Survey, condition: _Condition, centre: float, tilts: Array) -> Array:
    """The best (centre, tilt) of a coarse grid round `centre`, on the most blurred images."""
    sides = condition(blur := _blurs(survey)[0])
    assert sides
    grid = product(centre + 1.5 * blur * np.array([0, -1, 1, -2, 2, -3, 3]), tilts)
    return np.array(min(grid, key=lambda axis: mismatch(sides, *axis)))


def _fit(
    survey: Survey, condition: _Condition, axis: Array, holds: float, moves_centre: bool, least: float = 0
) -> TiltEstimate | None:
    """From this (centre, tilt), on ever sharper images. A tilt under `least` pixels is given up."""
    for blur in _blurs(survey):
        if (sides := condition(blur)) is None:
            return None
        axis, errors = _descend(sides, axis, units := _units(survey, blur), (moves_centre, True))
        if abs(math.radians(axis[1])) * survey.radius < least or abs(axis[1]) > 2 * MAX_TILT:
            return None
    assert sides
    best = mismatch(sides, *axis)
    if not (best < holds and abs(axis[1]) <= MAX_TILT and np.isfinite(errors[1])):
        return None
    middle = axis[0] + moves_centre * survey.heights.mean() * math.tan(math.radians(axis[1]))
    upright, _ = _descend(sides, np.array([middle, 0]), units, (moves_centre, False))
    # Sampling alone leaves a mismatch of about this floor, and no tilt explains that.
    gain = (mismatch(sides, *upright) + 1e-4) / (best + 1e-4)
    return TiltEstimate(float(axis[1]), float(errors[1]), survey.radius, gain)


def _from_centres(survey: Survey) -> TiltEstimate | None:
    """The line through the centres of bands of rows, for an object that is much the same at every height."""
    bands = np.array_split(np.arange(len(survey.heights)), _BANDS)
    found = [find_centre(survey.images[:, band].mean(axis=1, dtype=float), survey.fan) for band in bands]
    heights = np.array([survey.heights[band].mean() for band in bands])
    return tilt_of_centres(heights / survey.pixel[1], found, survey.radius, fewest=5)


def tilt_of_centres(
    heights: Array, found: list[CentreEstimate], radius: float, fewest: int
) -> TiltEstimate | None:
    """The line through these rows' centres. `heights` are in the unit of the centres."""
    table = np.column_stack([heights, [each.centre for each in found], [each.error for each in found]])
    heights, centres, errors = table[table[:, 2] < 2].T
    if len(heights) < fewest:
        return None
    weights = 1 / np.hypot(errors, 0.1)
    line, covariance = np.polyfit(heights, centres, 1, w=weights, cov="unscaled")
    scatter, upright = (
        max(1.0, float(np.sum((weights * (centres - fitted)) ** 2)) / max(len(heights) - 2, 1))
        for fitted in (np.polyval(line, heights), np.average(centres, weights=weights**2))
    )
    tilt, error = np.rad2deg(np.arctan([line[0], math.sqrt(covariance[0, 0] * scatter)]))
    return (
        TiltEstimate(float(tilt), float(error), radius, upright / scatter) if abs(tilt) <= MAX_TILT else None
    )


def _blurs(survey: Survey) -> list[float]:
    finest = 1.5 * max(survey.pixel[1], min(survey.pixel[0], 1.5 * survey.pixel[1]))
    return [blur for blur in (survey.radius / 16, survey.radius / 40) if blur > 1.5 * finest] + [finest]


def _units(survey: Survey, blur: float) -> Array:
    """The changes of centre and of tilt that move an image by its blur."""
    return np.array([blur, blur * math.degrees(1 / survey.radius)])


def _descend(sides: Sides, axis: Array, units: Array, free: tuple[bool, bool]) -> tuple[Array, Array]:
    """Gauss-Newton on those of (centre, tilt) that are `free`. It gives the axis and its errors."""
    errors, chosen = np.full(2, np.inf), np.flatnonzero(free)
    moves = np.diag(units)[chosen]
    for _ in range(_STEPS if any(free) else 0):
        residual = np.subtract(*sides(*axis))
        slopes = np.stack([(np.subtract(*sides(*(axis + 0.1 * move))) - residual) / 0.1 for move in moves])
        seen = np.isfinite(slopes).all(axis=0)
        residual, slopes = np.where(seen, residual, 0), np.where(seen, slopes, 0)
        stiffness = np.einsum("aij,bij->ab", slopes, slopes)
        if not np.trace(stiffness) > 1e-20:
            return axis, np.full(2, np.inf)
        inverse = np.linalg.inv(stiffness + 1e-9 * np.trace(stiffness) * np.eye(len(moves)))
        step = -inverse @ np.einsum("aij,ij->a", slopes, residual)
        bands = np.array_split(slopes * (residual + np.tensordot(step, slopes, 1)), _BANDS, axis=1)
        gradients = [
            part.sum(axis=(1, 2)) for band in bands for part in np.array_split(band, _GROUPS, axis=2)
        ]
        errors[chosen] = np.linalg.norm(np.array(gradients) @ inverse, axis=0) * units[chosen]
        axis = axis + step / max(1, np.abs(step).max() / 2) @ moves
        if np.abs(step).max() < 0.02:
            break
    return axis, errors
