"""How the work is cut up: the volume into tiles that stay in the cache, and the views into blocks."""

import math
from itertools import pairwise
from typing import NamedTuple

from core.arrays import Array
from core.compute import inlined, kernel
from core.projection.geometry import Layout
from core.vectors import WIDE
from core.wide import scratch

RUN = WIDE - 1  # the cells between a vector's edges
STRETCH = 2 * WIDE - 1  # the cells between the edges in two vectors
SIDE = 16  # of a tile, in voxels
COLUMNS = SIDE * SIDE
SLICES = 20 * RUN  # the most in a tile, which then fills a third of a second cache of 1 MB
SLICES_AHEAD = 4  # fetched while a tile is read or written: the processor cannot guess such strides
# Each block turns every tile over once, and holds a turned copy of its views.
VIEWS_AT_ONCE = 128


class Tile(NamedTuple):
    bottom: int  # its first slice, row and column in the volume
    top: int
    left: int
    slices: int
    down: int
    across: int


@inlined
def cleared(size: int) -> Array:
    """Aligned zeros. Lanes past the end of the data get no weight, but must be finite."""
    room = scratch(size)
    room.fill(0)
    return room


@kernel
def tile_count(shape: tuple[int, ...]) -> int:
    return -(-shape[0] // SLICES) * -(-shape[1] // SIDE) * -(-shape[2] // SIDE)


@inlined
def tile_at(number: int, shape: tuple[int, ...]) -> Tile:
    """Tiles are numbered in reading order, with those above each other together."""
    slices, height, width = shape
    stack, layer = divmod(number, -(-slices // SLICES))
    line, place = divmod(stack, -(-width // SIDE))
    bottom, top, left = layer * SLICES, line * SIDE, place * SIDE
    return Tile(
        bottom, top, left, min(SLICES, slices - bottom), min(SIDE, height - top), min(SIDE, width - left)
    )


def view_blocks(start: int, stop: int) -> list[slice]:
    """These views in the fewest blocks, of even size."""
    count = -(-(stop - start) // VIEWS_AT_ONCE)
    edges = (start + (stop - start) * block // max(count, 1) for block in range(count + 1))
    return [slice(*ends) for ends in pairwise(edges)]


def views_for_a_thread(layout: Layout) -> int:
    """The fewest views that are worth a thread."""
    return 1 + 2_000_000 // math.prod(layout.volume_shape)
