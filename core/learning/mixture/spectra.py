"""Patches in the cosine basis.

Coefficient 8f + g of a spectrum is frequency f along the tube (the patch's columns) and g down its rows.
"""

import numpy as np
from scipy.fft import dct

from core.arrays import Array

SIDE = 8
AREA = SIDE * SIDE

_COSINES = dct(np.eye(SIDE), axis=0, norm="ortho")
# From a flattened patch to its spectrum.
TRANSFORM = np.einsum("fc,gr->fgrc", _COSINES, _COSINES).reshape(AREA, AREA).astype(np.float32)


def to_spectra(patches: Array) -> Array:
    """(patch, row, column) to (patch, tube frequency, row frequency)."""
    return np.asarray(patches.reshape(-1, AREA) @ TRANSFORM.T).reshape(-1, SIDE, SIDE)


def to_patches(spectra: Array) -> Array:
    return np.asarray(spectra.reshape(-1, AREA) @ TRANSFORM).reshape(-1, SIDE, SIDE)
