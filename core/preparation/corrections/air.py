"""What a ray through nothing reads, measured at the two ends of the detector.

Everything here is in line integrals, in which a beam that is too bright or too dim is an offset.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.notices import Notice
from core.preparation.chain import Estimates, Row
from core.preparation.corrections import thresholds
from core.preparation.corrections.correction import Correction
from core.preparation.plan.plan import Plan
from core.preparation.sample import Sample, Stage
from core.preparation.sinograms.statistics import end_width, ends, noise_level, peak

_MEDIAN_ERROR = 1.25


NO_AIR = Notice.warning(
    "no_air",
    "scan.flats",
    "There are no flats, and no air at the detector's ends, so the brightest rays are taken for air "
    "and attenuation comes out too low. Give scan.flats, or the open beam's count as preparation.air.",
)


@dataclass(frozen=True)
class Air:
    """`is_seen` if an end of the detector shows air, and `is_off` if that then differs from 0."""

    level: float
    is_seen: bool
    is_off: bool
    drifts: bool


class AirLevel(Correction):
    stage = Stage.UNCALIBRATED

    def estimate(self, sample: Sample) -> list[Notice]:
        sinograms, notices = sample.read.line_integrals(), list[Notice]()
        air = _air_option(sample.plan, sample.read.values, sinograms, sample.read.fullest, notices)
        sample.decide(air=air)
        if air == "edges" and sample.plan.layout.cone:
            sample.record(air_levels=tuple(_air_of_cone(list(sinograms.values()))[:, 0].tolist()))
        return notices

    def apply(self, row: Row, estimates: Estimates) -> Row:
        air, is_seen = estimates.preparation.air, row.good.any()
        if air == "edges" and estimates.air_levels is not None and is_seen:
            return replace(row, sinogram=row.sinogram - np.array(estimates.air_levels)[row.views, None])
        if air == "edges":
            return replace(row, sinogram=row.sinogram - _air_by_view(row.sinogram))
        if isinstance(air, str) or not is_seen:
            return row
        level = air if estimates.preparation.values == "line_integrals" else -math.log(air)
        return replace(row, sinogram=row.sinogram - level)


def _air_option(
    plan: Plan, values: str, sinograms: Mapping[int, Array], typical: int, notices: list[Notice]
) -> float | str:
    """The value of `preparation.air` that is used. `typical` is one of the rows in `sinograms`."""
    asked, logarithm = plan.options.preparation.air, values != "line_integrals"
    if logarithm and not isinstance(asked, str) and asked <= 0:
        raise InputError(f"air cannot read {asked:g} in {values}; give a positive number", "preparation.air")
    if asked != "auto":
        return asked
    needs_level = values == "counts" and plan.flats is None
    if plan.layout.cone:
        air = _measure_cone(list(sinograms.values()))
        if air.drifts:
            return "edges"
    elif (air := _measure_air(sinograms[typical])).is_seen and (
        air.drifts or (needs_level and len(plan.rows) > 1)
    ):
        others = (_measure_air(each) for each in sinograms.values())
        if all(other.is_seen or abs(other.level - air.level) < thresholds.SAME_AIR for other in others):
            return "edges"
    if needs_level and not air.is_seen:
        if plan.white_level:
            return plan.white_level
        brightest = -peak(-sinograms[typical])
        notices.append(NO_AIR)
        return min(math.exp(-brightest), 1e30)
    if needs_level or (air.is_seen and air.is_off):
        return min(math.exp(-air.level), 1e30) if logarithm else air.level
    return "none"


def _air_by_view(sinogram: Array) -> Array:
    """The level of air in each view, as a column. It is one level for all unless the beam drifts."""
    both, error = ends(sinogram), _error(sinogram)
    # An end that reads clearly more than the other is in the object's shadow.
    tolerance = 4 * error + thresholds.AIR_SLOPE * (peak(sinogram) - both.min())
    levels = np.where(np.abs(both[0] - both[1]) > tolerance, both.min(axis=0), both.mean(axis=0))
    return np.asarray(levels if _spread(levels) > 1.5 * error else np.full_like(levels, np.median(levels)))[
        :, None
    ]


def _measure_air(sinogram: Array) -> Air:
    """Air is where the sinogram is lowest, and level. An object's shadow rises towards the middle."""
    levels, error = _air_by_view(sinogram), _error(sinogram)
    level = float(np.median(levels))
    if sinogram.shape[1] < 16:
        return Air(level, False, False, False)
    steady = sinogram - levels
    outer, height = ends(steady), peak(steady)
    clear = np.abs(outer).argmin(axis=0)[None]
    rise = np.take_along_axis(ends(steady, 1) - outer, clear, axis=0)
    error_of_all = error / len(sinogram) ** 0.5
    is_level = abs(np.median(rise)) <= thresholds.AIR_SLOPE * height + 4 * error_of_all
    if level > thresholds.LARGE_OFFSET * height:
        masses = steady.mean(axis=1)
        is_level = is_level and np.median(np.abs(rise)) <= thresholds.AIR_SLOPE * height + 2 * error
        is_level = is_level and masses.std() < 0.1 * masses.mean() + error
    is_lowest = np.percentile(steady, 2) > -0.1 * height - 4 * noise_level(sinogram)
    is_seen = bool(is_level and is_lowest and height > 0 and _spread(levels) < 0.2 * height + error)
    is_off = abs(level) > max(5 * error_of_all, thresholds.NEGLIGIBLE_OFFSET * height)
    if level > 0:  # the faint rim of an object is above 0 too, but grows inwards unless noise hides that
        is_off = is_off and np.median(rise) + 2 * error_of_all < 0.25 * min(level, 0.1 * height)
    is_uneven = _spread(levels) > max(2 * error, thresholds.NEGLIGIBLE_OFFSET * height)
    drifts = is_uneven and _steadies(levels[:, 0], sinogram)
    return Air(level, is_seen, bool(is_off), bool(drifts))


def _measure_cone(sinograms: list[Array]) -> Air:
    """The air of a cone's rows together. They make one picture, so a level for each would band the volume."""
    if not (seen := list(_showing_air(sinograms).values())):
        return Air(0.0, False, False, False)
    level = float(np.median([air.level for air in seen]))
    is_off = any(air.is_off and abs(air.level - level) < abs(level) / 2 for air in seen)
    return Air(level, True, is_off, sum(air.drifts for air in seen) > len(seen) / 2)


def _air_of_cone(sinograms: list[Array]) -> Array:
    """As `_air_by_view`, from those of a cone's rows that show air, or else from all."""
    rows = _showing_air(sinograms) or range(len(sinograms))
    return np.asarray(np.median([_air_by_view(sinograms[row]) for row in rows], axis=0))


def _showing_air(sinograms: list[Array]) -> dict[int, Air]:
    """The rows with air at an end. A row behind a wide, even plate is level too, but higher than those."""
    seen = {row: air for row, air in enumerate(map(_measure_air, sinograms)) if air.is_seen}
    lowest = min((air.level for air in seen.values()), default=0.0)
    tolerance = 0.1 * (max(map(peak, sinograms)) - lowest)
    return {row: air for row, air in seen.items() if air.level <= lowest + tolerance}


def _steadies(levels: Array, sinogram: Array) -> bool:
    """Whether the views' sums, which should be equal, are more so without these levels.

    A beam that drifts moves the whole view. An object whose corners touch the ends does not.
    """
    means = sinogram.mean(axis=1)
    return any(
        np.std(np.diff(means - levels, order)) < thresholds.STEADIER_SUMS * np.std(np.diff(means, order))
        for order in (0, 1)
    )


def _error(sinogram: Array) -> float:
    """The standard error of one end in one view."""
    width = end_width(sinogram.shape[1])
    stretch = max(width, 3)
    noise = min(noise_level(sinogram[:, :stretch]), noise_level(sinogram[:, -stretch:]))
    return float(_MEDIAN_ERROR * noise / width**0.5)


def _spread(values: Array) -> float:
    low, high = np.percentile(values, (10, 90))
    return float(high - low) / 2.56  # a normal distribution's standard deviation
