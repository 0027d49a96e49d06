"""What an image lacks, as two halves of the views see it.

The residual of every second view is filtered and back-projected, and so is that of the others. Noise is
independent in the two volumes. Structure that the image lacks is in both, and noise that it has copied from
one half comes back in the other with the opposite sign.
"""

import math

import numpy as np
from scipy import fft

from core.arrays import Array
from core.compute import dot, threads
from core.projection import Projector
from core.separable import Separable
from core.solver.problem import Problem
from core.tuning import thresholds

# In cycles per voxel. Beam hardening and scatter lie below this band, and little but noise above it.
_LOWEST, _HIGHEST = 0.05, thresholds.NOISE_FREQUENCY


def band(frequency: Array) -> Array:
    """Give the share of each frequency, in cycles per voxel, that the halves keep."""
    return np.asarray(frequency**4 / (_LOWEST**4 + frequency**4) / (1 + (frequency / _HIGHEST) ** 4))


def residual_halves(problem: Problem, residual: Array) -> tuple[Array, Array]:
    """Estimate the image's (slice, y, x) error within the `band` twice, from its (row, view, ray) Ax − b."""
    layout = problem.layout
    frequency = np.arange(layout.rays) / (2 * layout.rays * layout.pitch)
    ramp = frequency * band(frequency) * 2 * np.pi / layout.views * layout.pitch * layout.row_pitch
    residual = problem.weigh(residual)
    # What all views share is a fault of the detector, and would come out as rings.
    spectrum = fft.dct(residual - residual.mean(axis=1, keepdims=True), overwrite_x=True, workers=threads())
    spectrum *= ramp.astype(np.float32)
    filtered = fft.idct(spectrum, overwrite_x=True, workers=threads())
    is_odd = np.argsort(np.argsort(layout.angles % (2 * np.pi), kind="stable")) % 2 == 1

    def back(chosen: Array) -> Array:
        if layout.slices == 1 or not chosen.any():  # for one slice, tracing new rays costs more than it saves
            return problem.projector.back(filtered * chosen[:, None])
        return Projector(layout.with_views(chosen)).back(filtered.compress(chosen, axis=1))

    return back(is_odd), back(~is_odd)


def typical_value(image: Array, air: float) -> float:
    """Give the object's usual height above air, which neither the air nor a few dense grains decide."""
    total = roots = 0.0
    for plane in image:
        matter = np.maximum(plane - np.float32(air), 0)
        total, roots = total + matter.sum(dtype=float), roots + np.sqrt(matter).sum(dtype=float)
    return float(total / (roots or 1)) ** 2


def matter(problem: Problem, image: Array) -> Array:
    """Mask the object in the image's well-seen slices."""
    smooth = Separable.gaussian(1, 3, 3)(image[problem.well_seen])
    return np.asarray(smooth > problem.offset + thresholds.MATTER * typical_value(smooth, problem.offset))


def halves_correlation(problem: Problem, image: Array) -> float:
    """Correlate the halves inside the object: copied noise lowers this, and lost detail raises it."""
    is_matter = matter(problem, image)
    halves = residual_halves(problem, problem.residual(image))
    first, second = (half[problem.well_seen][is_matter] for half in halves)
    return dot(first, second) / (math.sqrt(dot(first, first) * dot(second, second)) or 1)
