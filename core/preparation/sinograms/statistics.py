"""Robust measures of one (view, ray) sinogram, and filling in its bad rays."""

import numpy as np

from core.arrays import Array
from core.preparation.sinograms import thresholds

_END = 0.02  # the share of the detector that each end is


def noise_level(sinogram: Array) -> float:
    """Estimate the standard deviation of white noise, from second differences along the detector."""
    if sinogram.shape[1] < 3:
        return 0.0
    sample = sinogram[:: max(1, len(sinogram) // 64)]
    return float(np.median(np.abs(np.diff(sample, 2, axis=1)))) / (0.6745 * 6**0.5)


def peak(sinogram: Array) -> float:
    """Estimate the largest value, whatever a few wild rays read."""
    # The percentile, by one selection where NumPy's own function makes four.
    values = sinogram[:: max(1, len(sinogram) // 64)].flatten()
    below, share = divmod(0.995 * (len(values) - 1), 1)
    values.partition(place := int(below))
    low = float(values[place])
    return low + share * (float(values[min(place + 1, len(values) - 1) :].min()) - low)


def end_width(rays: int) -> int:
    """Say how many rays make one end of the detector."""
    return min(max(3, round(_END * rays)), max(1, rays // 4))


def ends(sinogram: Array, inwards: int = 0) -> Array:
    """Measure each view's median at either end, as (end, view); or that many such stretches further in."""
    width = end_width(sinogram.shape[1])
    sides = (sinogram, sinogram[:, ::-1])
    return np.stack([np.median(side[:, inwards * width : (inwards + 1) * width], axis=1) for side in sides])


def is_inverted(sinogram: Array) -> bool:
    """Whether air, at the ends, reads more than most of what lies between them, as counts do."""
    if sinogram.shape[1] < 8:
        return False
    low, high = np.percentile(sinogram[:: max(1, len(sinogram) // 64)], (1, 99))
    noise = noise_level(sinogram)
    levels = np.median(ends(sinogram), axis=1)
    if not high - low > thresholds.OBJECT_NOISES * noise:
        return False
    is_high = levels + noise > low + thresholds.BRIGHT_END * (high - low)
    return bool(is_high.all() or (is_high.any() and _is_air_at(int(levels.argmax()), sinogram, high - low)))


def _is_air_at(end: int, sinogram: Array, height: float) -> bool:
    """Whether this end is steady as the object turns, while the other is in its shadow.

    That is how a scan looks whose axis is near one end. Line integrals are 0 in air, and counts never are.
    """
    outer, inner = ends(sinogram), ends(sinogram, 1)
    if np.abs(np.median(outer[1 - end])) < 0.03 * height:
        return False
    variation = [float(np.subtract(*np.percentile(each, (75, 25)))) for each in outer]
    noise = noise_level(sinogram)  # with no flats, that includes the pixels' uneven gains
    is_level = abs(np.median(outer[end] - inner[end])) < 0.05 * height + 2 * noise
    is_highest = np.median(outer[end]) + 2 * noise > np.percentile(
        sinogram[:: max(1, len(sinogram) // 64)], 80
    )
    return bool(is_level and is_highest and variation[end] < max(variation[1 - end], 0.03 * height))


def filled(sinogram: Array, good: Array) -> Array:
    """Interpolate the rays that are not `good` along the detector, and wholly bad views from those beside."""
    if good.all() or not good.any():
        return sinogram
    sinogram, seen = sinogram.copy(), good.any(axis=1)
    for view in np.flatnonzero(seen & ~good.all(axis=1)):
        known = np.flatnonzero(good[view])
        sinogram[view] = np.interp(np.arange(good.shape[1]), known, sinogram[view, known])
    known = np.flatnonzero(seen)
    for view in np.flatnonzero(~seen):
        place = float(np.interp(view, known, np.arange(len(known))))
        before, after = known[int(place)], known[min(int(place) + 1, len(known) - 1)]
        sinogram[view] = sinogram[before] + (place % 1) * (sinogram[after] - sinogram[before])
    return sinogram
