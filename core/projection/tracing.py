"""Kernels for exact line integrals through square pixels.

Think of the image as strips (its rows or its columns), and of a ray that runs more along the strips than
across them. Its integral within one strip is a difference of that strip's running sum. Summed over the
strips, what remains is one term for each border between two strips that the ray crosses, and one for the
strip in which it leaves the image:

    integral = stretch * (total of the last strip ± sum over borders of G[border](place of crossing))

G[j] is the running sum of strip j - 1 less strip j, and is linear within a pixel. An average ray crosses
0.37 borders per pixel of image side, while it meets 1.27 pixels. So this beats even a stored sparse matrix.

Places are 32.32 fixed-point numbers, so that both directions use the very same weights.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import kernel

ONE = 2**32
FRACTION = ONE - 1
# All rays cross a band of this many borders before any goes on, which keeps the band in the cache.
_BAND = 64
_ON_EDGE = 1e-7


class Lines(NamedTuple):
    """Every ray as `across` u + `along` v = `offset`, in the strips that it runs along.

    Those are the image's rows from the bottom up if it `is_flat`, and else its columns.
    """

    is_flat: Array
    across: Array
    along: Array
    offset: Array


class Rays(NamedTuple):
    """The rays that run along one kind of strip. Each field has one entry per ray."""

    target: Array  # where in the flattened sinogram
    first: Array  # the lowest border crossed; border j lies between strips j - 1 and j
    stop: Array  # one past the highest
    place: Array  # how far along the first border it crosses, plus one pixel of padding
    step: Array  # how much farther along the next
    exit: Array  # the strip in which it ends, or the number of strips if none
    stretch: Array  # its length per pixel along the strips, negative if it moves to lower strips


def centred(lines: Lines, side: int) -> Lines:
    """With each straight ray moved to the middle of its strip, where no mirror can change which that is."""
    is_straight = np.abs(lines.along / lines.across) * side < _ON_EDGE
    middle = np.floor(lines.offset / lines.across + side / 2 + _ON_EDGE) - (side - 1) / 2
    return lines._replace(
        along=np.where(is_straight, 0, lines.along),
        offset=np.where(is_straight, middle * lines.across, lines.offset),
    )


def tabulate(
    target: Array, across: Array, along: Array, offset: Array, shape: tuple[int, int], pixel_size: float
) -> Rays:
    """The rays `across` u + `along` v = `offset`, through an image of (strips, pixels per strip).

    (u, v) is in pixels from the image's middle, and |across| >= |along|. A ray that runs exactly on a border
    belongs to the higher strip, as in AIR Tools.
    """
    strips, length = shape
    straight = np.abs(along / across) * length < _ON_EDGE
    slope = np.where(straight, 1.0, -along / across)
    middle = offset / across + strips / 2
    entering = np.where(straight, middle + _ON_EDGE, middle - slope * length / 2)
    leaving = np.where(straight, entering, middle + slope * length / 2)
    first = np.clip(np.floor(np.minimum(entering, leaving)) + 1, 0, strips + 1)
    stop = np.clip(np.floor(np.maximum(entering, leaving)) + 1, 0, strips + 1)
    last_strip = np.where((leaving >= 0) & (leaving < strips), np.floor(leaving), strips)
    hits = (stop > first) | (last_strip < strips)
    place = np.clip((first - entering) / slope, 0, length) + 1
    step = np.clip(1 / slope, -length - 1, length + 1)
    return Rays(
        target[hits],
        first[hits].astype(np.int32),
        stop[hits].astype(np.int32),
        np.round(place[hits] * ONE).astype(np.int64),
        np.round(step[hits] * ONE).astype(np.int64),
        last_strip[hits].astype(np.int32),
        np.copysign(1 / across[hits], slope[hits]).astype(np.float32) * np.float32(pixel_size),
    )


def empty_tables(shape: tuple[int, int]) -> tuple[Array, Array]:
    """Room for G, as (value, slope) per border and padded pixel, and for the strips' totals."""
    strips, length = shape
    return np.empty((strips + 1, length + 2, 2), np.float32), np.zeros(strips + 1, np.float32)


@kernel
def fill_tables(start: int, stop: int, image: Array, borders: Array, totals: Array) -> None:
    """Fill borders `start` to `stop` from a (strip, pixel) image."""
    strips, length = image.shape
    nothing = np.zeros(length, np.float32)
    for border in range(start, stop):
        lower = image[border - 1] if border > 0 else nothing
        upper = image[border] if border < strips else nothing
        table, running, total = borders[border], 0.0, 0.0
        table[0, 0] = table[0, 1] = 0
        for pixel in range(length):
            jump = lower[pixel] - upper[pixel]
            table[pixel + 1, 0], table[pixel + 1, 1] = running, jump * np.float32(1 / ONE)
            running += jump
            total += upper[pixel]
        table[length + 1, 0], table[length + 1, 1] = running, 0
        totals[border] = total


@kernel
def integrate(start: int, stop: int, rays: Rays, borders: Array, totals: Array, sinogram: Array) -> None:
    """Write the integrals along rays `start` to `stop` into the flattened sinogram."""
    flat, width = borders.ravel(), borders.shape[1] * ONE
    for ray in range(start, stop):
        sinogram[rays.target[ray]] = abs(rays.stretch[ray]) * totals[rays.exit[ray]]
    for band in range(0, len(borders), _BAND):
        for ray in range(start, stop):
            first, last = max(rays.first[ray], band), min(rays.stop[ray], band + _BAND)
            if first >= last:
                continue
            place = rays.place[ray] + (first - rays.first[ray]) * rays.step[ray] + first * width
            step, total = rays.step[ray] + width, 0.0
            # A loop with no known count stays scalar, which is faster than the gathers of a vector loop.
            beyond = place + (last - first) * step
            while place < beyond:
                cell = np.uint64(2 * (place >> 32))
                total += flat[cell] + flat[cell + np.uint64(1)] * np.float32(place & FRACTION)
                place += step
            sinogram[rays.target[ray]] += rays.stretch[ray] * total


@kernel
def scatter(start: int, stop: int, rays: Rays, sinogram: Array, borders: Array) -> None:
    """The adjoint of `integrate`, for borders `start` to `stop`."""
    flat, width = borders.ravel(), borders.shape[1] * ONE
    for band in range(start, stop, _BAND):
        end = min(band + _BAND, stop)
        flat[2 * band * borders.shape[1] : 2 * end * borders.shape[1]] = 0
        for ray in range(len(rays.target)):
            first, last = max(rays.first[ray], band), min(rays.stop[ray], end)
            if first >= last:
                continue
            place = rays.place[ray] + (first - rays.first[ray]) * rays.step[ray] + first * width
            step, value = rays.step[ray] + width, rays.stretch[ray] * sinogram[rays.target[ray]]
            beyond = place + (last - first) * step
            while place < beyond:
                cell = np.uint64(2 * (place >> 32))
                level, slope = flat[cell], flat[cell + np.uint64(1)]
                flat[cell] = level + value
                flat[cell + np.uint64(1)] = slope + value * np.float32(place & FRACTION)
                place += step


@kernel
def scatter_totals(rays: Rays, sinogram: Array, strips: int) -> Array:
    """The adjoint of `integrate`, for the strips' totals."""
    totals = np.zeros(strips + 1)
    for ray in range(len(rays.target)):
        totals[rays.exit[ray]] += abs(rays.stretch[ray]) * sinogram[rays.target[ray]]
    return totals


@kernel
def read_tables(start: int, stop: int, borders: Array, totals: Array, image: Array) -> None:
    """The adjoint of `fill_tables`, for strips `start` to `stop`."""
    length = image.shape[1]
    for strip in range(start, stop):
        lower, upper = borders[strip], borders[strip + 1]
        running = totals[strip] + (upper[length + 1, 0] - lower[length + 1, 0])
        for back in range(length):
            cell = np.uint64(length - back)
            image[strip, cell - np.uint64(1)] = running + (upper[cell, 1] - lower[cell, 1]) * (1 / ONE)
            running += upper[cell, 0] - lower[cell, 0]
