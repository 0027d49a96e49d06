"""Which directions a scan covers, and how often."""

import numpy as np

from core.arrays import Array
from core.projection import Layout

# A gap this many times the usual step between views is missing data, not a wide step.
_GAP = 4.0
_SAME_ANGLE = 1e-6
_NARROW_ARC = np.deg2rad(100)


def view_shares(angles: Array, period: float) -> Array:
    """Measure the arc that each view stands for, on a circle of `period`. All are in radians.

    Views at one angle share theirs.
    """
    order, after, step = _gaps(angles, period)
    after = np.where(after > _GAP * step, step, after)
    # Views at one angle lie side by side in `order`, perhaps across its end.
    group = np.cumsum(np.roll(after, 1) > _SAME_ANGLE)
    group[group == 0] = group[-1]
    arcs = np.bincount(group, (after + np.roll(after, 1)) / 2) / np.maximum(np.bincount(group), 1)
    shares = np.empty(len(angles))
    shares[order] = arcs[group]
    return shares


def arc(angles: Array, period: float) -> tuple[float, float]:
    """Find where the covered arc starts, and its length, in radians; `period` if no gap is missing data."""
    order, after, step = _gaps(angles, period)
    widest = int(np.argmax(after))
    if after[widest] <= _GAP * step:
        return 0.0, period
    return float(angles[order[(widest + 1) % len(order)]] - step / 2), float(period - after[widest] + step)


def is_all_round(layout: Layout) -> bool:
    """Whether views come from all sides, with no wedge of directions missing."""
    return arc(layout.angles, np.pi)[1] == np.pi


def is_narrow(layout: Layout) -> bool:
    """Whether so many directions are missing that the data leave the large shapes open, too."""
    return bool(arc(layout.angles, np.pi)[1] < _NARROW_ARC)


def ray_shares(layout: Layout) -> Array:
    """Measure the arc, in radians, that each (view, ray) stands for. A line seen twice counts half each."""
    start, length = arc(layout.angles, 2 * np.pi)
    full_turn = length == 2 * np.pi
    if not layout.is_fan and not (full_turn and _lopsided(layout)):
        return view_shares(layout.angles, np.pi)[:, None]
    # Each line is shared with the ray that runs along it the other way, by weights that fade smoothly
    # towards the ends of the arc and of the detector. This generalises Parker's weights.
    position = np.arange(layout.rays) - layout.centre
    tilt = layout.angles[0] - layout.lines()[0][0]

    def presence(angle: Array, position: Array) -> Array:
        along = (angle - start) % (2 * np.pi)
        turning = np.ones_like(along) if full_turn else _fade(np.minimum(along, length - along) / 0.3)
        to_end = np.minimum(position + layout.centre + 0.5, layout.rays - 0.5 - layout.centre - position)
        return turning * _fade(to_end / (0.1 * layout.rays)) if _lopsided(layout) else turning

    own = presence(layout.angles[:, None], position) + 1e-12
    opposite = presence(layout.angles[:, None] + np.pi - 2 * tilt, -position)
    return np.asarray(view_shares(layout.angles, 2 * np.pi)[:, None] * own / (own + opposite))


def _lopsided(layout: Layout) -> bool:
    """Whether one side of the detector sees much that the other does not."""
    return abs(layout.centre - (layout.rays - 1) / 2) > 0.05 * layout.rays


def _fade(distance: Array) -> Array:
    return np.asarray(np.sin(np.pi / 2 * np.clip(distance, 0, 1)) ** 2)


def _gaps(angles: Array, period: float) -> tuple[Array, Array, float]:
    """The views in order round the circle, the gap after each, and the usual gap."""
    wrapped = angles % period
    order = np.argsort(wrapped, kind="stable")
    after = np.diff(wrapped[order], append=wrapped[order[0]] + period)
    steps = np.sort(after[after > _SAME_ANGLE])
    steps = steps[:-1] if len(steps) > 1 else steps
    # The step in which a random covered direction falls, so that tight clusters of views do not set it.
    usual = steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2)]
    return order, after, float(usual)
