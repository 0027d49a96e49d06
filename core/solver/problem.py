"""A scan as the solvers see it: pixels of side 1, and grey values near 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from core.arrays import Array
from core.compute import dot
from core.projection import Layout, Projector, Scan
from core.solver.noise import estimate_noise


@dataclass(frozen=True, eq=False)
class Problem:
    """The data term ½‖Ax − b‖², weighted by ray.

    A value v in the scan's units is `gain` v + `offset` here, so empty space is `offset`.
    """

    projector: Projector
    data: Array
    noise: float  # standard deviation on a ray of weight 1
    weights: Array | None = None  # 1 on average over the rays in use; 0 leaves a ray out
    support: Array | None = None
    gain: float = 1.0
    offset: float = 0.0

    @property
    def layout(self) -> Layout:
        return self.projector.layout

    @property
    def shape(self) -> tuple[int, int]:
        return self.layout.shape

    @cached_property
    def rays(self) -> int:
        """How many rays are in the fit."""
        return self.data.size if self.weights is None else int(np.count_nonzero(self.weights))

    @cached_property
    def chords(self) -> Array:
        """Each ray's length inside the image."""
        return self.projector.forward(np.ones(self.shape, np.float32))

    @cached_property
    def level(self) -> float:
        """The value of the flat image that fits best."""
        weighted = self.weigh(self.chords)
        energy = dot(weighted, self.chords)
        return dot(weighted, self.data) / energy if energy else self.offset

    @cached_property
    def contrast(self) -> float:
        """Roughly the image's standard deviation, by Parseval's theorem over the views' lower frequencies."""
        layout = self.layout
        texture = self.data - np.float32(self.level) * self.chords
        power = np.mean(np.abs(fft.rfft(texture, 2 * layout.rays)) ** 2, axis=0, dtype=float)
        frequency = fft.rfftfreq(2 * layout.rays)
        band = frequency * (frequency < 0.15)
        energy = np.pi / layout.rays * float(band @ (power - layout.rays * self.noise**2))
        least = max(1e-2 * abs(self.level - self.offset), self.noise / max(self.shape))
        return max(math.sqrt(max(energy, 0) / math.prod(self.shape)), least)

    @cached_property
    def back_data(self) -> Array:
        """AᵀWb."""
        return self.projector.back(self.weigh(self.data))

    def weigh(self, sinogram: Array) -> Array:
        return sinogram if self.weights is None else sinogram * self.weights

    def normal(self, image: Array) -> Array:
        """AᵀWAx."""
        return self.projector.back(self.weigh(self.projector.forward(image)))

    def misfit(self, image: Array) -> float:
        residual = self.projector.forward(image) - self.data
        return dot(residual, self.weigh(residual)) / 2

    def confine(self, image: Array) -> Array:
        """`image`, empty outside the support."""
        return image if self.support is None else np.where(self.support, image, np.float32(self.offset))

    def regraded(self, gain: float, offset: float) -> "Problem":
        """The same problem on another grey scale."""
        factor = gain / self.gain
        data = np.float32(factor) * self.data + np.float32(offset - factor * self.offset) * self.chords
        return replace(self, data=data, noise=abs(factor) * self.noise, gain=gain, offset=offset)

    def with_views(self, chosen: Array) -> "Problem":
        weights = None if self.weights is None else self.weights[chosen]
        projector = Projector(self.layout.with_views(chosen))
        return replace(self, projector=projector, data=self.data[chosen], weights=weights)

    def in_scan_units(self, image: Array) -> Array:
        return np.asarray((self.confine(image).astype(float) - self.offset) / self.gain, np.float32)


def pose(scan: Scan) -> Problem:
    """The problem of a scan, scaled so that no choice of units can overflow single precision."""
    layout, pixel = scan.layout, scan.layout.pixel_size
    in_pixels = replace(
        layout,
        pixel_size=1.0,
        spacing=layout.spacing / pixel,
        source_origin=layout.source_origin and layout.source_origin / pixel,
        source_detector=layout.source_detector and layout.source_detector / pixel,
    )
    data, weights = scan.sinogram.astype(float), scan.weights
    if weights is not None:
        used = weights[weights > 0]
        weights = (weights / (used.mean(dtype=float) if used.size else 1)).astype(np.float32)
    scale = float(np.sqrt(np.mean(data**2))) / max(layout.shape) or 1.0
    data = (data / scale).astype(np.float32)
    noise = estimate_noise(data, weights)
    return Problem(Projector(in_pixels), data, noise, weights, scan.support, gain=pixel / scale)


def conjugate_gradients(
    operator: Callable[[Array], Array], target: Array, start: Array, steps: int, tolerance: float = 0.0
) -> Array:
    """Approach the x with operator(x) = `target`, for a positive semi-definite operator.

    Stops early once the residual is below `tolerance` times the target.
    """
    solution = start.copy()
    residual = target - operator(solution)
    direction, energy = residual.copy(), dot(residual, residual)
    enough = tolerance**2 * dot(target, target)
    for _ in range(steps):
        if energy <= enough:
            break
        product = operator(direction)
        if (curvature := dot(direction, product)) <= 0:
            break
        solution += energy / curvature * direction
        residual -= energy / curvature * product
        energy, previous = dot(residual, residual), energy
        direction = residual + energy / previous * direction
    return solution
