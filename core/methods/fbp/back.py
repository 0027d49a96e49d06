"""Spreading filtered views back over the image."""

import math
from dataclasses import replace

import numpy as np

from core.arrays import Array
from core.compute import each, kernel, split
from core.methods.fbp.ramp import Ramp
from core.progress import Progress
from core.projection import Layout, cone, stacks
from core.projection.geometry import within
from core.projection.region import Window
from core.vectors import LANES, load, repeated, store

_BAND = 4
_RAYS_AT_ONCE = 2**15  # whose spectra stay in the cache


def feldkamp(sinograms: Array, layout: Layout, ramp: Ramp, window: Window, progress: Progress) -> Array:
    """Past the detector's top and bottom its last rows are repeated, or a tall sample would fade there."""
    assert layout.cone
    before, after = layout.cone.others
    seen = layout.slices_level_with(range(-before, layout.rows + after))
    needed = layout.rows_seeing(seen)
    rows = range(
        0 if before else min(needed.start, 0), layout.rows if after else max(needed.stop, layout.rows)
    )
    image, slants = np.zeros((layout.slices, *window.shape), np.float32), cone.slants(layout)[:, None]
    if not (slices := within(layout.slices_seen(rows), seen)):
        return image
    wide = replace(layout.part(slices, rows), rays=ramp.rays, centre=layout.centre + ramp.margin)

    def filtered(views: slice) -> Array:
        given = sinograms[:, views]
        whole = np.empty((len(rows), given.shape[1], ramp.rays), np.float32)
        own, step = whole[-rows.start :][: layout.rows], 1 + _RAYS_AT_ONCE // given[0].size
        for band in (slice(first, first + step) for first in range(0, layout.rows, step)):
            own[band] = ramp(given[band] / slants[band], views)
        whole[: -rows.start], whole[layout.rows - rows.start :] = own[0], own[-1]
        return whole

    cone.feldkamp(wide, filtered, window, image[slices.start : slices.stop], progress)
    return image


def by_slices(sinograms: Array, layout: Layout, ramp: Ramp, window: Window) -> Array:
    image = np.empty((layout.slices, *window.shape), np.float32)
    lanes = 1 if layout.slices == 1 else 2 * LANES
    nearness = layout.pixel_size / (layout.source_origin or math.inf)
    geometry = (layout.angles, layout.centre + ramp.margin + 1, layout.pixel_size / layout.pitch, nearness)
    for first in range(0, layout.slices, lanes):
        own = image[first : first + lanes]
        planes = np.zeros((len(own), layout.views, ramp.rays + 3), np.float32)
        np.stack(each(ramp, list(sinograms[first : first + lanes])), out=planes[..., 1:-2])
        views = stacks.interleaved(planes, lanes)
        split(_back_project, len(window.y), views, *geometry, window.corner, own, grain=64 // lanes)
    return image


@kernel
def _back_project(
    start: int,
    stop: int,
    views: Array,
    angles: Array,
    centre: float,
    pitch: float,
    nearness: float,
    corner: tuple[float, float],
    image: Array,
) -> None:
    """Interpolate (view, ray, slice) at every pixel of lines `start` to `stop` of the (slice, y, x) image.

    `nearness` is a pixel over the source's distance, and `corner` the x and y of the image's first pixel.
    The last axis of `views` is 1 or two vectors long.
    """
    (slices, _, columns), (_, rays, lanes) = image.shape, views.shape
    zero, one, last = np.float32(0), np.float32(1), np.float32(rays - 2)
    across = (np.arange(columns) + corner[0]).astype(np.float32)
    cells, flat = np.empty(columns, np.uint32), views.ravel()
    nears, fars = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for band in range(start, stop, _BAND):
        end = min(band + _BAND, stop)
        sums = np.zeros((_BAND, columns * lanes), np.float32)
        for view in range(len(views)):
            cos, sin, values = math.cos(angles[view]), math.sin(angles[view]), flat[view * rays * lanes :]
            along, away, middle = np.float32(cos * pitch), np.float32(sin * nearness), np.float32(centre)
            for row in range(band, end):
                y, pixels = corner[1] - row, sums[row - band]
                offset, depth = np.float32(y * sin * pitch), np.float32(1 + y * cos * nearness)
                # The arithmetic has a loop of its own, which vectorises; the look-ups do not.
                for column in range(columns):
                    zoom = one / (depth - across[column] * away)
                    place = (across[column] * along + offset) * zoom + middle
                    place = zero if place < zero else place
                    place = last if place > last else place
                    cells[column] = np.int32(place)
                    fars[column] = (place - np.floor(place)) * zoom * zoom
                    nears[column] = zoom * zoom - fars[column]
                if lanes == 1:
                    for column in range(columns):
                        cell = np.uint64(cells[column])
                        pixels[column] += (
                            values[cell] * nears[column] + values[cell + np.uint64(1)] * fars[column]
                        )
                    continue
                for column in range(columns):
                    near, far = repeated(nears[column]), repeated(fars[column])
                    for half in range(2):
                        at, to = (2 * cells[column] + half) * LANES, (2 * column + half) * LANES
                        value = load(pixels, to) + near * load(values, at)
                        store(pixels, to, value + far * load(values, at + 2 * LANES))
        for row in range(band, end):
            for lane in range(slices):
                image[lane, row] = sums[row - band, lane::lanes]
