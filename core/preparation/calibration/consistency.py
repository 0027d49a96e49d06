"""What must be equal in a scan's projections, if the rotation axis is where it is taken to be.

Each condition gives two arrays for a centre and a tilt, as (height, anything), which agree at the true ones.
"""

from collections.abc import Callable

import numpy as np

from core.arrays import Array
from core.preparation.calibration import thresholds
from core.preparation.survey import Survey
from core.projection.coverage import arc, view_shares

Sides = Callable[[float, float], tuple[Array, Array]]

_PAIRS = 12
_APART = np.pi / 2


def mirror_images(survey: Survey) -> tuple[Array, Array] | None:
    """Two images that are each other's reflection in the axis, if the scan has any.

    The mean over a full turn is the projection of a solid of revolution, so it is its own, even in a cone.
    """
    angles = survey.layout.angles
    shares = view_shares(angles, 2 * np.pi)
    if arc(angles, 2 * np.pi)[1] == 2 * np.pi and shares.max() < thresholds.FULL_TURN_STEP:
        mean = np.tensordot((shares / shares.sum()).astype(np.float32), survey.images, 1)
        return mean, mean
    if survey.layout.is_fan:
        return None
    misses = np.abs((angles[:, None] - angles) % (2 * np.pi) - np.pi)
    first, second = np.unravel_index(misses.argmin(), misses.shape)
    if misses[first, second] > thresholds.OPPOSITE_VIEWS:
        return None
    # Each is carried half of the way to the other's opposite, along the line through its nearest neighbour.
    meeting = float(angles[first] - _turn(angles[first] - angles[second] - np.pi) / 2)
    return _carried(survey, int(first), meeting), _carried(survey, int(second), meeting + np.pi)


def mirrored(survey: Survey, images: tuple[Array, Array], blur: float) -> Sides:
    """The slopes of these images on either side of the axis. An uneven beam hardly shows in slopes."""
    first, second = (survey.blurred(image, blur) for image in images)
    tall, wide = (
        max(side, min(blur, extent / 16))
        for side, extent in zip(survey.pixel, map(np.ptp, (survey.heights, survey.columns)), strict=True)
    )
    up = np.arange(survey.heights[0], survey.heights[-1], tall)[:, None]
    half = survey.layout.rays / 2
    across = np.arange(0 if images[0] is images[1] else -half, half, wide)

    def slopes(values: Array) -> Array:
        return np.hstack([np.diff(values, axis=0) / tall, np.diff(values[1:], axis=1) / wide])

    return lambda centre, tilt: (
        slopes(survey.upright(first, centre, tilt, up, across)),
        slopes(survey.upright(second, centre, tilt, up, -across)),
    )


def shared_planes(survey: Survey, blur: float, sign: int = 1) -> Sides | None:
    """Integrals over planes that hold the rays of two views, for angles of this sign.

    Take a plane through two places of the source. Each view's line integrals in it, over the cosine of their
    angle to the normal of the line between the two, have the same sum. In a parallel beam that is the mass
    of a slice. It holds on any arc, but only if the object is no wider than the detector.
    """
    layout = survey.layout
    focus = layout.source_detector / layout.spacing if layout.source_detector else np.inf
    apart = min(_APART, 2 * np.arctan(1.2 * focus / layout.rays))  # keeps that line off the object
    turns = _turn(layout.angles - layout.angles[:, None])
    pairs = [(one, int(np.abs(turns[one] - apart).argmin())) for one in np.argsort(layout.angles)]
    pairs = [pair for pair in pairs if 0.5 * apart < turns[pair] < 1.1 * apart]
    if len(pairs) < 3:
        return None
    pairs = pairs[:: -(-len(pairs) // _PAIRS)]
    images = {view: survey.blurred(survey.images[view], blur) for pair in pairs for view in pair}
    step = max(survey.pixel[0], min(blur, np.ptp(survey.heights) / 16))
    levels = np.arange(survey.heights[0], survey.heights[-1], step)[:, None]
    inside = survey.columns[np.isfinite(images[pairs[0][0]]).any(axis=0)][
        2 : -2 : max(1, int(blur / survey.pixel[1]))
    ]

    def integrals(view: int, to_normal: float, centre: float, tilt: float) -> Array:
        # The samples stay on the detector's columns, so that none runs off its sides.
        radians = np.deg2rad(tilt)
        slope = sign * np.tan(to_normal) / focus
        rise = slope * levels if layout.cone else 0 * levels
        stretch = np.cos(radians) - rise * np.sin(radians)
        across = (inside - centre - levels * np.sin(radians)) / stretch
        up = levels - rise * across
        length = np.sqrt(1 + (across**2 + (up**2 if layout.cone else 0)) / focus**2)
        values = survey.upright(images[view], centre, tilt, up, across)
        return np.asarray(np.diff((values / (length * stretch * (1 - slope * across))).mean(axis=1)))

    def sides(centre: float, tilt: float) -> tuple[Array, Array]:
        return (
            np.column_stack([integrals(one, turns[one, two] / 2, centre, tilt) for one, two in pairs]),
            np.column_stack([integrals(two, -turns[one, two] / 2, centre, tilt) for one, two in pairs]),
        )

    return sides


def mismatch(sides: Sides, centre: float, tilt: float) -> float:
    """0 where the two sides agree, and 1 where they are unrelated."""
    first, second = sides(centre, tilt)
    seen = np.isfinite(first + second)
    total = float(np.sum(first[seen] ** 2 + second[seen] ** 2))
    return float(np.sum((first - second)[seen] ** 2)) / total if total > 0 else 1.0


def _carried(survey: Survey, view: int, angle: float) -> Array:
    steps = _turn(survey.layout.angles - survey.layout.angles[view])
    steps[np.abs(steps) < 1e-6] = np.inf
    other = int(np.abs(steps).argmin())
    share = float(np.clip(_turn(angle - survey.layout.angles[view]) / steps[other], -1, 1))
    return np.asarray((1 - share) * survey.images[view] + share * survey.images[other])


def _turn(angle: Array | float) -> Array:
    """The same direction, between −π and π."""
    return np.asarray((angle + np.pi) % (2 * np.pi) - np.pi)
