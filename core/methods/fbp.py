"""Filtered back projection, for parallel and fan beams at any angles (Kak and Slaney, chapter 3)."""

import math
from collections.abc import Callable, Mapping
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field
from scipy import fft

from core.arrays import Array
from core.compute import kernel, split
from core.learning import Dictionary
from core.methods.method import MethodOptions, Reconstruction
from core.progress import Progress
from core.projection import Layout, Scan
from core.projection.coverage import ray_shares

Filter = Literal["ramp", "shepp-logan", "cosine", "hamming", "hann"]

# By frequency, in cycles per detector pixel.
_WINDOWS: dict[Filter, Callable[[Array], Array]] = {
    "ramp": np.ones_like,
    "shepp-logan": np.sinc,
    "cosine": lambda frequency: np.cos(np.pi * frequency),
    "hamming": lambda frequency: 0.54 + 0.46 * np.cos(2 * np.pi * frequency),
    "hann": lambda frequency: 0.5 + 0.5 * np.cos(2 * np.pi * frequency),
}


class FBP(MethodOptions):
    """Filtered back projection: instant, and right for dense scans with little noise."""

    fits_data: ClassVar[bool] = False

    type: Literal["fbp"] = "fbp"
    filter: Filter = Field("shepp-logan", description="From the sharpest, ramp, to the smoothest, hann.")

    def memory(self, layout: Layout) -> int:
        return 24 * layout.shape[0] * layout.shape[1] + 160 * layout.views * layout.rays

    def run(self, scan: Scan, dictionaries: Mapping[str, Dictionary], progress: Progress) -> Reconstruction:
        progress(0, "back projecting")
        image = filtered_back_projection(scan.sinogram, scan.layout, self.filter)
        if scan.support is not None:
            image[~scan.support] = 0
        return Reconstruction(image, self)


def filtered_back_projection(sinogram: Array, layout: Layout, window: Filter) -> Array:
    """The image, in attenuation per length unit."""
    origin = layout.source_origin or math.inf
    spacing = layout.spacing * (origin / layout.source_detector if layout.source_detector else 1)
    position = (np.arange(layout.rays) - layout.centre) * spacing  # on a detector through the axis
    weighted = sinogram * ray_shares(layout) / np.hypot(1, position / origin)
    # The filter's tails reach past the detector's ends, and pixels that project there need them.
    reach = math.hypot(*layout.shape) * layout.pixel_size / 2 / spacing
    margin = min(
        math.ceil(max(1.2 * reach - min(layout.centre, layout.rays - layout.centre), 0)), layout.rays
    )
    filtered = _ramp_filter(np.pad(weighted, ((0, 0), (margin, margin))), window) / spacing
    scale = np.abs(filtered).max() or 1.0
    filtered = np.pad(filtered / scale, ((0, 0), (1, 2))).astype(np.float32)
    image = np.zeros(layout.shape, np.float32)
    pitch, nearness = layout.pixel_size / spacing, layout.pixel_size / origin
    centre = layout.centre + margin + 1
    split(_back_project, len(image), filtered, layout.angles, centre, pitch, nearness, image, grain=64)
    return (image * scale).astype(np.float32)


def _ramp_filter(views: Array, window: Filter) -> Array:
    size = 2 * fft.next_fast_len(views.shape[1], real=True)
    # The ramp is built from its impulse response: sampling |f| itself would shift the image's mean.
    lag = np.minimum(np.arange(size), size - np.arange(size))
    response = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.0)
    response[0] = 0.25
    transfer = fft.rfft(response).real * _WINDOWS[window](fft.rfftfreq(size))
    return np.asarray(fft.irfft(fft.rfft(views, size) * transfer, size)[:, : views.shape[1]])


@kernel
def _back_project(
    start: int,
    stop: int,
    views: Array,
    angles: Array,
    centre: float,
    pitch: float,
    nearness: float,
    image: Array,
) -> None:
    """Interpolate each view at every pixel. `nearness` is a pixel over the source's distance."""
    rows, columns = image.shape
    zero, one, last = np.float32(0), np.float32(1), np.float32(views.shape[1] - 2)
    across = (np.arange(columns) - (columns - 1) / 2).astype(np.float32)
    cells = np.empty(columns, np.uint32)
    nears, fars = np.empty(columns, np.float32), np.empty(columns, np.float32)
    for view in range(len(views)):
        cos, sin, values = math.cos(angles[view]), math.sin(angles[view]), views[view]
        along, away, middle = np.float32(cos * pitch), np.float32(sin * nearness), np.float32(centre)
        for row in range(start, stop):
            y, pixels = (rows - 1) / 2 - row, image[row]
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
            for column in range(columns):
                cell = np.uint64(cells[column])
                pixels[column] += values[cell] * nears[column] + values[cell + np.uint64(1)] * fars[column]
