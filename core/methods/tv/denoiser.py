"""Denoising by total variation, within each slice or across them too (Beck and Teboulle, 2009).

All steps are made in one sweep down the rows of a tile, each a row behind the one before, so that their
arrays stay in the cache. A tile has a halo as wide as the steps reach, so tiles change nothing in the result.
"""

import copy
import math
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import each, inlined, kernel, threads
from core.solver.problem import Problem
from core.vectors import WIDE, load_wide, repeated_wide, store
from core.wide import copy_run, over_root, scratch, where_at_most

_DUAL_STEPS = 8
_HALO = _DUAL_STEPS + 1
_RING = _DUAL_STEPS + 2  # the rows that a sweep holds
# The most slices and columns of a tile across slices, and the most columns of one within a slice.
_DEEPEST, _WIDEST_LINKED, _WIDEST = 48, 256, 2048
_FEWEST_ROWS = 64
# The lines that a sweep holds for each row and slice. The field and its look ahead have three each.
_NOISY, _IMAGE, _FIELD, _AHEAD, _LINES = 0, 1, 2, 5, 8

Bounds = tuple[float | None, float | None]


class _Limits(NamedTuple):
    """The bounds hold where the (y, x) mask `inside` is true, and elsewhere the image is `air`."""

    low: float
    high: float
    inside: Array
    air: float


class Denoiser:
    """Approaches the least ½‖x − v‖² + step Σ|∇x| within the bounds.

    `field` is the dual variable, as (direction, slice, y, x): down, right and, if `linked`, onwards.
    It has a row and a column of zeros before those of the image. Each call goes on from the last one's, so a
    few steps are enough.
    """

    def __init__(self, problem: Problem, bounds: Bounds, step: float, linked: bool) -> None:
        slices, rows, columns = problem.shape
        self.field: Array = np.zeros((3 if linked else 2, slices, rows + 1, columns + 1), np.float32)
        self.step = step
        low, high = (
            float(np.clip(missing if bound is None else problem.gain * bound + problem.offset, -1e9, 1e9))
            for bound, missing in zip(bounds, (-math.inf, math.inf), strict=True)
        )
        inside = np.full((rows, columns), True if problem.support is None else problem.support, bool)
        self._limits = _Limits(low, high, inside, float(problem.offset))

    def with_step_times(self, factor: float) -> "Denoiser":
        """A copy, which shares nothing that changes."""
        other = copy.copy(self)
        other.step, other.field = self.step * factor, self.field * np.float32(factor)
        return other

    def __call__(self, noisy: Array) -> Array:
        noisy, before = np.ascontiguousarray(noisy, np.float32), self.field
        image, after = np.empty_like(noisy), np.zeros(before.shape, np.float32)
        each(
            lambda tile: _sweep(tile, noisy, before, float(self.step), self._limits, after, image),
            _tiles(noisy.shape, len(before) == 3),
        )
        self.field = after
        return image


def _tiles(shape: tuple[int, ...], linked: bool) -> list[tuple[tuple[int, int], ...]]:
    """Each tile's (start, stop) along z, y and x. Rows are cut only to keep the threads busy."""
    slices, rows, columns = shape
    deep = math.ceil(slices / _DEEPEST) if linked else slices
    across = math.ceil(columns / (_WIDEST_LINKED if linked else _WIDEST))
    down = min(threads() // math.gcd(threads(), deep * across), max(1, rows // _FEWEST_ROWS))
    cuts = zip(shape, (deep, down, across), strict=True)
    edges = [[size * part // parts for part in range(parts + 1)] for size, parts in cuts]
    return list(product(*map(pairwise, edges)))


@kernel
def _sweep(
    tile: tuple[tuple[int, int], ...],
    noisy: Array,
    before: Array,
    radius: float,
    limits: _Limits,
    after: Array,
    image: Array,
) -> None:
    """Fill a tile of the `image`, and of the field `after` all steps.

    The ring is (row, slice, line, column). Zeros come before its first slice and each line's first column.
    """
    (front, back), (top, bottom), (left, right) = tile
    directions, linked = len(before), len(before) == 3
    reach = _HALO if linked else 0
    z0, z1 = max(front - reach, 0), min(back + reach, noisy.shape[0])
    y0, y1 = max(top - _HALO, 0), min(bottom + _HALO, noisy.shape[1])
    x0, x1 = max(left - _HALO, 0), min(right + _HALO, noisy.shape[2])
    width, pitch = x1 - x0, (-(-(x1 - x0) // WIDE) + 1) * WIDE
    plane = _LINES * pitch
    sheet = (z1 - z0 + 1) * plane
    ring, bounds, paces = scratch(_RING * sheet + WIDE), scratch(2 * _RING * pitch), scratch(pitch)
    ring[:], bounds[:], paces[:] = 0, 0, 0
    flat_noisy, flat_before, flat_after, flat_image = (
        noisy.ravel(),
        before.ravel(),
        after.ravel(),
        image.ravel(),
    )
    pace = 0.25 / directions
    paces[WIDE : WIDE + width - 1] = pace  # no gradient leads out of the last column
    for newest in range(y0, y1 + _DUAL_STEPS):
        if newest < y1:
            for x in range(width):
                at, is_inside = (
                    2 * (newest % _RING) * pitch + WIDE + x,
                    limits.inside[newest, np.uint64(x0 + x)],
                )
                bounds[np.uint64(at)] = limits.low if is_inside else limits.air
                bounds[np.uint64(at + pitch)] = limits.high if is_inside else limits.air
            for z in range(z0, z1):
                at = newest % _RING * sheet + (z - z0 + 1) * plane + WIDE
                copy_run(
                    flat_noisy,
                    (z * noisy.shape[1] + newest) * noisy.shape[2] + x0,
                    ring,
                    at + _NOISY * pitch,
                    width,
                )
                for axis in range(directions):
                    source = _place(before.shape, axis, z, newest, x0)
                    copy_run(flat_before, source, ring, at + (_FIELD + axis) * pitch, width)
                    copy_run(flat_before, source, ring, at + (_AHEAD + axis) * pitch, width)
        for count in range(_DUAL_STEPS + 1):
            row, needed = newest - count, _DUAL_STEPS - count if linked else 0
            first, stop = max(front - needed, z0) - z0 + 1, min(back + needed, z1) - z0 + 1
            here, above = row % _RING * sheet, (row - 1) % _RING * sheet
            if y0 <= row < y1:
                for z in range(first, stop):
                    at = 2 * (row % _RING) * pitch
                    _clean(ring, here + z * plane, above + z * plane, pitch, linked, bounds, at)
            if y0 < row <= y1 and count < _DUAL_STEPS:
                # The image comes from the look ahead, so the last one must be the field itself.
                momentum = count / (count + 3) if count < _DUAL_STEPS - 1 else 0.0
                for z in range(first, stop):
                    at = above + z * plane
                    below, behind = here + z * plane if row < y1 else at, at + plane if z + 1 < stop else at
                    _ascend(ring, at, below, behind, pitch, linked, pace, paces, radius, momentum)
        row = newest - _DUAL_STEPS
        if top <= row < bottom:
            for z in range(front, back):
                at = row % _RING * sheet + (z - z0 + 1) * plane + WIDE + left - x0
                to = (z * image.shape[1] + row) * image.shape[2] + left
                copy_run(ring, at + _IMAGE * pitch, flat_image, to, right - left)
                for axis in range(directions):
                    to = _place(after.shape, axis, z, row, left)
                    copy_run(ring, at + (_FIELD + axis) * pitch, flat_after, to, right - left)


@inlined
def _place(shape: tuple[int, ...], axis: int, z: int, y: int, x: int) -> int:
    _, slices, rows, columns = shape
    return ((axis * slices + z) * rows + y + 1) * columns + x + 1


@inlined
def _clean(ring: Array, at: int, above: int, pitch: int, linked: bool, bounds: Array, own: int) -> None:
    """The image's line: the noisy one plus the divergence of the look ahead, within its `own` bounds."""
    down, right, onwards = _AHEAD * pitch, (_AHEAD + 1) * pitch, (_AHEAD + 2) * pitch
    for x in range(WIDE, pitch, WIDE):
        value = load_wide(ring, at + _NOISY * pitch + x)
        value = value + load_wide(ring, at + down + x) - load_wide(ring, above + down + x)
        value = value + (load_wide(ring, at + right + x) - load_wide(ring, at + right + x - 1))
        if linked:
            value = (
                value + load_wide(ring, at + onwards + x) - load_wide(ring, at - _LINES * pitch + onwards + x)
            )
        low, high = load_wide(bounds, own + x), load_wide(bounds, own + pitch + x)
        # Not `clipped`, which would hide a NaN.
        value = where_at_most(high, value, high, where_at_most(value, low, low, value))
        store(ring, at + _IMAGE * pitch + x, value)


@inlined
def _ascend(
    ring: Array,
    at: int,
    below: int,
    behind: int,
    pitch: int,
    linked: bool,
    pace: float,
    paces: Array,
    radius: float,
    momentum: float,
) -> None:
    """One projected gradient step from a line's look ahead to its new field, and on to the new look ahead."""
    image, ahead, step, one = _IMAGE * pitch, at + _AHEAD * pitch, repeated_wide(pace), repeated_wide(1)
    for x in range(WIDE, pitch, WIDE):
        here, onwards = load_wide(ring, at + image + x), repeated_wide(0)
        down = load_wide(ring, ahead + x) + step * (load_wide(ring, below + image + x) - here)
        rise = load_wide(ring, at + image + x + 1) - here
        right = load_wide(ring, ahead + pitch + x) + load_wide(paces, x) * rise
        if linked:
            onwards = load_wide(ring, ahead + 2 * pitch + x) + step * (
                load_wide(ring, behind + image + x) - here
            )
        shrink = over_root(repeated_wide(radius), down * down + right * right + onwards * onwards)
        shrink = where_at_most(shrink, one, shrink, one)
        for axis, value in enumerate((down, right, onwards)):
            if axis < 2 or linked:
                new, field = value * shrink, at + (_FIELD + axis) * pitch + x
                store(
                    ring,
                    ahead + axis * pitch + x,
                    new + repeated_wide(momentum) * (new - load_wide(ring, field)),
                )
                store(ring, field, new)
