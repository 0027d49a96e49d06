"""The spectrum of the errors that a reconstruction leaves in a volume.

They are far from white: most lie at low and middle frequencies. A denoiser and a data step that both assume
so keep more fine detail than ones that assume white noise.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from core.arrays import Array
from core.compute import threads

# In cycles per voxel: where the spectrum begins to fall, and where it is 1.
_KNEE, _PIVOT = 0.15, 0.1
_POWER = 1.5
_STEEPER_ALONG_Z = 2.0
_GRID = 32


def spectrum(z: ArrayLike, y: ArrayLike, x: ArrayLike) -> Array:
    """Give the errors' relative variance at these frequencies, in cycles per voxel."""
    squared = _STEEPER_ALONG_Z * np.square(z, dtype="f4") + (
        np.square(y, dtype="f4") + np.square(x, dtype="f4")
    )
    return np.asarray(((_KNEE**2 + _PIVOT**2) / (_KNEE**2 + squared)) ** _POWER)


def patch_variances(shape: tuple[int, int, int]) -> Array:
    """Give the errors' relative variance in each cosine coefficient of a (z, y, x) patch."""
    frequencies = fft.fftfreq(_GRID)
    gains = (
        np.abs(fft.fft(fft.dct(np.eye(side), axis=0, norm="ortho"), _GRID)) ** 2 / _GRID for side in shape
    )
    return np.asarray(
        np.einsum("abc,za,yb,xc->zyx", spectrum(*np.ix_(*[frequencies] * 3)), *gains, optimize=True)
    )


class Filter:
    """Multiplies a volume by the errors' covariance."""

    def __init__(self, shape: tuple[int, int, int]) -> None:
        self._gains = spectrum(*np.ix_(*(np.arange(side) / (2 * side) for side in shape)))

    def __call__(self, volume: Array) -> Array:
        coefficients = fft.dctn(volume, workers=threads())
        coefficients *= self._gains
        return np.asarray(fft.idctn(coefficients, overwrite_x=True, workers=threads()))
