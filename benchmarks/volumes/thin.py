"""Sharp, thin-walled objects in air. With little noise, they take the most iterations."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from core.arrays import Array

_SHAPE = (32, 96, 96)


def foam() -> Array:
    """A cylinder of closed cells, whose walls are under two voxels thick."""
    centres = np.random.default_rng(0).uniform((-24, -52, -52), (24, 52, 52), (90, 3))

    def material(z: Array, y: Array, x: Array) -> Array:
        nearest = KDTree(centres).query(np.stack([z, y, x], axis=-1), 2)[0]
        return (nearest[..., 1] - nearest[..., 0] < 1.5) & (np.hypot(y, x) < 44)

    return _voxels(material)


def housing() -> Array:
    """A tapered shell with ribs, around a honeycomb and two dense pins."""

    def material(z: Array, y: Array, x: Array) -> Array:
        radius, outer = np.hypot(y, x), 40 + 0.15 * z
        shell = (abs(radius - outer) < 0.9) | (abs(radius - 25) < 0.7)
        ribs = (abs(np.sin(4 * np.arctan2(y, x) + 0.02 * z)) * radius < 3) & (radius > 25) & (radius < outer)
        walls = [abs((x * np.cos(a) + y * np.sin(a) + 0.2 * z) % 11 - 5.5) < 0.6 for a in (0.3, 1.35, 2.4)]
        pins = np.hypot(abs(y) - 29, x - 12) < 2.5
        return np.maximum(0.5 * (shell | ribs | (np.any(walls, axis=0) & (radius < 25))), pins)

    return _voxels(material)


def _voxels(material: Callable[[Array, Array, Array], Array]) -> Array:
    """Each voxel is the mean of eight points, so that walls fill some voxels only in part."""
    places = np.meshgrid(*((np.arange(2 * side) + 0.5 - side) / 2 for side in _SHAPE), indexing="ij")
    return material(*places).reshape(_SHAPE[0], 2, _SHAPE[1], 2, _SHAPE[2], 2).mean(axis=(1, 3, 5))
