"""One square slice as a vector of the eight mirror images of a quarter.

With evenly spaced views, most rays are mirror images or quarter turns of one another. A ray through the
mirrored slice is the mirrored ray through the slice, so one look-up of `stacks` serves up to eight rays. And
a ray's pieces in the other three quarters are mirrored rays through the first, so only that needs tables.
"""

import math
from itertools import groupby, pairwise, product
from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import each, inlined, kernel, split
from core.projection import stacks, tracing
from core.vectors import LANES

# Rays are taken as one if they are less than this many pixels apart all along.
_SAME = 1e-3
# A look-up in a vector costs this many plain ones, and its tables as much as this many views.
_VECTOR_COST, _TABLE_COST = 1.6, 9
_QUARTERS = 4
_TILE = 128  # the greatest side of a tile, whose tables are then one band of `stacks`
# Rays go by sheaves of like slope, and across the tile within each, so that their look-ups share the cache.
_SHEAVES = 16


class Tile(NamedTuple):
    """A part of the quarter, and the pieces that meet it. `sheaves` says where each sheaf of them starts."""

    strips: tuple[int, int]
    pixels: tuple[int, int]
    rays: tracing.Rays
    sheaves: Array


class Folded(NamedTuple):
    slots: Array  # each ray's place among the flattened (folded ray, lane)
    size: int
    tiles: list[Tile]

    @property
    def nbytes(self) -> int:
        return self.slots.nbytes + sum(part.nbytes for tile in self.tiles for part in tile.rays)


def fold(lines: tracing.Lines, shape: tuple[int, int], pixel_size: float) -> Folded | None:
    """None unless so many rays are alike that it saves time."""
    side, count = shape[0], len(lines.offset)
    affordable = (count - _TABLE_COST * side) / _VECTOR_COST
    if shape[1] != side or LANES * affordable < count:
        return None
    _, across, along, offset = tracing.centred(lines, side)
    flips = [np.where(offset < 0, -part, part) < 0 for part in (across, along)]
    across, along, offset = np.abs(across), np.abs(along), np.abs(offset)
    # The odd shift keeps round numbers away from the edges of the bins.
    slopes, places = (np.floor(part / _SAME + 0.37).astype(np.int64) for part in (along * side, offset))
    # The least shift moves the place where a nearly straight ray changes strips by far.
    is_alone = (along > 0) & (along * side < 1)
    keys = np.where(is_alone, -1 - np.arange(count), (slopes << 32) + places)
    _, leaders, groups = np.unique(keys, return_index=True, return_inverse=True)
    if len(leaders) > affordable:
        return None
    slots = LANES * groups + 4 * lines.is_flat + 2 * flips[0] + flips[1]
    return Folded(
        slots, len(leaders), _tiles(across[leaders], along[leaders], offset[leaders], side, pixel_size)
    )


def _tiles(across: Array, along: Array, offset: Array, side: int, pixel_size: float) -> list[Tile]:
    """Pieces are numbered as (quarter, folded ray). A quarter's two bits are its mirrors, like a lane's."""
    across = np.tile(across, _QUARTERS)
    along, offset = np.outer([1, -1, -1, 1], along).ravel(), np.outer([1, 1, -1, -1], offset).ravel()
    sheaves = np.clip((np.arcsin(along) / (np.pi / 2) + 0.5) * _SHEAVES, 0, _SHEAVES - 1).astype(int)

    def tile(spans: tuple[tuple[int, int], ...]) -> Tile:
        (first, last), (start, stop) = spans
        shape = (last - first, stop - start)
        shifted = offset - across * ((first + last - side) / 2) - along * ((start + stop - side) / 2)
        near = np.flatnonzero(np.abs(shifted) < math.hypot(*shape) / 2)
        near = near[np.argsort(sheaves[near] * (2.0 * sum(shape)) + shifted[near], kind="stable")]
        rays = tracing.tabulate(near, across[near], along[near], shifted[near], shape, pixel_size)
        return Tile(spans[0], spans[1], rays, np.searchsorted(sheaves[rays.target], np.arange(_SHEAVES + 1)))

    half = (side + 1) // 2
    parts = math.ceil(half / _TILE)
    spans = product(pairwise(half * part // parts for part in range(parts + 1)), repeat=2)
    # A tile and its transpose show the same pixels, so they go together.
    return each(tile, sorted(spans, key=sorted))


def forward(folded: Folded, image: Array, sinogram: Array) -> None:
    values = np.zeros((_QUARTERS, folded.size * LANES), np.float32)

    def integrate(start: int, stop: int) -> None:
        for tile in folded.tiles:
            rays = tracing.Rays(*(part[tile.sheaves[start] : tile.sheaves[stop]] for part in tile.rays))
            stacks.integrate(rays, _mirrored(image, tile.strips, tile.pixels), values)

    split(integrate, _SHEAVES, grain=_SHEAVES if len(folded.tiles) == 1 else 1)
    split(_join_pieces, sinogram.size, values, folded.slots, sinogram.ravel(), grain=2**16)


def back(folded: Folded, sinogram: Array, image: Array) -> None:
    """Add to the `image`."""
    values = np.zeros((_QUARTERS, folded.size * LANES), np.float32)
    split(_to_pieces, _QUARTERS, sinogram.ravel(), folded.slots, values, grain=2**17 // sinogram.size)

    def scatter(twins: list[Tile]) -> None:
        for tile in twins:
            (first, last), (start, stop) = tile.strips, tile.pixels
            mirrored = np.zeros((last - first + 2, stop - start, LANES), np.float32)
            stacks.scatter(tile.rays, values, mirrored)
            _unmirror(mirrored, first, start, image)

    # Twins write to the same pixels, so one thread takes both.
    groups = groupby(folded.tiles, lambda tile: sorted((tile.strips, tile.pixels)))
    each(scatter, [list(twins) for _, twins in groups])


@kernel
def _mirrored(image: Array, strips: tuple[int, int], pixels: tuple[int, int]) -> Array:
    """The lanes: columns from the left and the right, rows from the bottom and the top, each both ways."""
    (first, last), (start, stop), end = strips, pixels, len(image) - 1
    mirrored = np.empty((last - first + 2, stop - start, LANES), np.float32)
    mirrored[0] = mirrored[-1] = 0
    for pixel in range(start, stop):
        for strip in range(first, last):
            line, at = np.uint64(strip - first + 1), np.uint64(pixel - start)
            near, far, onward, backward = _places(strip, pixel, end)
            mirrored[line, at, 0], mirrored[line, at, 1] = image[onward, near], image[backward, near]
            mirrored[line, at, 2], mirrored[line, at, 3] = image[onward, far], image[backward, far]
    for strip in range(first, last):
        for pixel in range(start, stop):
            line, at = np.uint64(strip - first + 1), np.uint64(pixel - start)
            near, far, onward, backward = _places(strip, pixel, end)
            mirrored[line, at, 4], mirrored[line, at, 5] = image[far, onward], image[far, backward]
            mirrored[line, at, 6], mirrored[line, at, 7] = image[near, onward], image[near, backward]
    _halve_middle(mirrored, first, start, end)
    return mirrored


@kernel
def _unmirror(mirrored: Array, first: int, start: int, image: Array) -> None:
    last, stop, end = first + len(mirrored) - 2, start + mirrored.shape[1], len(image) - 1
    _halve_middle(mirrored, first, start, end)
    for pixel in range(start, stop):
        for strip in range(first, last):
            line, at = np.uint64(strip - first + 1), np.uint64(pixel - start)
            near, far, onward, backward = _places(strip, pixel, end)
            for lane, place in enumerate(((onward, near), (backward, near), (onward, far), (backward, far))):
                image[place] += mirrored[line, at, lane]
    for strip in range(first, last):
        for pixel in range(start, stop):
            line, at = np.uint64(strip - first + 1), np.uint64(pixel - start)
            near, far, onward, backward = _places(strip, pixel, end)
            for lane, place in enumerate(((far, onward), (far, backward), (near, onward), (near, backward))):
                image[place] += mirrored[line, at, 4 + lane]


@inlined
def _places(strip: int, pixel: int, end: int) -> tuple[np.uint64, ...]:
    return np.uint64(strip), np.uint64(end - strip), np.uint64(pixel), np.uint64(end - pixel)


@inlined
def _halve_middle(mirrored: Array, first: int, start: int, end: int) -> None:
    """If the side is odd, two quarters share its middle strip, and two its middle pixel."""
    if 2 * (first + len(mirrored) - 3) == end:
        mirrored[-2] *= np.float32(0.5)
    if 2 * (start + mirrored.shape[1] - 1) == end:
        mirrored[:, -1] *= np.float32(0.5)


@kernel
def _join_pieces(start: int, stop: int, values: Array, slots: Array, sinogram: Array) -> None:
    for ray in range(start, stop):
        total = np.float32(0)
        for quarter in range(_QUARTERS):
            total += values[quarter, np.uint64(slots[ray] ^ quarter)]
        sinogram[ray] = total


@kernel
def _to_pieces(start: int, stop: int, sinogram: Array, slots: Array, values: Array) -> None:
    for quarter in range(start, stop):
        for ray, slot in enumerate(slots):
            values[quarter, np.uint64(slot ^ quarter)] += sinogram[ray]
