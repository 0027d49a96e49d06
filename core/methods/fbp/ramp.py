"""Weighing and filtering views.

Each ray is weighed by the arc that it stands for, and a line that is measured twice is shared smoothly
between its two rays. That covers short scans, offset detectors and uneven angles alike.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import fft

from core.arrays import Array
from core.projection import Layout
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


class Ramp:
    """Weighs and filters views. Values are divided by `scale`, so that none overflows on the way."""

    def __init__(self, layout: Layout, window: Filter, scale: float, sharpness: float = 0.0) -> None:
        self.scale = scale
        position = (np.arange(layout.rays) - layout.centre) * layout.pitch  # on a detector through the axis
        shares = ray_shares(layout) / np.hypot(1, position / (layout.source_origin or math.inf))
        self._weights = shares.astype(np.float32)
        # The filter's tails reach past the detector's ends, and pixels that project there need them.
        reach = math.hypot(*layout.shape) * layout.pixel_size / 2 / layout.pitch
        nearer_end = min(layout.centre, layout.rays - layout.centre)
        self.margin = min(math.ceil(max(1.2 * reach - nearer_end, 0)), layout.rays)
        self.rays = layout.rays + 2 * self.margin
        size = self._size = 2 * fft.next_fast_len(layout.rays + self.margin, real=True)
        # The ramp is built from its impulse response: sampling |f| itself would shift the image's mean.
        lag = np.minimum(np.arange(size), size - np.arange(size))
        response = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.0)
        response[0] = 0.25
        frequency = fft.rfftfreq(size)
        delay = np.exp(-2j * np.pi * frequency * self.margin)
        # Shepp-Logan's window is the unit of smoothing: a sharpness of 1 halves it, and one of −1 doubles it.
        smoothing = _WINDOWS[window](frequency) * np.sinc(frequency) ** (2**-sharpness - 1)
        self._transfer = (fft.rfft(response).real * smoothing * delay).astype(np.complex64)

    def __call__(self, sinogram: Array, views: slice = slice(None)) -> Array:
        """These views of one row or several, with the margin at both ends."""
        spectrum = fft.rfft(sinogram / np.float32(self.scale) * self._weights[views], self._size)
        spectrum *= self._transfer
        return np.asarray(fft.irfft(spectrum, self._size)[..., : self.rays])
