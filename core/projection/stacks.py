"""The kernels of `tracing` for a vector of slices at once, which all have the same rays.

Slices are innermost, so one look-up serves them all. The tables are made a band of borders at a time, small
enough to stay in the cache while every ray crosses it.
"""

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel
from core.projection.tracing import FRACTION, ONE, Rays
from core.vectors import LANES, load, repeated, store

_BAND_BYTES = 300_000


@inlined
def _empty_band(length: int) -> Array:
    """Room for G as (border, pixel edge, slice), with a pixel of padding before and after."""
    return np.zeros((max(4, _BAND_BYTES // (4 * LANES * (length + 3))), length + 3, LANES), np.float32)


@kernel
def integrate(rays: Rays, image: Array, sinogram: Array) -> None:
    """From a (strip, pixel, slice) image with an empty strip at either end, to (flattened ray, slice)."""
    strips, length = len(image) - 2, image.shape[1]
    tables, totals = _empty_band(length), np.zeros((strips + 1, LANES), np.float32)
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
            step, total = rays.step[ray] + width, repeated(0)
            for _ in range(last - first):
                cell, share = (
                    (place >> 32) * LANES,
                    repeated(np.float32(place & FRACTION) * np.float32(1 / ONE)),
                )
                before = load(tables, cell)
                total = total + (before + share * (load(tables, cell + LANES) - before))
                place += step
            at = rays.target[ray] * LANES
            store(sinogram, at, load(sinogram, at) + repeated(rays.stretch[ray]) * total)
    for ray in range(len(rays.target)):
        at, last_strip = rays.target[ray] * LANES, load(totals, rays.exit[ray] * LANES)
        store(sinogram, at, load(sinogram, at) + repeated(abs(rays.stretch[ray])) * last_strip)


@kernel
def scatter(rays: Rays, sinogram: Array, image: Array) -> None:
    """The adjoint of `integrate`. It adds to the image, and leaves rubbish in the strips at its ends."""
    strips, length = len(image) - 2, image.shape[1]
    tables, totals = _empty_band(length), np.zeros((strips + 1, LANES), np.float32)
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
            step = rays.step[ray] + width
            value = repeated(rays.stretch[ray]) * load(sinogram, rays.target[ray] * LANES)
            for _ in range(last - first):
                cell = (place >> 32) * LANES
                after = value * repeated(np.float32(place & FRACTION) * np.float32(1 / ONE))
                store(tables, cell, load(tables, cell) + (value - after))
                store(tables, cell + LANES, load(tables, cell + LANES) + after)
                place += step
        for border in range(band, end):
            at = ((border - band) * (length + 3) + 2) * LANES
            running, total = load(tables, at + length * LANES), load(totals, border * LANES)
            for pixel in range(length - 1, -1, -1):
                running = running + load(tables, at + pixel * LANES)
                lower, upper = (border * length + pixel) * LANES, ((border + 1) * length + pixel) * LANES
                store(image, lower, load(image, lower) + running)
                store(image, upper, load(image, upper) + (total - running))


@kernel
def interleave(planes: Array, target: Array) -> None:
    """Copy (slice, a, b) into (a, b, slice)."""
    for top in range(0, planes.shape[1], 16):
        for left in range(0, planes.shape[2], 16):
            for lane in range(len(planes)):
                for a in range(top, min(top + 16, planes.shape[1])):
                    for b in range(left, min(left + 16, planes.shape[2])):
                        target[np.uint64(a), np.uint64(b), lane] = planes[lane, np.uint64(a), np.uint64(b)]


@kernel
def add_planes(source: Array, planes: Array) -> None:
    """Add (a, b, slice) to (slice, a, b)."""
    for top in range(0, planes.shape[1], 16):
        for left in range(0, planes.shape[2], 16):
            for lane in range(len(planes)):
                for a in range(top, min(top + 16, planes.shape[1])):
                    for b in range(left, min(left + 16, planes.shape[2])):
                        planes[lane, np.uint64(a), np.uint64(b)] += source[np.uint64(a), np.uint64(b), lane]
