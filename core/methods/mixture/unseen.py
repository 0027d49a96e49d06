"""Components for what samples hold and training images seldom show: air, edges against it, dense grains.

Without them the mixture would paint such places over with its material.
"""

import numpy as np

from core.arrays import Array
from core.learning.mixture import Gaussians, Mixture
from core.learning.mixture.components import fit_components
from core.learning.mixture.spectra import SIDE, to_spectra
from core.learning.patches import draw_patches
from core.learning.training import TrainingSet

# How many directions and depths of edge: enough for the odd pore, and for a sample that lies in air.
_COARSE, _FINE = (12, 4), (16, 8)
_GRAIN_PLACES = 4  # along each side of a patch
_DENSEST_GRAIN = 3.0  # times the densest of the training images
_AIR_SHARE, _GRAIN_SHARE = 0.01, 0.001
_PATCHES_EACH = 64

# A patch's pixels from its middle, with an axis to spare for the patches.
_Y, _X = np.mgrid[:SIDE, :SIDE, :1][:2] - (SIDE - 1) / 2


def unseen(training: TrainingSet, air: float, surrounded: bool) -> list[tuple[Mixture, float]]:
    """Components for a scan in which empty space has the grey `air`, with their shares of the weight."""
    rng = np.random.default_rng(0)
    directions, depths = _FINE if surrounded else _COARSE
    count = directions * depths * _PATCHES_EACH
    patches = np.resize(draw_patches(training.images(), (SIDE, SIDE), count, rng), (count, SIDE, SIDE))
    edges = _edges(patches, air, directions, rng)
    return [(edges, _AIR_SHARE), (_grains(patches, air, training.high, rng), _GRAIN_SHARE)]


def with_outliers(model: Gaussians, air: float) -> Gaussians:
    """With a component for air, and broad ones that let a patch unlike any other pass nearly as it is."""
    mean, covariance = model.pooled
    flat = air * model.transform.sum(axis=(1, 2, 3))
    covariances = np.array([1e-3, 1, 9])[:, None, None] * covariance
    return model.joined(
        np.array([_AIR_SHARE, _AIR_SHARE, _GRAIN_SHARE]), np.array([flat, mean, mean]), covariances
    )


def _edges(patches: Array, air: float, directions: int, rng: np.random.Generator) -> Mixture:
    """The patches cut by straight edges, and as much weight again on nothing but air."""
    count = len(patches) // _PATCHES_EACH
    labels, turn, depth = _cells(directions, count // directions, rng)
    along = _X * np.cos(2 * np.pi * turn) + _Y * np.sin(2 * np.pi * turn)
    cut = _painted(patches, along - SIDE * (depth - 0.5), air)
    spectra = to_spectra(np.concatenate([cut, np.full_like(cut, air)]))
    return fit_components(spectra, np.concatenate([labels, np.full_like(labels, count)]))


def _grains(patches: Array, air: float, densest: float, rng: np.random.Generator) -> Mixture:
    """The patches with a round grain, 2 to 6 pixels across, in or just beside them."""
    labels, across, down = _cells(_GRAIN_PLACES, _GRAIN_PLACES, rng)
    distance = np.hypot(_X - (SIDE + 2) * (across - 0.5), _Y - (SIDE + 2) * (down - 0.5))
    greys = air + (densest - air) * _DENSEST_GRAIN ** rng.random((len(labels), 1, 1))
    spotted = _painted(patches[: len(labels)], distance - rng.uniform(1, 3, len(labels)), greys)
    return fit_components(to_spectra(spotted), labels)


def _cells(columns: int, rows: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Points of the unit square, the same number in each cell of a grid: their cell, and where they are."""
    labels = np.arange(columns * rows * _PATCHES_EACH, dtype=np.int32) % (columns * rows)
    across, down = rng.random((2, len(labels)))
    return labels, (labels % columns + across) / columns, (labels // columns + down) / rows


def _painted(patches: Array, distance: Array, grey: Array | float) -> Array:
    """`grey` where the (row, column, patch) `distance` is negative, with an edge one pixel wide."""
    kept = np.clip(distance + 0.5, 0, 1).transpose(2, 0, 1)
    return np.asarray(grey + kept * (patches - grey), np.float32)
