"""Recognising the slices of a volume among training images."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from core.arrays import Array
from core.learning.mixture.spectra import SIDE

# Neighbouring slices differ about as much as neighbouring rows. Slices that are further apart differ more.
_MOST_DIFFERENCE = 3.0
_PAIRS = 12


def volumes_among(images: Sequence[Array], trusting: bool) -> list[Array]:
    """Each run of at least eight images of one shape that look like neighbours, or any if `trusting`."""
    runs = (list(run) for _, run in groupby(images, np.shape))
    return [np.stack(run) for run in runs if len(run) >= SIDE and (trusting or _are_neighbours(run))]


def _are_neighbours(run: list[Array]) -> bool:
    chosen = np.unique(np.linspace(0, len(run) - 2, _PAIRS).astype(int))
    across = np.median([np.mean((run[k + 1] - run[k]) ** 2) for k in chosen])
    within = np.median([max(np.mean(np.diff(run[k], axis=axis) ** 2) for axis in (0, 1)) for k in chosen])
    return bool(0 < across < _MOST_DIFFERENCE * within)
