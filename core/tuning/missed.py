"""Where the data show structure that a result lacks.

The mean of the residual's two halves holds that structure and noise. Their difference holds as much
noise and no structure, so the mean's local power rises far above the difference's only where detail is lost.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter, uniform_filter

from core.arrays import Array
from core.notices import Notice
from core.projection.region import Window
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


def find_missed(problem: Problem, image: Array, residual: Array) -> Missed:
    """Map what a (slice, y, x) image lacks, given its `residual` Ax − b as (row, view, ray)."""
    first, second = residual_halves(problem, residual)
    signal, noise, kept = ((first + second) / 2) ** 2, ((first - second) / 2) ** 2, _in_band(image) ** 2
    del first, second
    usual = uniform_filter(noise, _NOISE_BOX) + np.float32((1e-3 * problem.contrast) ** 2)
    least = (thresholds.LOST_OF_OBJECT * typical_value(image[problem.well_seen] - problem.offset)) ** 2
    lost = np.zeros_like(image)
    for width, in_slice, in_slab in thresholds.MISSED_WINDOWS:
        depth = min(1, (len(image) - 1) / (2.5 * width))
        power, by_noise = gaussian_filter(signal, width), np.maximum(gaussian_filter(noise, width), usual)
        missing = power - by_noise
        by_chance = in_slice * (in_slab / in_slice) ** depth * by_noise
        is_lost = (power > by_chance) & (missing > least)
        is_lost &= missing > thresholds.LOST_OF_KEPT**2 * gaussian_filter(kept, width)
        np.maximum(lost, missing * is_lost, out=lost)
        # Or the wider window would spread one strong spot over its whole reach.
        signal = np.minimum(power, by_chance)
    lacking = np.count_nonzero(lost, axis=(1, 2)) >= thresholds.LOST_VOXELS
    return Missed(np.sqrt(lost) / np.float32(problem.gain), np.flatnonzero(lacking).tolist())


def _in_band(image: Array) -> Array:
    """The image as the halves would show it."""
    down, across = (np.arange(side) / (2 * side) for side in image.shape[1:])
    spectrum = fft.dctn(image, axes=(1, 2))
    spectrum *= band(np.hypot(down[:, None], across)).astype(np.float32)
    return np.asarray(fft.idctn(spectrum, axes=(1, 2), overwrite_x=True))
