"""Zingers: single readings that are far too bright, since a stray photon or particle hit the sensor.

The object's own details last for several pixels, or show in the views before and after. A zinger stands
above all that surrounds it, by more than those surroundings differ among themselves.
"""

import numpy as np

from core.arrays import Array
from core.compute import kernel
from core.preparation.sinograms import thresholds
from core.preparation.sinograms.statistics import noise_level, peak

_REACH = 3
_LEAST_PEAK = 0.5


def find_zingers(values: Array, are_counts: bool) -> Array | None:
    """Mark the zingers among a row's (view, column) values, or give None. Bad rays must be 0."""
    if len(values) < 3 or values.shape[1] <= 2 * _REACH:
        return None
    if are_counts:
        brightness = np.sqrt(values, dtype=np.float32)  # its noise is even
        least = thresholds.ZINGER_RISE / 2, 0.0
    else:
        # A simulation may have a pore of one pixel, but no ray of it reads far less than air.
        lowest, floor = values.min(), -thresholds.ZINGER_RISE * _LEAST_PEAK / 2
        if not (lowest < floor and lowest < (floor := floor * max(peak(values) / _LEAST_PEAK, 1))):
            return None
        brightness, least = (values / floor).astype(np.float32), (0.0, 2.0)
    rises = np.zeros_like(brightness)
    if not _measure_rises(brightness, *least, rises):
        return None
    found = rises > thresholds.ZINGER_NOISES * noise_level(brightness)
    if not are_counts:
        found &= brightness > 1
    if not found.any():
        return None
    # Among few views, a narrow gap between two dense grains also shows in one view alone.
    views = np.linspace(0, len(values) - 2, min(len(values) - 1, 32)).astype(int)
    found &= rises > 2 * np.percentile(np.abs(brightness[views + 1] - brightness[views]), 90)
    if not found.any():
        return None
    # The sensor spreads some of the light to the pixels beside it.
    beside = np.pad(found, ((0, 0), (1, 1)))
    return np.asarray(found | ((beside[:, :-2] | beside[:, 2:]) & (rises > 0)))


def zingers_in_repeats(frames: Array) -> Array | None:
    """Mark the zingers in flats or darks, as (frame, column), which differ only in noise and level."""
    if len(frames) < 2:
        return None
    usual = np.partition(frames, (len(frames) - 1) // 2, axis=0)[(len(frames) - 1) // 2]
    rises = frames - usual
    if not (is_high := rises > thresholds.ZINGER_RISE * np.abs(usual)).any():
        return None
    rises /= np.sqrt(np.maximum(np.abs(usual), 1e-30))
    rises -= np.median(rises, axis=1, keepdims=True)
    # Noise, or a beam that moves, raises many columns at once.
    scatter = np.percentile(np.abs(rises), 90, axis=1).max() / 1.64
    return np.asarray(is_high & (rises > 2 * thresholds.ZINGER_NOISES * scatter) & (usual > 0))


@kernel
def _measure_rises(values: Array, share: float, least: float, rises: Array) -> int:
    """How far each value stands above its surroundings, less their range, where it does so clearly.

    The highest and the lowest of the surroundings do not count, since a zinger may cover several pixels.
    """
    views, columns = values.shape
    count = 0
    for view in range(views):
        own = values[view]
        before, after = values[view - 1 if view else 2], values[view + 1 if view < views - 1 else view - 2]
        for column in range(columns):
            value = own[column]
            if value <= (1 + share) * min(before[column], after[column]) + least:
                continue
            high = higher = np.float32(-3e38)
            low = lower = np.float32(3e38)
            for other in range(max(column - _REACH, 0), min(column + _REACH + 1, columns)):
                distance = abs(other - column)
                for line in range(3):
                    if distance < 2 if line == 0 else distance == _REACH:
                        continue
                    near = own[other] if line == 0 else before[other] if line == 1 else after[other]
                    high, higher = max(high, min(higher, near)), max(higher, near)
                    low, lower = min(low, max(lower, near)), min(lower, near)
            if value > (1 + share) * high + least and value - high > (high - low) / 2:
                rises[view, column] = value - high - (high - low) / 2
                count += 1
    return count
