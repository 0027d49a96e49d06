"""Drawing training patches from images."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core.arrays import Array

# A patch is empty if its values span less than this share of the images' range.
_EMPTY_RANGE = 0.08


def draw_patches(
    images: Sequence[Array], shape: tuple[int, int], count: int, rng: np.random.Generator
) -> Array:
    """Up to `count` patches, as (patch, row, column) in random order. No position is drawn twice."""
    return next(_batches(images, shape, count, 1, rng))


def draw_varied_patches(
    images: Sequence[Array], shape: tuple[int, ...], count: int, rng: np.random.Generator, batches: int = 24
) -> Array:
    """As `draw_patches`, but at most a third are empty, so a large background cannot crowd out the sample."""
    flat = _EMPTY_RANGE * (max(image.max() for image in images) - min(image.min() for image in images))
    busy: list[Array] = []
    empty: list[Array] = []
    for patches in _batches(images, shape, count, batches, rng):
        is_empty = np.ptp(patches.reshape(len(patches), -1), axis=1) < flat
        if not busy and not 1 / 3 < is_empty.mean() < 1:
            return patches
        busy.append(patches[~is_empty])
        empty = empty or [patches[is_empty]]
        if 3 * sum(map(len, busy)) >= 2 * count:
            break
    chosen = np.concatenate(busy)[: 2 * count // 3]
    return rng.permutation(np.concatenate([chosen, empty[0][: 1 + len(chosen) // 2]]))[:count]


def _batches(
    images: Sequence[Array], shape: tuple[int, ...], size: int, batches: int, rng: np.random.Generator
) -> Iterator[Array]:
    windows = [sliding_window_view(image, shape) for image in images]
    starts = np.cumsum([0] + [math.prod(window.shape[: len(shape)]) for window in windows])
    positions = rng.choice(starts[-1], min(size * batches, starts[-1]), replace=False)
    for first in range(0, len(positions), size):
        drawn = positions[first : first + size]
        owners = np.searchsorted(starts, drawn, side="right") - 1
        patches = np.empty((len(drawn), *shape), np.float32)
        for owner in np.unique(owners):
            own, window = owners == owner, windows[owner]
            patches[own] = window[np.unravel_index(drawn[own] - starts[owner], window.shape[: len(shape)])]
        yield patches
