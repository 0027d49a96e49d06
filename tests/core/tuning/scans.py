"""A fine lattice in a plain body, scanned with the kinds of error that measured scans have."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from tests.core import volumes

SIDE = 64
LATTICE, PLAIN = np.s_[..., 14:34, 20:44], np.s_[..., 44:52, 22:42]


def body(slices=1):
    y, x = np.mgrid[:SIDE, :SIDE]
    plane = 1.0 * (np.hypot(y - 31.5, x - 31.5) < 28)
    plane[LATTICE] += 0.3 * (np.sin(y) * np.sin(x))[LATTICE]
    return np.tile(plane, (slices, 1, 1))


def blurred_noise(volume, views, level, beam=None):
    """A scan whose noise a scintillator has spread over neighbouring pixels."""
    scan = volumes.scan(volume, views, beam, noise=0)
    noise = np.random.default_rng(0).standard_normal(scan.layout.data_shape)
    noise = gaussian_filter(noise, (0.9, 0, 0.9)).reshape(scan.sinogram.shape)
    noise *= level * np.sqrt(np.mean(scan.sinogram**2)) / noise.std()
    return replace(scan, sinogram=(scan.sinogram + noise).astype(np.float32))
