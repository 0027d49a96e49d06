"""A slab as the solvers see it: voxels of side 1, and grey values near 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import BaseModel
from scipy import fft

from core.arrays import Array
from core.compute import dot
from core.projection import Layout, Projector, Scan
from core.solver.noise import estimate_noise

_SAMPLED_RAYS = 2**20


class Normalisation(BaseModel):
    """The scales that `pose` measures on a scan. Slabs share them, so that no step shows between two."""

    scale: float  # of the data
    weight: float  # the mean, over the rays in use
    noise: float
    contrast: float


@dataclass(frozen=True, eq=False)
class Problem:
    """The data term ½‖Ax − b‖², weighted by ray. Images are (slice, y, x), and data (row, view, ray).

    A value v in the scan's units is `gain` v + `offset` here, so empty space is `offset`.
    """

    projector: Projector
    data: Array
    noise: float  # standard deviation on a ray of weight 1
    weights: Array | None = None  # 1 on average over the rays in use; 0 leaves a ray out
    support: Array | None = None
    gain: float = 1.0
    offset: float = 0.0
    given_contrast: float | None = None  # in the scan's units

    @property
    def layout(self) -> Layout:
        return self.projector.layout

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.layout.volume_shape

    @property
    def well_seen(self) -> slice:
        """The slices to judge and to learn from.

        A cone's others are there only because some rays cross them.
        """
        slices = self.layout.slices_well_seen()
        return slice(slices.start, slices.stop)

    @cached_property
    def rays(self) -> int:
        """How many rays are in the fit."""
        return self.data.size if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def chords(self) -> Array:
        return self.projector.chords

    @cached_property
    def level(self) -> float:
        """The value of the flat image that fits best."""
        weighted = self.weigh(self.chords)
        energy = dot(weighted, self.chords)
        return dot(weighted, self.data) / energy if energy else self.offset

    @cached_property
    def contrast(self) -> float:
        """Roughly the image's standard deviation, by Parseval's theorem over the views' lower frequencies."""
        if self.given_contrast:
            return self.given_contrast * abs(self.gain)
        layout, rows = self.layout, sampled_rows(self.data)
        texture = self.data[rows] - np.float32(self.level) * self.chords[rows]
        power = np.mean(np.abs(fft.rfft(texture, 2 * layout.rays)) ** 2, axis=(0, 1), dtype=float)
        frequency = fft.rfftfreq(2 * layout.rays)
        band = frequency * (frequency < 0.15)
        energy = np.pi / layout.rays * float(band @ (power - layout.rays * self.noise**2))
        least = max(1e-2 * abs(self.level - self.offset), self.noise / max(layout.shape))
        return max(math.sqrt(max(energy, 0) / math.prod(layout.shape)), least)

    @cached_property
    def back_data(self) -> Array:
        """AᵀWb."""
        return self.projector.back(self.weigh(self.data))

    def weigh(self, sinogram: Array) -> Array:
        """Multiply a (row, view, ray) array by the rays' weights W."""
        return sinogram if self.weights is None else sinogram * self.weights

    def normal(self, image: Array) -> Array:
        """Apply AᵀWA to a (slice, y, x) image."""
        return self.projector.back(self.weigh(self.projector.forward(image)))

    def residual(self, image: Array) -> Array:
        """Compute Ax − b as (row, view, ray), for a (slice, y, x) image."""
        return np.asarray(self.projector.forward(image) - self.data)

    def misfit(self, image: Array) -> float:
        """Evaluate the data term for a (slice, y, x) image."""
        residual = self.residual(image)
        return dot(residual, self.weigh(residual)) / 2

    def confine(self, image: Array) -> Array:
        """Empty a (slice, y, x) image outside the support."""
        return image if self.support is None else np.where(self.support, image, np.float32(self.offset))

    def rescaled(self, gain: float, offset: float) -> "Problem":
        """Pose the same problem on the grey scale `gain` × attenuation + `offset`."""
        factor = gain / self.gain
        data = np.float32(factor) * self.data + np.float32(offset - factor * self.offset) * self.chords
        return replace(self, data=data, noise=abs(factor) * self.noise, gain=gain, offset=offset)

    def with_views(self, chosen: Array) -> "Problem":
        weights = None if self.weights is None else self.weights[:, chosen]
        projector = Projector(self.layout.with_views(chosen))
        return replace(self, projector=projector, data=self.data[:, chosen], weights=weights)

    def slice_at(self, index: int) -> "Problem":
        """Pose one slice of a parallel or fan beam as a problem of its own."""
        weights = None if self.weights is None else self.weights[index, None]
        projector = Projector(self.layout.as_slice())
        return replace(self, projector=projector, data=self.data[index, None], weights=weights)

    def from_scan_units(self, image: Array) -> Array:
        """Convert an image from attenuation per length unit to this problem's grey scale."""
        scaled = np.multiply(image, self.gain, np.empty(self.shape, np.float32), dtype=float)
        return self.confine(np.add(scaled, np.float32(self.offset), scaled))

    def in_scan_units(self, image: Array) -> Array:
        """Convert an image from this problem's grey scale to attenuation per length unit."""
        above_air = self.confine(image) - np.float32(self.offset)
        return np.divide(above_air, self.gain, above_air, dtype=float)


def pose(scan: Scan, normalisation: Normalisation | None = None) -> Problem:
    """Pose a scan's problem, scaled so that no choice of units can overflow single precision.

    The scales are the scan's own, unless a `normalisation` is given.
    """
    layout, pixel = scan.layout, scan.layout.pixel_size
    scale, mean_weight = (normalisation.scale, normalisation.weight) if normalisation else _scales(scan)

    def scaled(values: Array, unit: float) -> Array:
        return np.divide(values, unit, np.empty(values.shape, np.float32), dtype=float).reshape(
            layout.data_shape
        )

    data = scaled(scan.sinogram, scale)
    weights = None if scan.weights is None else scaled(scan.weights, mean_weight)
    if normalisation:
        noise, contrast = normalisation.noise, normalisation.contrast
    else:
        rows, contrast = sampled_rows(data), None
        noise = estimate_noise(data[rows], None if weights is None else weights[rows])
    projector = Projector(layout.in_units_of(pixel))
    return Problem(projector, data, noise, weights, scan.support, pixel / scale, given_contrast=contrast)


def measure_normalisation(scan: Scan) -> Normalisation:
    """Measure the scales on a sample, for all slabs of its volume."""
    (scale, weight), problem = _scales(scan), pose(scan)
    return Normalisation(
        scale=scale, weight=weight, noise=problem.noise, contrast=problem.contrast / problem.gain
    )


def sampled_rows(data: Array) -> slice:
    """Choose evenly spread rows of a (row, view, ray) array, enough for an estimate."""
    return slice(None, None, 1 + data.size // _SAMPLED_RAYS)


def _scales(scan: Scan) -> tuple[float, float]:
    scale = math.sqrt(dot(scan.sinogram, scan.sinogram) / scan.sinogram.size) / max(scan.layout.shape)
    if scan.weights is None or not scan.weights.any():
        return scale or 1.0, 1.0
    return scale or 1.0, float(scan.weights.sum(dtype=float) / np.count_nonzero(scan.weights))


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
