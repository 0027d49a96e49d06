"""How noisy a sinogram is, from the sinogram alone."""

import numpy as np
from scipy.ndimage import minimum_filter1d

from core.arrays import Array

_ORDER = 6
_DIFFERENCE_GAIN = np.sqrt(924)  # the norm of the sixth difference's binomial coefficients
_MEDIAN_OF_NORMAL = 0.6745
# Pixels model no real object better than this share of the signal, so no fit should try to.
_FLOOR = 1e-3


def measured(weights: Array) -> Array:
    """Mask the rays that count as measurements. Preparation gives a tiny weight to those it guesses."""
    return weights > 0.03 * weights[weights > 0].mean() if weights.any() else weights > 0


def estimate_noise(sinogram: Array, weights: Array | None) -> float:
    """Estimate white noise's standard deviation on a ray of weight 1, from a (..., ray) array; never 0.

    High differences along the detector remove the signal, and their median ignores edges. Stretches that
    were clipped or padded to a constant hold no noise, and are passed over.
    """
    floor = _FLOOR * (float(np.sqrt(np.mean(np.square(sinogram, dtype=float)))) or 1.0)
    differences = np.abs(np.diff(sinogram, _ORDER))
    if weights is not None:
        lightest = minimum_filter1d(np.where(measured(weights), weights, 0), _ORDER + 1)
        differences *= np.sqrt(np.where(lightest > 0, weights, 0))[..., _ORDER // 2 : -_ORDER // 2]
    noisy = differences[differences > 0]
    if not noisy.size:
        return floor
    return max(float(np.median(noisy) / (_MEDIAN_OF_NORMAL * _DIFFERENCE_GAIN)), floor)
