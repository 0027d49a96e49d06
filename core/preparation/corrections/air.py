"""What a ray through nothing reads, measured at the two ends of the detector.

Everything here is in line integrals, in which a beam that is too bright or too dim is an offset.
"""

from dataclasses import dataclass

import numpy as np

from core.arrays import Array

_END = 0.02  # the share of the detector that each end is
_FLAT = 0.01  # air may slope by this share of the object's attenuation, from an end to the stretch beside it
_MEDIAN_ERROR = 1.25


@dataclass(frozen=True)
class Air:
    """`is_seen` if an end of the detector shows air, and `is_off` if that then differs from 0."""

    level: float
    is_seen: bool
    is_off: bool
    drifts: bool


def noise_level(sinogram: Array) -> float:
    """The standard deviation of white noise, from second differences along the detector."""
    if sinogram.shape[1] < 3:
        return 0.0
    sample = sinogram[:: max(1, len(sinogram) // 64)]
    return float(np.median(np.abs(np.diff(sample, 2, axis=1)))) / (0.6745 * 6**0.5)


def peak(sinogram: Array) -> float:
    """About the largest value, whatever a few wild rays read."""
    return float(np.percentile(sinogram[:: max(1, len(sinogram) // 64)], 99.5))


def end_width(rays: int) -> int:
    return min(max(3, round(_END * rays)), max(1, rays // 4))


def ends(sinogram: Array, inwards: int = 0) -> Array:
    """Each view's median at either end, as (end, view); or that many such stretches further in."""
    width = end_width(sinogram.shape[1])
    sides = (sinogram, sinogram[:, ::-1])
    return np.stack([np.median(side[:, inwards * width : (inwards + 1) * width], axis=1) for side in sides])


def air_by_view(sinogram: Array) -> Array:
    """The level of air in each view, as a column. It is one level for all unless the beam drifts."""
    both, error = ends(sinogram), _error(sinogram)
    # An end that reads clearly more than the other is in the object's shadow.
    tolerance = 4 * error + _FLAT * (peak(sinogram) - both.min())
    levels = np.where(np.abs(both[0] - both[1]) > tolerance, both.min(axis=0), both.mean(axis=0))
    return np.asarray(levels if _spread(levels) > 1.5 * error else np.full_like(levels, np.median(levels)))[
        :, None
    ]


def measure_air(sinogram: Array) -> Air:
    """Air is where the sinogram is lowest, and level. An object's shadow rises towards the middle."""
    levels, error = air_by_view(sinogram), _error(sinogram)
    level = float(np.median(levels))
    if sinogram.shape[1] < 16:
        return Air(level, False, False, False)
    steady = sinogram - levels
    outer, height = ends(steady), peak(steady)
    clear = np.abs(outer).argmin(axis=0)[None]
    rise = np.take_along_axis(ends(steady, 1) - outer, clear, axis=0)
    error_of_all = error / len(sinogram) ** 0.5
    is_level = abs(np.median(rise)) <= _FLAT * height + 4 * error_of_all
    if level > 0.3 * height:  # so large an offset could as well be an object that fills the detector
        masses = steady.mean(axis=1)
        is_level = is_level and np.median(np.abs(rise)) <= _FLAT * height + 2 * error
        is_level = is_level and masses.std() < 0.1 * masses.mean() + error
    is_lowest = np.percentile(steady, 2) > -0.1 * height - 4 * noise_level(sinogram)
    is_seen = bool(is_level and is_lowest and height > 0 and _spread(levels) < 0.2 * height + error)
    is_off = abs(level) > max(5 * error_of_all, 0.002 * height)
    if level > 0:  # the faint rim of an object is above 0 too, but grows inwards unless noise hides that
        is_off = is_off and np.median(rise) + 2 * error_of_all < 0.25 * min(level, 0.1 * height)
    drifts = _spread(levels) > max(2 * error, 0.002 * height) and _steadies(levels[:, 0], sinogram)
    return Air(level, is_seen, bool(is_off), bool(drifts))


def measure_cone(sinograms: list[Array]) -> Air:
    """The air of a cone's rows together. They make one picture, so a level for each would band the volume."""
    if not (seen := list(_showing_air(sinograms).values())):
        return Air(0.0, False, False, False)
    level = float(np.median([air.level for air in seen]))
    is_off = any(air.is_off and abs(air.level - level) < abs(level) / 2 for air in seen)
    return Air(level, True, is_off, sum(air.drifts for air in seen) > len(seen) / 2)


def air_of_cone(sinograms: list[Array]) -> Array:
    """As `air_by_view`, from those of a cone's rows that show air, or else from all."""
    rows = _showing_air(sinograms) or range(len(sinograms))
    return np.asarray(np.median([air_by_view(sinograms[row]) for row in rows], axis=0))


def _showing_air(sinograms: list[Array]) -> dict[int, Air]:
    """The rows with air at an end. A row behind a wide, even plate is level too, but higher than those."""
    seen = {row: air for row, air in enumerate(map(measure_air, sinograms)) if air.is_seen}
    lowest = min((air.level for air in seen.values()), default=0.0)
    tolerance = 0.1 * (max(map(peak, sinograms)) - lowest)
    return {row: air for row, air in seen.items() if air.level <= lowest + tolerance}


def _steadies(levels: Array, sinogram: Array) -> bool:
    """Whether the views' sums, which should be equal, are more so without these levels.

    A beam that drifts moves the whole view. An object whose corners touch the ends does not.
    """
    means = sinogram.mean(axis=1)
    return any(
        np.std(np.diff(means - levels, order)) < 0.7 * np.std(np.diff(means, order)) for order in (0, 1)
    )


def is_inverted(sinogram: Array) -> bool:
    """Whether air, at the ends, reads more than most of what lies between them, as counts do."""
    if sinogram.shape[1] < 8:
        return False
    low, high = np.percentile(sinogram[:: max(1, len(sinogram) // 64)], (1, 99))
    noise = noise_level(sinogram)
    levels = np.median(ends(sinogram), axis=1)
    if not high - low > 7 * noise:
        return False
    is_high = levels + noise > low + 0.7 * (high - low)
    return bool(is_high.all() or (is_high.any() and _is_air_at(int(levels.argmax()), sinogram, high - low)))


def _is_air_at(end: int, sinogram: Array, height: float) -> bool:
    """Whether this end is steady as the object turns, while the other is in its shadow.

    That is how a scan looks whose axis is near one end. Line integrals are 0 in air, and counts never are.
    """
    outer, inner = ends(sinogram), ends(sinogram, 1)
    if np.abs(np.median(outer[1 - end])) < 0.03 * height:
        return False
    unrest = [float(np.subtract(*np.percentile(each, (75, 25)))) for each in outer]
    noise = noise_level(sinogram)  # with no flats, that includes the pixels' uneven gains
    is_level = abs(np.median(outer[end] - inner[end])) < 0.05 * height + 2 * noise
    is_highest = np.median(outer[end]) + 2 * noise > np.percentile(
        sinogram[:: max(1, len(sinogram) // 64)], 80
    )
    return bool(is_level and is_highest and unrest[end] < max(unrest[1 - end], 0.03 * height))


def _error(sinogram: Array) -> float:
    """The standard error of one end in one view."""
    width = end_width(sinogram.shape[1])
    stretch = max(width, 3)
    noise = min(noise_level(sinogram[:, :stretch]), noise_level(sinogram[:, -stretch:]))
    return float(_MEDIAN_ERROR * noise / width**0.5)


def _spread(values: Array) -> float:
    low, high = np.percentile(values, (10, 90))
    return float(high - low) / 2.56  # a normal distribution's standard deviation
