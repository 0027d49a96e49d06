"""The kernels of `tracing` for a vector of slices at once, which all have the same rays.

Slices are innermost, so one look-up serves them all. The tables are made a band of borders at a time, small
enough to stay in the cache while every ray crosses it.
"""

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel
from core.projection.crossings import add_at_crossings, sum_crossings
from core.projection.tracing import ONE, Rays
from core.vectors import LANES, load, repeated, store, transpose_block

_BAND_BYTES = 550_000
# On a narrower band, starting each ray costs more than the cache saves.
_LEAST_BAND = 12
_TILE = 32


@inlined
def _empty_band(strips: int, length: int) -> Array:
    """Room for G as (border, pixel edge, slice), with a pixel of padding before and after."""
    borders = max(_LEAST_BAND, _BAND_BYTES // (4 * LANES * (length + 3)))
    return np.zeros((min(borders, strips + 1), length + 3, LANES), np.float32)


@kernel
def integrate(rays: Rays, image: Array, sinogram: Array) -> None:
    """From a (strip, pixel, slice) image with an empty strip at either end, to (flattened ray, slice)."""
    strips, length = len(image) - 2, image.shape[1]
    tables, totals = _empty_band(strips, length), np.zeros((strips + 1, LANES), np.float32)
    width = tables.shape[1] * ONE
    for band in range(0, strips + 1, len(tables)):
        end = min(band + len(tables), strips + 1)
        for border in range(band, end):
            running, total, at = repeated(0), repeated(0), ((border - band) * (length + 3) + 2) * LANES
            for pixel in range(length):
                upper = load(image, ((border + 1) * length + pixel) * LANES)
                running, total = (
                    running + (load(image, (border * length + pixel) * LANES) - upper),
                    total + upper,
                )
                store(tables, at + pixel * LANES, running)
            store(tables, at + length * LANES, running)
            store(totals, border * LANES, total)
        for ray in range(len(rays.target)):
            first, last = max(rays.first[ray], band), min(rays.stop[ray], end)
            if first >= last:
                continue
            place = rays.place[ray] + (first - rays.first[ray]) * rays.step[ray] + (first - band) * width
            crossed = sum_crossings(
                tables, place, rays.step[ray] + width, last - first, repeated(rays.stretch[ray])
            )
            at = rays.target[ray] * LANES
            store(sinogram, at, load(sinogram, at) + crossed)
    for ray in range(len(rays.target)):
        at, last_strip = rays.target[ray] * LANES, load(totals, rays.exit[ray] * LANES)
        store(sinogram, at, load(sinogram, at) + repeated(abs(rays.stretch[ray])) * last_strip)


@kernel
def scatter(rays: Rays, sinogram: Array, image: Array) -> None:
    """The adjoint of `integrate`. It adds to the image, and leaves rubbish in the strips at its ends."""
    strips, length = len(image) - 2, image.shape[1]
    tables, totals = _empty_band(strips, length), np.zeros((strips + 1, LANES), np.float32)
    width = tables.shape[1] * ONE
    for ray in range(len(rays.target)):
        at, value = rays.exit[ray] * LANES, load(sinogram, rays.target[ray] * LANES)
        store(totals, at, load(totals, at) + repeated(abs(rays.stretch[ray])) * value)
    for band in range(0, strips + 1, len(tables)):
        end = min(band + len(tables), strips + 1)
        tables[:] = 0
        for ray in range(len(rays.target)):
            first, last = max(rays.first[ray], band), min(rays.stop[ray], end)
            if first >= last:
                continue
            place = rays.place[ray] + (first - rays.first[ray]) * rays.step[ray] + (first - band) * width
            value = repeated(rays.stretch[ray]) * load(sinogram, rays.target[ray] * LANES)
            add_at_crossings(tables, place, rays.step[ray] + width, last - first, value)
        for border in range(band, end):
            at = ((border - band) * (length + 3) + 2) * LANES
            running, total = load(tables, at + length * LANES), load(totals, border * LANES)
            for pixel in range(length - 1, -1, -1):
                running = running + load(tables, at + pixel * LANES)
                lower, upper = (border * length + pixel) * LANES, ((border + 1) * length + pixel) * LANES
                store(image, lower, load(image, lower) + running)
                store(image, upper, load(image, upper) + (total - running))


@kernel
def transpose(start: int, stop: int, source: Array, target: Array) -> None:
    """Copy the source's columns into the target's rows `start` to `stop`, as far as both reach."""
    height, step, stride = min(len(source), target.shape[1]), source.shape[1], target.shape[1]
    bottom, right = height - height % LANES, stop - (stop - start) % LANES
    for left in range(start, right, _TILE):
        for row in range(0, bottom, LANES):
            for column in range(left, min(left + _TILE, right), LANES):
                transpose_block(source, row * step + column, step, target, column * stride + row, stride)
    for column in range(start if bottom < height else right, stop):
        for row in range(bottom if column < right else 0, height):
            target[np.uint64(column), np.uint64(row)] = source[np.uint64(row), np.uint64(column)]


def interleaved(planes: Array, lanes: int = LANES) -> Array:
    """(slice, a, b) as (a, b, lane)."""
    vectors = (np.empty if len(planes) == lanes else np.zeros)((*planes.shape[1:], lanes), np.float32)
    transpose(0, planes[0].size, planes.reshape(len(planes), -1), vectors.reshape(-1, lanes))
    return vectors


def into_planes(vectors: Array, planes: Array) -> None:
    """The reverse of `interleaved`. Both arrays must be contiguous."""
    transpose(0, len(planes), vectors.reshape(-1, LANES), planes.reshape(len(planes), -1))


def as_items(vectors: Array) -> Array:
    """Each vector as one item, which NumPy moves whole."""
    return vectors.view(f"V{4 * LANES}")[..., 0]
