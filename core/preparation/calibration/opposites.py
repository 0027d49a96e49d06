"""The rotation axis from rays that run along one line in opposite directions.

Half a turn later, a parallel view is its own mirror image about the axis. A fan's rays are first sorted into
parallel views. If no view has an opposite, the two ends of the scan are continued until they meet.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from core.arrays import Array
from core.preparation.calibration import thresholds
from core.projection import Layout

_MOST_PAIRS = 90
_END_FIT = np.deg2rad(2)
_BLOCKS = 12


@dataclass(frozen=True)
class CentreEstimate:
    """A detector position and its standard error, in pixels."""

    centre: float
    error: float


@dataclass(frozen=True)
class _Pairs:
    """Views and their opposites, as (pair, ray). NaN marks a ray that was not measured."""

    first: Array
    second: Array
    motion: float  # how far, in radians, a view was carried from where it was measured


def centre_from_opposites(sinogram: Array, layout: Layout) -> tuple[CentreEstimate, float] | None:
    """Find the axis in a (view, ray) sinogram by matching opposite rays, if it has any.

    Returns:
        The axis, and the mismatch there: 0 for perfect mirror images, and 1 for unrelated ones.
    """
    pairs = _opposite_views(sinogram, layout) or _continued_ends(sinogram, layout)
    if pairs is None:
        return None
    # Carrying a view is right only for details that are wider than their motion.
    blur = max(1.0, 0.25 * layout.rays * pairs.motion)
    first, second = _smooth(pairs.first, blur), _smooth(pairs.second, blur)
    # Many pairs can be matched on a narrow overlap, as when the axis is at the edge to double the view.
    narrowest = max(8, layout.rays * (0.04 if len(first) >= 8 else 0.4))
    mismatch = mirror_mismatch(first, second, narrowest)
    best = int(np.argmin(mismatch))
    if not 0 < best < len(mismatch) - 1 or not np.isfinite(mismatch[best - 1 : best + 2]).all():
        return None
    before, lowest, after = mismatch[best - 1 : best + 2]
    if lowest > thresholds.OPPOSITES_HOLD or before + after <= 2 * lowest:
        return None
    centre = (best + (before - after) / (2 * (before + after - 2 * lowest))) / 2
    error = np.hypot(_error(first, second, best), 0.02 * layout.rays * pairs.motion / len(first) ** 0.5)
    dips = 1 + np.flatnonzero((mismatch[1:-1] < mismatch[:-2]) & (mismatch[1:-1] <= mismatch[2:]))
    rivals = dips[mismatch[dips] < 1.5 * lowest + 1e-4]
    return CentreEstimate(float(centre), float(max(error, np.abs(rivals - best).max() / 2))), float(lowest)


def _opposite_views(sinogram: Array, layout: Layout) -> _Pairs | None:
    angles, kept = np.unique((layout.angles % (2 * np.pi)).round(9), return_index=True)
    if len(angles) < 2:
        return None
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    widest = min(3 * float(np.median(gaps)), np.deg2rad(31))
    tilt = layout.angles[0] - layout.with_views(slice(1)).lines()[0][0] if layout.is_fan else np.zeros(1)

    def locate(directions: Array) -> tuple[Array, Array, Array]:
        """The view before each ray, the share of the way to the next, and how far the nearer one is."""
        wanted = (directions[:, None] + tilt - angles[0]) % (2 * np.pi) + angles[0]
        before = np.searchsorted(angles, wanted, "right") - 1
        past = wanted - angles[before]
        distance = np.minimum(past, gaps[before] - past)
        measured = (gaps[before] <= widest) | (distance < 1e-3 * widest)
        return before, past / gaps[before], np.where(measured, distance, np.nan)

    def views(directions: Array) -> tuple[Array, float]:
        before, share, distance = locate(directions)
        columns = np.arange(layout.rays)
        low, high = sinogram[kept[before], columns], sinogram[kept[(before + 1) % len(kept)], columns]
        return low + share * (high - low) + 0 * distance, float(np.nanmean(distance))

    candidates = angles[:: -(-len(angles) // 720)] if layout.is_fan else angles
    seen = np.isfinite(locate(candidates)[2] + locate(candidates + np.pi)[2][:, ::-1])
    directions = candidates[seen.mean(axis=1) > 0.1]
    if not len(directions):
        return None
    directions = directions[:: -(-len(directions) // _MOST_PAIRS)]
    (first, moved), (second, also_moved) = views(directions), views(directions + np.pi)
    return _Pairs(first, second, moved + also_moved)


def _continued_ends(sinogram: Array, layout: Layout) -> _Pairs | None:
    """Both ends of a parallel scan of just under half a turn, continued to the middle of the gap."""
    wrapped = np.sort(layout.angles % (2 * np.pi))
    start = wrapped[(np.argmax(np.diff(wrapped, append=wrapped[0] + 2 * np.pi)) + 1) % len(wrapped)]
    along = (layout.angles - start + 1e-9) % (2 * np.pi)
    gap = np.pi - along.max()
    if layout.is_fan or not 0 < gap <= thresholds.HALF_TURN_GAP or len(np.unique(along)) < 4:
        return None
    continued, motion = [], 0.0
    for distance in (along + gap / 2, along.max() - along + gap / 2):
        reach = max(np.unique(distance)[1], _END_FIT)
        near = distance <= reach
        continued.append(np.polyfit(distance[near], sinogram[near], 1)[1:])
        motion = max(motion, float(reach))
    return _Pairs(continued[0], continued[1], motion)


def _smooth(views: Array, width: float) -> Array:
    seen = np.isfinite(views)
    total = gaussian_filter1d(np.where(seen, views, 0), width, axis=1, mode="constant")
    share = gaussian_filter1d(seen.astype(float), width, axis=1, mode="constant")
    # Near an end the kernel is lopsided, and would move what it smooths.
    return np.asarray(np.where(share > 0.95, total, np.nan) / np.maximum(share, 0.95))


def mirror_mismatch(first: Array, second: Array, narrowest: float) -> Array:
    """For each sum of two mirrored columns: their squared difference, over what unrelated ones would have."""
    if not np.isfinite(first).any():
        return np.full(3, np.inf)
    length, mean = 2 * first.shape[1] - 1, np.nanmean(first)
    size = fft.next_fast_len(length, real=True)

    def powers(views: Array) -> Array:
        seen, values = np.isfinite(views), np.nan_to_num(views - mean)
        return np.asarray(fft.rfft(np.stack([seen, values, values**2]), size))

    a, b = powers(first), powers(second)

    def total(i: int, j: int) -> Array:
        return np.asarray(fft.irfft((a[i] * b[j]).sum(axis=0), size)[:length])

    count = np.maximum(total(0, 0), 1)
    squares = total(2, 0) + total(0, 2)
    variance = squares - (total(1, 0) + total(0, 1)) ** 2 / (2 * count)
    floor = 1e-4 * count * float(np.nanvar(first)) + 1e-300  # so that air matching air proves nothing
    mismatch = (squares - 2 * total(1, 1) + floor) / (np.maximum(variance, 0) + floor)
    return np.where(count >= narrowest * count.max() / first.shape[1], mismatch, np.inf)


def _error(first: Array, second: Array, twice_centre: int) -> float:
    """The standard error, from how much stretches of the detector disagree about the shift."""
    columns = np.arange(max(0, twice_centre - first.shape[1] + 1), min(first.shape[1], twice_centre + 1))
    a, b = first[:, columns], second[:, twice_centre - columns]
    slope = np.gradient(a + b, axis=1) / 2
    gradient, stiffness = np.nan_to_num((a - b) * slope).sum(axis=0), np.nan_to_num(slope**2).sum(axis=0)
    if not stiffness.sum() > 0:
        return np.inf
    gradient -= stiffness * gradient.sum() / stiffness.sum()
    blocks = [block.sum() for block in np.array_split(gradient, _BLOCKS)]
    return float(np.linalg.norm(blocks) / stiffness.sum())
