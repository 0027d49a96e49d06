"""The spectrum of the errors that a reconstruction leaves in a volume.

They are far from white: most lie at low and middle frequencies. A denoiser and a data step that both assume
so keep more fine detail than ones that assume white noise.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from core.arrays import Array
from core.separable import Separable

# In cycles per voxel: where the spectrum begins to fall, and where it is 1.
_KNEE, _PIVOT = 0.15, 0.1
_POWER = 1.5
_STEEPER_ALONG_Z = 2.0
_GRID = 32
# The spectrum as a sum of Gaussians, weight × exp(−decay × frequency²), fitted to 0.5 % (root mean square).
# Each has its weight, its decay, and how many voxels its filter reaches along z and along y and x.
_GAUSSIANS = ((0.04515, 2.250, 8, 8), (0.2348, 10.91, 8, 8), (0.6688, 34.37, 7, 5), (0.7649, 102.4, 12, 8))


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
    """Multiplies a volume by the errors' covariance. Short filters cost a fraction of a cosine transform."""

    def __init__(self) -> None:
        self._filter = Separable(
            [
                (weight * _taps(_STEEPER_ALONG_Z * decay, deep), _taps(decay, wide), _taps(decay, wide))
                for weight, decay, deep, wide in _GAUSSIANS
            ]
        )

    def __call__(self, volume: Array) -> Array:
        return self._filter(volume)


def _taps(decay: float, reach: int) -> Array:
    """The filter of this `reach` whose response is nearest to exp(−decay × frequency²)."""
    frequency, places = (np.arange(512) + 0.5) / 1024, np.arange(-reach, reach + 1)[:, None]
    return np.asarray(np.mean(np.exp(-decay * frequency**2) * np.cos(2 * np.pi * places * frequency), axis=1))
