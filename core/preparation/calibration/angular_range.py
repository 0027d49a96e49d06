"""How far a scan turns, as its views show it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from core.arrays import Array
from core.preparation.calibration import thresholds
from core.preparation.calibration.closure import Closure, find_closure, stride
from core.preparation.calibration.opposites import centre_from_opposites
from core.projection import Layout


@dataclass(frozen=True)
class Turn:
    """How far evenly spaced views seem to turn, and whether the last of them is at that angle."""

    degrees: int
    endpoint: bool


def most_varying(sinograms: list[Array]) -> Array:
    """Choose the (view, ray) sinogram that changes most as the object turns."""
    step = max(1, len(sinograms[0]) // 64)
    return max(sinograms, key=lambda each: gaussian_filter1d(each[::step], 2, axis=1).var(axis=0).sum())


def turn_shown(sinogram: Array, layout: Layout) -> Turn | None:
    """Tell the range from the views alone, if they end where they began or at its opposite."""
    return (
        turn_of_closures(sinogram, layout, find_closures(sinogram)) if changes_with_angle(sinogram) else None
    )


def even_step(angles: Array) -> float | None:
    """Give the step in radians, if the views keep to one near both ends and never turn back."""
    steps = np.diff(angles)
    usual, reach = float(np.median(steps)), 1 + stride(len(angles))
    at_ends = np.concatenate([steps[:reach], steps[-reach:]])
    is_even = (steps * usual > 0).all() and np.abs(at_ends - usual).max() < 0.1 * abs(usual)
    return abs(usual) if is_even and abs(usual) < np.pi / 6 else None


def changes_with_angle(sinogram: Array) -> bool:
    """Whether the views differ at all. Those of a centred, round object say nothing of their angles."""
    sample = gaussian_filter1d(sinogram[:: max(1, len(sinogram) // 64)], sinogram.shape[1] / 40, axis=1)
    sample -= sample.mean(axis=1, keepdims=True)
    return bool(sample.var(axis=0).mean() > thresholds.MOVING_SHADOW * sample.var())


def find_closures(sinogram: Array) -> dict[int, Closure]:
    """Find the closure after a full turn and after half of one, by those degrees."""
    return {360: find_closure(sinogram, mirrored=False), 180: find_closure(sinogram, mirrored=True)}


def turn_of_closures(sinogram: Array, layout: Layout, closures: dict[int, Closure]) -> Turn | None:
    """Tell the range from the outcome of `find_closures`, if that is clear."""
    full, half = closures[360], closures[180]
    if half.gap is None and (full.gap is not None or (layout.is_fan and not full.is_open)):
        # A symmetric object repeats itself sooner, but does not show its mirror image half way there.
        gap, worst = (1.0, 0.03) if full.gap is None else (full.gap, 0.25)
        angles = 2 * np.pi * np.arange(len(sinogram)) / (len(sinogram) - 1 + gap)
        moving = (sinogram - sinogram.mean(axis=0)) / np.ptp(sinogram)
        for sign in (1, -1) if layout.is_fan else (1,):
            matched = centre_from_opposites(moving, replace(layout, angles=sign * angles))
            if matched and matched[1] < worst:
                return Turn(360, gap < 0.5)
    if half.gap is not None and full.is_open and not layout.is_fan:
        return Turn(180, half.gap < 0.5)
    return None
