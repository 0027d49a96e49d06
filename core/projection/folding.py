"""One square slice as a vector of its eight mirror images.

With evenly spaced views, most rays are mirror images or quarter turns of one another. A ray through the
mirrored slice is the mirrored ray through the slice, so one look-up of `stacks` serves up to eight rays.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import each, kernel, plus_times, split
from core.projection import stacks, tracing
from core.vectors import LANES, load, store

# Rays are taken as one if they are less than this many pixels apart all along.
_SAME = 1e-3
# A look-up in a vector costs this many plain ones, and its tables as much as this many views.
_VECTOR_COST, _TABLE_COST = 1.6, 9
_BLOCK = 64  # strips
_SPARE = 16  # lines of a power of two would compete for the same places in the cache


class Block(NamedTuple):
    """The folded rays that meet the strips from `start` to `stop`. Their targets count within `which`."""

    start: int
    stop: int
    which: Array
    rays: tracing.Rays


class Folded(NamedTuple):
    slots: Array  # each ray's place among the flattened (folded ray, lane)
    size: int
    blocks: list[Block]

    @property
    def nbytes(self) -> int:
        return self.slots.nbytes + sum(a.nbytes for block in self.blocks for a in (block.which, *block.rays))


def fold(lines: tracing.Lines, shape: tuple[int, int], pixel_size: float) -> Folded | None:
    """None unless so many rays are alike that it saves time."""
    side, count = shape[0], len(lines.offset)
    affordable = (count - _TABLE_COST * side) / _VECTOR_COST
    if shape[1] != side or LANES * affordable < count:
        return None
    # Which strip a ray on a border belongs to does not survive a mirror.
    is_straight = np.abs(lines.along) * side < 1
    sign = np.where(lines.offset < 0, -1, 1)
    flips = [(sign * part < 0) & ~is_straight for part in (lines.across, lines.along)]
    across, along, offset = (np.where(is_straight, part, np.abs(part)) for part in lines[1:])
    # The odd shift keeps round numbers away from the edges of the bins.
    slopes, places = (np.floor(part / _SAME + 0.37).astype(np.int64) for part in (along * side, offset))
    keys = np.where(is_straight, -1 - np.arange(count), (slopes << 32) + places)
    _, leaders, groups = np.unique(keys, return_index=True, return_inverse=True)
    if len(leaders) > affordable:
        return None
    across, along, offset = across[leaders], along[leaders], offset[leaders]

    def block(start: int) -> Block:
        stop = min(start + _BLOCK, side)
        shifted = offset - across * (start + stop - side) / 2
        rays = tracing.tabulate(
            np.arange(len(leaders)), across, along, shifted, (stop - start, side), pixel_size
        )
        return Block(start, stop, rays.target, rays._replace(target=np.arange(len(rays.target))))

    slots = LANES * groups + 4 * lines.is_flat + 2 * flips[0] + flips[1]
    return Folded(slots, len(leaders), [block(start) for start in range(0, side, _BLOCK)])


def forward(folded: Folded, image: Array, sinogram: Array) -> None:
    side = len(image)
    columns = np.empty((side, side), np.float32)
    split(stacks.transpose, side, image, columns, grain=256)

    def integrate(block: Block) -> Array:
        mirrored = np.empty((block.stop - block.start + 2, side, LANES), np.float32)
        _mirror(columns, image, block.start, mirrored)
        part = np.zeros((len(block.which), LANES), np.float32)
        stacks.integrate(block.rays, mirrored, part)
        return part

    values = np.zeros((folded.size, LANES), np.float32)
    for block, part in zip(folded.blocks, each(integrate, folded.blocks), strict=True):
        _add_rows(part, block.which, values)
    np.take(values.ravel(), folded.slots, out=sinogram.ravel(), mode="clip")


def back(folded: Folded, sinogram: Array, image: Array) -> None:
    side = len(image)
    values = np.zeros((folded.size, LANES), np.float32)
    _add_values(sinogram.ravel(), folded.slots, values.ravel())
    # Blocks write at the same time, so each mirror across the strips has its own plane.
    planes = np.empty((4, side, side), np.float32)

    def scatter(block: Block) -> None:
        mirrored = np.zeros((block.stop - block.start + 2, side, LANES), np.float32)
        stacks.scatter(block.rays, values.take(block.which, axis=0), mirrored)
        _unmirror(mirrored, block.start, planes)

    each(scatter, folded.blocks)
    plus_times(planes[0], 1, planes[1], planes[0])
    split(_from_planes, side, planes, image, grain=256)


@kernel
def _mirror(columns: Array, rows: Array, start: int, mirrored: Array) -> None:
    """The lanes: columns from the left and the right, rows from the bottom and the top, each both ways."""
    side = len(rows)
    lines = np.empty((LANES, side + _SPARE), np.float32)
    mirrored[0] = mirrored[-1] = 0
    for strip in range(len(mirrored) - 2):
        near, far = start + strip, side - 1 - start - strip
        for plane, source in enumerate((columns[near], columns[far], rows[far], rows[near])):
            for pixel in range(side):
                lines[2 * plane, pixel] = source[pixel]
                lines[2 * plane + 1, pixel] = source[np.uint64(side - 1 - pixel)]
        stacks.transpose(0, side, lines, mirrored[strip + 1])


@kernel
def _unmirror(mirrored: Array, start: int, planes: Array) -> None:
    side = planes.shape[1]
    lines = np.empty((LANES, side + _SPARE), np.float32)
    for strip in range(len(mirrored) - 2):
        near, far = start + strip, side - 1 - start - strip
        stacks.transpose(0, LANES, mirrored[strip + 1], lines)
        for plane, line in enumerate((near, far, far, near)):
            target, onward, backward = planes[plane, line], lines[2 * plane], lines[2 * plane + 1]
            for pixel in range(side):
                target[pixel] = onward[pixel] + backward[np.uint64(side - 1 - pixel)]


@kernel
def _from_planes(start: int, stop: int, planes: Array, image: Array) -> None:
    stacks.transpose(start, stop, planes[0], image)
    for row in range(start, stop):
        target, lower, upper = image[row], planes[2, row], planes[3, row]
        for column in range(len(target)):
            target[column] += lower[column] + upper[column]


@kernel
def _add_rows(part: Array, rows: Array, values: Array) -> None:
    for index, row in enumerate(rows):
        store(values, row * LANES, load(values, row * LANES) + load(part, index * LANES))


@kernel
def _add_values(sinogram: Array, slots: Array, values: Array) -> None:
    for ray, slot in enumerate(slots):
        values[slot] += sinogram[ray]
