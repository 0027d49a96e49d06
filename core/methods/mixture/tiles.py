"""A volume as tiles of overlapping patches, and their results blended into one volume again.

The volume is mirrored beyond its faces. Tiles do not depend on the number of threads, so neither do the sums.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import each, kernel, threads
from core.methods.mixture.patches import Patches, window
from core.vectors import LANES

_PATCHES_PER_TILE = 2048
_CACHE_LINE = 16  # voxels
_TILES_PER_THREAD = 16  # at a time, which bounds the memory


class _Span(NamedTuple):
    """A tile along one axis of the volume."""

    sources: Array  # the voxel that each of its places shows
    inside: int  # its first place that is no mirror image
    weights: Array  # from there on, for as long as it is inside: one over the sum of the windows


def blended(
    filtered: Callable[[Array], Array],
    volume: Array,
    axes: tuple[int, int, int],
    patches: Patches,
    shifts: Sequence[int],
) -> Array:
    """Blend the sums of windowed patches that `filtered` gives for each tile.

    A tile's axes are the volume's `axes`, and its lines have room for a vector at their last patch.
    """
    volume, order = np.ascontiguousarray(volume, np.float32), tuple(np.argsort(axes))
    sizes, sides, strides = [volume.shape[axis] for axis in axes], patches.shape, patches.strides
    before = [side - stride + shift for side, stride, shift in zip(sides, strides, shifts, strict=True)]
    counts = [
        -(-(ahead + size) // stride) for ahead, size, stride in zip(before, sizes, strides, strict=True)
    ]
    parts, spare = _parts(counts, sides[0] > 1 or axes[0] == 2), (0, 0, LANES - sides[2])
    spans = list(map(_spans, sizes, sides, strides, before, counts, parts, spare))

    def work(tile: tuple[_Span, ...]) -> Array:
        values = np.empty([len(span.sources) for span in tile], np.float32)
        steps = tuple(values.strides[axis] // values.itemsize for axis in order)
        z, y, x = (tile[axis].sources for axis in order)
        _gather(volume, z, y, x, steps, values.ravel())
        return filtered(values)

    total, tiles = np.zeros_like(volume), list(product(*spans))
    at_once = _TILES_PER_THREAD * threads() if threads() > 1 else 1
    for start in range(0, len(tiles), at_once):
        some = tiles[start : start + at_once]
        for tile, sums in zip(some, each(work, some), strict=True):
            z, y, x = own = [tile[axis] for axis in order]
            steps = tuple(sums.strides[axis] // sums.itemsize for axis in order)
            first = sum(span.inside * step for span, step in zip(own, steps, strict=True))
            corner = tuple(span.sources[span.inside] for span in own)
            _add(sums.ravel()[first:], steps, z.weights, y.weights, x.weights, corner, total)
    return total


def _parts(counts: list[int], is_deep: bool) -> tuple[int, int, int]:
    """Into how many tiles each axis is cut.

    A tile `is_deep` if its patches are, or if its planes share the lines of the cache.
    """
    area = _PATCHES_PER_TILE // (min(counts[0], _CACHE_LINE) if is_deep else 1)
    down = math.ceil(counts[1] / max(math.isqrt(area), area // counts[2]))
    across = math.ceil(counts[2] / (area // math.ceil(counts[1] / down)))
    planes = _PATCHES_PER_TILE // (math.ceil(counts[1] / down) * math.ceil(counts[2] / across))
    return math.ceil(counts[0] / planes), down, across


def _spans(size: int, side: int, stride: int, before: int, count: int, parts: int, spare: int) -> list[_Span]:
    """Cut an axis with `count` patches, the first of which starts so far `before` it."""
    whole = (count - 1) * stride + side + spare
    sources = np.pad(np.arange(size), (before, whole - before - size), "symmetric")
    weights = np.resize(1 / window(side).reshape(-1, stride).sum(axis=0), whole).astype(np.float32)
    spans = []
    for first, stop in pairwise(count * part // parts for part in range(parts + 1)):
        start, end = first * stride, (stop - 1) * stride + side
        inside = max(start, before)
        spans.append(
            _Span(sources[start : end + spare], inside - start, weights[inside : min(end, before + size)])
        )
    return spans


@kernel
def _gather(
    volume: Array, slices: Array, rows: Array, columns: Array, steps: tuple[int, ...], tile: Array
) -> None:
    for z in range(len(slices)):
        for y in range(len(rows)):
            plane, row, at = np.uint64(slices[z]), np.uint64(rows[y]), z * steps[0] + y * steps[1]
            for x in range(len(columns)):
                tile[np.uint64(at + x * steps[2])] = volume[plane, row, np.uint64(columns[x])]


@kernel
def _add(
    tile: Array,
    steps: tuple[int, ...],
    deep: Array,
    down: Array,
    across: Array,
    corner: tuple[int, ...],
    total: Array,
) -> None:
    for z in range(len(deep)):
        for y in range(len(down)):
            plane, row, at = np.uint64(corner[0] + z), np.uint64(corner[1] + y), z * steps[0] + y * steps[1]
            weight = deep[z] * down[y]
            for x in range(len(across)):
                total[plane, row, np.uint64(corner[2] + x)] += (
                    weight * across[x] * tile[np.uint64(at + x * steps[2])]
                )
