"""The outline of a sample in air, from its shadows.

A limited arc leaves two sides of the sample unseen, and a fit that starts flat smears the sample out
through them. Starting from the roundest outline that casts the measured shadows avoids that. It is only a
start: the data can move it. A slab has one outline for all its slices.
"""

import numpy as np
from scipy.ndimage import median_filter

from core.arrays import Array
from core.solver.problem import Problem

_DIRECTIONS = (np.arange(180) + 0.5) * (2 * np.pi / 180)
# A shadow is where a view is above this share of its peak, and clear of the noise.
_SHADOW = 0.04
_NOISE_MARGIN = 3.0


def flat_image(problem: Problem, inside: Array | None) -> Array:
    """Fit a flat (slice, y, x) image, with air outside the (y, x) mask `inside` if there is one."""
    if inside is None:
        return np.full(problem.shape, problem.level, np.float32)
    shadow = problem.projector.forward(inside := np.broadcast_to(inside, problem.shape))
    weighted = problem.weigh(shadow)
    height = np.sum(weighted * _above_air(problem), dtype=float) / (
        np.sum(weighted * shadow, dtype=float) or 1
    )
    return np.asarray(problem.offset + height * inside, np.float32)


def likely_support(problem: Problem) -> Array | None:
    """Mask, as (y, x), the pixels inside both the outline and the user's support, where those exist."""
    inside = _outline(problem)
    if inside is None or problem.support is None:
        return problem.support if inside is None else inside
    return np.asarray(inside & problem.support)


def _above_air(problem: Problem) -> Array:
    return np.asarray(problem.data - np.float32(problem.offset) * problem.chords)


def _outline(problem: Problem) -> Array | None:
    views = median_filter(_above_air(problem).mean(axis=0), (1, 5))
    level = np.maximum(_SHADOW * views.max(axis=1, keepdims=True), _NOISE_MARGIN * problem.noise)
    shadow, view = views > level, np.arange(len(views))
    first, last = shadow.argmax(axis=1), shadow.shape[1] - 1 - shadow[:, ::-1].argmax(axis=1)
    # Air must show beyond both edges, on rays with a long way through the image.
    long = np.pad(problem.chords.max(axis=0) > 0.25 * min(problem.layout.shape), ((0, 0), (2, 2)))
    clear = shadow.any(axis=1) & long[view, first] & long[view, last + 4]
    if clear.mean() < 0.6 or clear.sum() < 3:
        return None
    # Each edge is a tangent to the sample: its outward direction, and its distance from the axis.
    angles, offsets = problem.layout.lines()
    view, first, last = view[clear], first[clear], last[clear]
    outward = np.concatenate([angles[view, last], angles[view, first] + np.pi])
    distance = np.concatenate([offsets[view, last], -offsets[view, first]]) + 0.5
    circle = np.column_stack([np.cos(outward), np.sin(outward), np.ones_like(outward)])
    centre = np.linalg.lstsq(circle, distance, rcond=1e-2)[0][:2]
    radius = np.interp(_DIRECTIONS, outward, distance - circle[:, :2] @ centre, period=2 * np.pi)
    cos, sin = np.cos(_DIRECTIONS), np.sin(_DIRECTIONS)
    rows, columns = problem.layout.shape
    y, x = (rows - 1) / 2 - np.arange(rows)[:, None], np.arange(columns) - (columns - 1) / 2
    ends = (radius + cos * centre[0] + sin * (centre[1] - y)) / cos
    inside = (x >= ends[:, cos < 0].max(axis=1, keepdims=True)) & (
        x <= ends[:, cos > 0].min(axis=1, keepdims=True)
    )
    return inside if inside.any() else None
