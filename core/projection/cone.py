"""Kernels for a cone beam. Each voxel casts a box-shaped shadow on the detector (De Man and Basu, 2004).

A weight is the overlap of that box with a detector pixel, times the ray's length in the voxel. The shadows
of one column of voxels lie end to end along the rows, so their overlaps with the pixels are differences of a
running sum, read at evenly spaced places. That holds in both directions: neither has to scatter.

z and the rows are innermost, so that a column's geometry is worked out once for all its slices. Volumes are
turned that way a tile at a time, and a tile stays in the cache while all views pass.
"""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel, split
from core.projection.geometry import Layout
from core.projection.region import Window
from core.vectors import LANES, clipped, counting, interpolated, load, padded, repeated, store

_TILE = 16
_SPARE = 3 * LANES  # after a table, for what `interpolated` reads past its end
# Rounding must not carry a place out of its window.
_ONE_WINDOW, _TWO_WINDOWS = 0.999, 1.999
# The rows of the array that `_cast` fills.
_LEFT, _RIGHT, _HEIGHT, _WEIGHT = range(4)


class _Orbit(NamedTuple):
    """Lengths are in voxels, and places on the detector count from the edge of its first pixel."""

    cos: Array
    sin: Array
    radius: float
    columns_per_slope: float  # the detector's distance, in its columns
    rows_per_slope: float
    column: float  # of the ray that meets the axis at a right angle
    row: float
    level: float  # of the source, from the lower face of the first slice
    voxel: float


def forward(layout: Layout, volume: Array) -> Array:
    """(slice, y, x) to (row, view, ray)."""
    sinograms = np.empty(layout.data_shape, np.float32)
    split(_forward, layout.views, _orbit(layout), volume, slants(layout), sinograms, grain=_grain(layout))
    return sinograms


def back(layout: Layout, sinograms: Array, feldkamp: bool = False, window: Window | None = None) -> Array:
    """The adjoint of `forward`. With `feldkamp`, each voxel gets its shadow's mean over its depth squared."""
    sums = np.empty((layout.views, layout.rays, padded(layout.rows + 1)), np.float32)
    factors = np.ones((layout.rows, layout.rays), np.float32) if feldkamp else slants(layout)
    split(_sum_rows, layout.views, sinograms, factors, sums, grain=_grain(layout))
    window = window or Window.of(layout.shape)
    volume = np.empty((layout.slices, *window.shape), np.float32)
    tiles = math.prod(-(-side // _TILE) for side in window.shape)
    grain = tiles * _grain(layout) // layout.views
    split(_back, tiles, _orbit(layout), sums, layout.rows, feldkamp, window.corner, volume, grain=grain)
    return volume


def slants(layout: Layout) -> Array:
    """How much longer the ray to each (row, column) is than its shadow on the source's plane."""
    assert layout.cone and layout.source_detector
    across = (np.arange(layout.rays) - layout.centre) * layout.spacing
    up = (np.arange(layout.rows) - layout.cone.centre_row) * layout.cone.spacing
    return np.hypot(1, up[:, None] / np.hypot(across, layout.source_detector)).astype(np.float32)


def _grain(layout: Layout) -> int:
    """The fewest views that are worth a thread."""
    return 1 + 1_000_000 // math.prod(layout.volume_shape)


def _orbit(layout: Layout) -> _Orbit:
    assert layout.cone and layout.source_origin and layout.source_detector
    lengths = (
        layout.source_origin / layout.pixel_size,
        layout.source_detector / layout.spacing,
        layout.source_detector / layout.cone.spacing,
        layout.centre + 0.5,
        layout.cone.centre_row + 0.5,
        layout.cone.centre_slice + 0.5,
        layout.pixel_size,
    )
    return _Orbit(np.cos(layout.angles), np.sin(layout.angles), *map(float, lengths))


@inlined
def _cast(orbit: _Orbit, view: int, left: float, y: float, rays: int, feldkamp: bool, shadows: Array) -> None:
    """The shadows of a tile's line of voxel columns from x = `left` on, cut to the detector."""
    single = np.float32
    cos, sin, radius = single(orbit.cos[view]), single(orbit.sin[view]), single(orbit.radius)
    wide, tall = single(orbit.columns_per_slope), single(orbit.rows_per_slope)
    along, end = single(y) + radius * cos, single(rays)
    for place in range(_TILE):
        x = single(left) + single(place)
        nearness = single(1) / (radius - x * sin + single(y) * cos)
        aside = x - radius * sin
        steep = max(abs(aside), abs(along))
        width, height = wide * steep * nearness * nearness, tall * nearness
        weight = single(orbit.voxel) * np.sqrt(aside * aside + along * along) / steep
        if feldkamp:  # a box one pixel wide interpolates linearly, and a narrower one would not
            width = max(width, single(1))
            weight = (radius * nearness) ** 2 / (width * height)
        middle = single(orbit.column) + (x * cos + single(y) * sin) * wide * nearness
        shadows[_LEFT, place] = min(max(middle - width / single(2), single(0)), end)
        shadows[_RIGHT, place] = min(max(middle + width / single(2), single(0)), end)
        shadows[_HEIGHT, place], shadows[_WEIGHT, place] = height, weight


@inlined
def _share(shadows: Array, place: int, column: int) -> float:
    """The weight of one detector column in a shadow."""
    left, right = shadows[_LEFT, place], shadows[_RIGHT, place]
    overlap = min(np.float32(column + 1), right) - max(np.float32(column), left)
    return shadows[_WEIGHT, place] * max(overlap, np.float32(0))  # type: ignore[no-any-return]


@inlined
def _add_samples(
    table: Array, start: int, last: int, first: float, step: float, target: Array, at: int, count: int
) -> None:
    """Add the table's values at `count` places, `step` apart, to `target`. Past 0 and `last` it is level."""
    low, high, index = repeated(0), repeated(last), counting()
    origin, stride, lanes = repeated(first), repeated(step), repeated(LANES)
    for cell in range(at, at + count, LANES):
        places = clipped(origin + stride * index, low, high)
        if step < _ONE_WINDOW:
            values = interpolated(table, start, places, 1)
        elif step < _TWO_WINDOWS:
            values = interpolated(table, start, places, 2)
        else:
            values = interpolated(table, start, places, 0)
        store(target, cell, load(target, cell) + values)
        index = index + lanes


@kernel
def _forward(start: int, stop: int, orbit: _Orbit, volume: Array, factors: Array, sinograms: Array) -> None:
    """Views `start` to `stop`."""
    (slices, height, width), (rows, _, rays) = volume.shape, sinograms.shape
    tall, long, spaced = -(-rows // LANES) * LANES, slices + _SPARE, rows + _SPARE
    detector = np.zeros((stop - start, rays, tall), np.float32)
    sums = np.zeros((_TILE, _TILE, long), np.float32)
    edges = np.zeros((_TILE, spaced), np.float32)
    shadows, spans = np.empty((4, _TILE), np.float32), np.empty((2, _TILE), np.int64)
    for top in range(0, height, _TILE):
        for left in range(0, width, _TILE):
            down, across = min(_TILE, height - top), min(_TILE, width - left)
            for z in range(slices):
                for line in range(down):
                    for place in range(across):
                        sums[line, place, z + 1] = sums[line, place, z] + volume[z, top + line, left + place]
            for view in range(start, stop):
                for line in range(down):
                    _cast(
                        orbit,
                        view,
                        left - (width - 1) / 2,
                        (height - 1) / 2 - top - line,
                        rays,
                        False,
                        shadows,
                    )
                    # All lines are written before any is read, so that no load waits for a store.
                    for place in range(across):
                        tallness = shadows[_HEIGHT, place]
                        lowest = orbit.row - orbit.level * tallness
                        first = int(min(max(lowest, 0), rows)) // LANES * LANES
                        count = int(min(max(lowest + slices * tallness + 1, 0), rows)) - first
                        count = count if shadows[_RIGHT, place] > shadows[_LEFT, place] else 0
                        spans[0, place], spans[1, place] = first, count
                        at = place * spaced
                        for cell in range(at, at + count + LANES, LANES):
                            store(edges, cell, repeated(0))
                        table, step = (line * _TILE + place) * long, 1 / tallness
                        _add_samples(sums, table, slices, (first - lowest) * step, step, edges, at, count + 1)
                        store(edges, at + count + 1, repeated(edges[place, count]))
                    for place in range(across):
                        at, first, count = place * spaced, spans[0, place], spans[1, place]
                        for column in range(int(shadows[_LEFT, place]), math.ceil(shadows[_RIGHT, place])):
                            share = repeated(_share(shadows, place, column) * shadows[_HEIGHT, place])
                            to = ((view - start) * rays + column) * tall + first
                            for cell in range(0, count, LANES):
                                covered = load(edges, at + cell + 1) - load(edges, at + cell)
                                store(detector, to + cell, load(detector, to + cell) + share * covered)
    for view in range(start, stop):
        for block in range(0, rays, _TILE):
            for row in range(rows):
                for column in range(block, min(block + _TILE, rays)):
                    sinograms[row, view, column] = detector[view - start, column, row] * factors[row, column]


@kernel
def _sum_rows(start: int, stop: int, sinograms: Array, factors: Array, sums: Array) -> None:
    """Each view as (column, row edge): the sum of the rows before the edge."""
    rows, _, rays = sinograms.shape
    running = np.empty(_TILE, np.float32)
    for view in range(start, stop):
        for block in range(0, rays, _TILE):
            across = min(_TILE, rays - block)
            running[:] = 0
            for row in range(sums.shape[2]):
                for place in range(across):
                    sums[view, block + place, row] = running[place]
                if row < rows:
                    values, own = sinograms[row, view, block:], factors[row, block:]
                    for place in range(across):
                        running[place] += values[place] * own[place]


@kernel
def _back(
    start: int,
    stop: int,
    orbit: _Orbit,
    sums: Array,
    rows: int,
    feldkamp: bool,
    corner: tuple[float, float],
    volume: Array,
) -> None:
    """Tiles `start` to `stop`, in reading order. `corner` is the x and y of the volume's first column."""
    (slices, height, width), (views, rays, tall) = volume.shape, sums.shape
    long, spaced = (slices // LANES + 1) * LANES, tall + _SPARE
    faces = np.empty((_TILE, _TILE, long), np.float32)
    lines, shadows = np.zeros((_TILE, spaced), np.float32), np.empty((4, _TILE), np.float32)
    for tile in range(start, stop):
        top, left = tile // -(-width // _TILE) * _TILE, tile % -(-width // _TILE) * _TILE
        down, across = min(_TILE, height - top), min(_TILE, width - left)
        faces[:] = 0
        for view in range(views):
            for line in range(down):
                _cast(orbit, view, corner[0] + left, corner[1] - top - line, rays, feldkamp, shadows)
                for place in range(across):
                    lowest = orbit.row - orbit.level * shadows[_HEIGHT, place]
                    first = int(min(max(lowest - 1, 0), rows)) // LANES * LANES
                    beyond = int(min(max(lowest + slices * shadows[_HEIGHT, place] + 2, 1), rows)) + 1
                    column, at = min(int(shadows[_LEFT, place]), rays - 1), place * spaced
                    one, two = (view * rays + column) * tall, (view * rays + min(column + 1, rays - 1)) * tall
                    near, far = (
                        repeated(_share(shadows, place, column)),
                        repeated(_share(shadows, place, column + 1)),
                    )
                    for cell in range(first, beyond, LANES):
                        store(lines, at + cell, near * load(sums, one + cell) + far * load(sums, two + cell))
                    for other in range(column + 2, math.ceil(shadows[_RIGHT, place])):
                        share, one = repeated(_share(shadows, place, other)), (view * rays + other) * tall
                        for cell in range(first, beyond, LANES):
                            store(lines, at + cell, load(lines, at + cell) + share * load(sums, one + cell))
                for place in range(across):
                    if shadows[_RIGHT, place] > shadows[_LEFT, place]:
                        step, at = shadows[_HEIGHT, place], (line * _TILE + place) * long
                        lowest = orbit.row - orbit.level * step
                        _add_samples(lines, place * spaced, rows, lowest, step, faces, at, slices + 1)
        for z in range(slices):
            for line in range(down):
                for place in range(across):
                    volume[z, top + line, left + place] = faces[line, place, z + 1] - faces[line, place, z]
