"""Where the voxel columns of a tile fall on the detector. Both directions use it, so that they match."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import inlined
from core.projection.cone.orbit import Orbit
from core.projection.cone.tiles import COLUMNS, Tile, cleared

TAPS = 3  # how many detector columns a pass takes for each shadow; wider shadows take several passes
_NEAREST = 1e-3  # in voxels; a margin may reach the source, and places on the detector must stay numbers
# Where each quantity starts in the table, which has a value of it for each of the tile's columns.
_X, _Y, _LEFT, _RIGHT, _WEIGHT, STEP, SHARES = range(0, 7 * COLUMNS, COLUMNS)


class Shadow(NamedTuple):
    """Of a whole tile."""

    first: int  # detector column
    last: int  # the last detector column in which a voxel's shadow begins
    taps: int  # the most detector columns that a voxel's shadow touches; 0 if all miss the detector
    shortest: float  # height of a voxel's shadow, in rows
    tallest: float


@inlined
def empty_tables() -> tuple[Array, Array]:
    """The table, and room for the detector column in which each shadow begins."""
    return cleared(SHARES + TAPS * COLUMNS), cleared(COLUMNS).view(np.int32)


@inlined
def place(tile: Tile, corner: tuple[float, float], table: Array) -> None:
    """Enter the tile's columns in reading order. `corner` is the x and y of the volume's first."""
    count = tile.down * tile.across
    for line in range(tile.down):
        for along in range(tile.across):
            table[_X + line * tile.across + along] = corner[0] + tile.left + along
            table[_Y + line * tile.across + along] = corner[1] - tile.top - line
    # The loops below then have a fixed length, which makes them whole vectors.
    for spare in range(count, COLUMNS):
        table[_X + spare], table[_Y + spare] = table[_X], table[_Y]


@inlined
def cast(
    orbit: Orbit, view: int, tile: Tile, rays: int, feldkamp: bool, by_rows: bool, table: Array, starts: Array
) -> Shadow:
    """Fill in the shadows in one view, cut to the detector.

    The step is a slice's height in rows or, `by_rows`, a row's height in slices.
    """
    single, whole = np.float32, np.int32
    cos, sin, radius = single(orbit.cos[view]), single(orbit.sin[view]), single(orbit.radius[view])
    wide, tall = single(orbit.columns_per_slope[view]), single(orbit.rows_per_slope[view])
    centre, end, flat = single(orbit.column[view]), single(rays), single(1 / orbit.rows_per_slope[view])
    first, last, taps = whole(rays), whole(0), whole(0)
    for column in range(COLUMNS):
        x, y = table[_X + column], table[_Y + column]
        depth = max(radius - x * sin + y * cos, single(_NEAREST))
        nearness = single(1) / depth
        aside, along = x - radius * sin, y + radius * cos
        steep = max(abs(aside), abs(along))
        width, height = wide * steep * nearness * nearness, tall * nearness
        if feldkamp:  # a box one pixel wide interpolates linearly, and a narrower one would not
            width = max(width, single(1))
            weight = (radius * nearness) ** 2 / (width * height)
        else:
            weight = np.sqrt(aside * aside + along * along) / steep
        middle = centre + (x * cos + y * sin) * wide * nearness
        left = min(max(middle - width / single(2), single(0)), end)
        right = min(max(middle + width / single(2), single(0)), end)
        table[_LEFT + column], table[_RIGHT + column] = left, right
        table[_WEIGHT + column] = weight * height if by_rows else weight
        table[STEP + column] = depth * flat if by_rows else height
        start = starts[column] = whole(left)
        first, last = min(first, start), max(last, start)
        taps = max(taps, whole(whole(np.ceil(right)) - start))
    # The depth is linear in x and y, so its extremes are at the corners.
    depth = radius - table[_X] * sin + table[_Y] * cos
    sideways, downwards = -sin * (tile.across - 1), -cos * (tile.down - 1)
    far, near = depth + max(sideways, 0) + max(downwards, 0), depth + min(sideways, 0) + min(downwards, 0)
    shortest, tallest = tall / max(far, _NEAREST), tall / max(near, _NEAREST)
    return Shadow(int(first), int(last), int(taps), float(shortest), float(tallest))


@inlined
def share(tap: int, table: Array, starts: Array) -> None:
    """Fill in each shadow's weights in `TAPS` detector columns, from its `tap`th on."""
    single = np.float32
    for column in range(COLUMNS):
        left, right, weight = table[_LEFT + column], table[_RIGHT + column], table[_WEIGHT + column]
        edge = single(starts[column]) + single(tap)
        for other in range(TAPS):
            overlap = min(edge + single(other + 1), right) - max(edge + single(other), left)
            table[SHARES + other * COLUMNS + column] = weight * max(overlap, single(0))


@inlined
def reach(origin: float, low: float, high: float, least: float, most: float, cells: int) -> tuple[int, int]:
    """The edges, of so many cells, around origin + (`low` to `high`) × (`least` to `most`)."""
    start, stop = origin + min(low * least, low * most), origin + max(high * least, high * most)
    return int(min(max(start, 0), cells)), math.ceil(min(max(stop, 0), cells))


@inlined
def glance(orbit: Orbit, view: int, tile: Tile, table: Array) -> tuple[int, float]:
    """The detector column of the tile's middle, and the height of a shadow there: enough to fetch ahead."""
    x, y = table[_X] + (tile.across - 1) / 2, table[_Y] - (tile.down - 1) / 2
    cos, sin = orbit.cos[view], orbit.sin[view]
    nearness = 1 / (orbit.radius[view] - x * sin + y * cos)
    column = orbit.column[view] + (x * cos + y * sin) * orbit.columns_per_slope[view] * nearness
    return int(column), orbit.rows_per_slope[view] * nearness
