"""Where the data show structure that a result lacks.

The mean of the residual's two halves holds that structure and noise. Their difference holds as much
noise and no structure, so the mean's local power rises far above the difference's only where detail is lost.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from core.arrays import Array
from core.compute import each
from core.notices import Notice
from core.projection.region import Window
from core.separable import Separable, by_bands
from core.solver.problem import Problem
from core.tuning import thresholds
from core.tuning.halves import band, residual_halves, typical_value

# The side of the box over which the noise's usual power is measured.
_NOISE_BOX = 21

DETAIL_LOST = Notice.warning(
    "detail_lost",
    "method.sharpness",
    "The scan shows structure that the result lacks, and the missed volume shows where. "
    "Raise method.sharpness by 1 or 2, or compare with FBP, before you rely on details there.",
)


@dataclass(frozen=True, eq=False)
class Missed:
    """`volume` is the amplitude of what is missing, in the scan's units, and 0 where nothing clearly is.

    `slices` are those that lack enough for a notice.
    """

    volume: Array
    slices: list[int]

    def within(self, window: Window) -> "Missed":
        """Cut the map to this part of each slice, and list only the slices that lack something there."""
        volume = window.cut(self.volume)
        planes = volume.reshape(-1, *window.shape)
        return Missed(volume, [z for z in self.slices if planes[z].any()])


def find_missed(problem: Problem, image: Array, residual: Array, typical: float = 0) -> Missed:
    """Map what a (slice, y, x) image lacks, given its `residual` Ax − b as (row, view, ray).

    A slab may be mostly air, and is better judged by the `typical` value of its whole volume.
    """
    typical = typical or typical_value(image[problem.well_seen], problem.offset)
    lost, *others = missing = _missing_powers(problem, image, residual, typical)
    if any(power.any() for power in missing):
        kept = _power_in_band(image)
        for power, (width, _, _) in zip(missing, thresholds.MISSED_WINDOWS, strict=True):
            _pass_over_softening(power, kept, width)
        for power in others:
            np.maximum(lost, power, out=lost)
        np.divide(np.sqrt(lost, out=lost), np.float32(problem.gain), out=lost)
    return Missed(
        lost, [z for z, plane in enumerate(lost) if np.count_nonzero(plane) >= thresholds.LOST_VOXELS]
    )


def _missing_powers(problem: Problem, image: Array, residual: Array, typical: float) -> list[Array]:
    """For each window, the residual's power beyond the noise's, or 0 where that is chance or too faint.

    All is done by bands of rows, so that no more than four volumes are held.
    """
    signal, noise = residual_halves(problem, residual)
    for first, second in zip(signal, noise, strict=True):
        first[:], second[:] = ((first + second) / 2) ** 2, ((first - second) / 2) ** 2
    del first, second
    floor, usual = np.float32((1e-3 * problem.contrast) ** 2), Separable.box(_NOISE_BOX)
    least = (thresholds.LOST_OF_OBJECT * typical) ** 2

    def look(width: float, in_slice: float, in_slab: float, is_last: bool) -> Array:
        nonlocal signal
        window, depth = Separable.gaussian(width, width, width), min(1, (len(image) - 1) / (2.5 * width))
        missing, capped = np.empty_like(signal), None if is_last else np.empty_like(signal)

        def some(rows: slice) -> None:
            power = window.band(signal, rows)
            by_noise = np.maximum(window.band(noise, rows), usual.band(noise, rows) + floor)
            excess, by_chance = power - by_noise, in_slice * (in_slab / in_slice) ** depth * by_noise
            missing[:, rows] = np.where((power > by_chance) & (excess > least), excess, 0)
            if capped is not None:  # or the wider window would spread one strong spot over its whole reach
                np.minimum(power, by_chance, out=capped[:, rows])

        by_bands(some, signal.shape)
        signal = signal if capped is None else capped
        return missing

    return [look(*window, window == thresholds.MISSED_WINDOWS[-1]) for window in thresholds.MISSED_WINDOWS]


def _pass_over_softening(missing: Array, kept: Array, width: float) -> None:
    """Clear the `missing` power wherever the image has `kept` much more."""
    window = Separable.gaussian(width, width, width)

    def some(rows: slice) -> None:
        if (own := missing[:, rows]).any():
            own *= own > thresholds.LOST_OF_KEPT**2 * window.band(kept, rows)

    by_bands(some, missing.shape)


def _power_in_band(image: Array) -> Array:
    """The square of the image as the halves would show it."""
    down, across = (np.arange(side) / (2 * side) for side in image.shape[1:])
    gains, power = band(np.hypot(down[:, None], across)).astype(np.float32), np.empty(image.shape, np.float32)
    each(lambda z: np.square(fft.idctn(fft.dctn(image[z]) * gains), out=power[z]), range(len(image)))
    return power
