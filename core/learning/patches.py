"""Drawing training patches from images."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from core.arrays import Array
from core.compute import kernel

# A patch is empty if its values span less than this share of the images' range.
_EMPTY_RANGE = 0.08


def draw_patches(
    images: Sequence[Array], shape: tuple[int, int], count: int, rng: np.random.Generator
) -> Array:
    """Up to `count` patches, as (patch, row, column) in random order. No position is drawn twice."""
    positions = _Positions(images, shape)
    return positions.patches(positions.draw(count, rng))


def draw_varied_patches(
    images: Sequence[Array], shape: tuple[int, ...], count: int, rng: np.random.Generator, batches: int = 24
) -> Array:
    """As `draw_patches`, but at most a third are empty, so a large background cannot crowd out the sample."""
    flat = _EMPTY_RANGE * (max(image.max() for image in images) - min(image.min() for image in images))
    positions = _Positions(images, shape)
    drawn = positions.draw(count * batches, rng)
    busy: list[Array] = []
    empty: list[Array] = []
    for first in range(0, len(drawn), count):
        batch = drawn[first : first + count]
        is_empty = positions.are_empty(batch, flat)
        if not busy and not 1 / 3 < is_empty.mean() < 1:
            return positions.patches(batch)
        busy.append(batch[~is_empty])
        empty = empty or [batch[is_empty]]
        if 3 * sum(map(len, busy)) >= 2 * count:
            break
    chosen = np.concatenate(busy)[: 2 * count // 3]
    mixed = rng.permutation(np.concatenate([chosen, empty[0][: 1 + len(chosen) // 2]]))
    return positions.patches(mixed[:count])


class _Positions:
    """Numbers every place where a patch fits into one of the images, which may be volumes."""

    def __init__(self, images: Sequence[Array], shape: tuple[int, ...]) -> None:
        self._shape, self._box = shape, (1, *shape)[-3:]
        self._volumes = [
            np.asarray(image if image.ndim == 3 else image[None], np.float32) for image in images
        ]
        self._rooms = [np.subtract(volume.shape, self._box) + 1 for volume in self._volumes]
        if np.min(self._rooms) < 1:  # the kernels do not check their indices
            raise ValueError(f"a patch of {shape} does not fit into every image")
        self._starts = np.cumsum([0, *map(math.prod, self._rooms)])

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.choice(self._starts[-1], min(count, self._starts[-1]), replace=False)

    def patches(self, positions: Array) -> Array:
        patches = np.empty((len(positions), *self._box), np.float32)
        for volume, slots, corners in self._by_volume(positions):
            _cut(volume, corners, slots, patches)
        return patches.reshape(-1, *self._shape)

    def are_empty(self, positions: Array, flat: float) -> Array:
        """Whether each patch's values span less than `flat`."""
        is_empty = np.empty(len(positions), bool)
        for volume, slots, corners in self._by_volume(positions):
            is_empty[slots] = _are_flat(volume, corners, self._box, float(flat))
        return is_empty

    def _by_volume(self, positions: Array) -> Iterator[tuple[Array, Array, tuple[Array, ...]]]:
        """Each volume, which of the positions it holds, and their (z, y, x). Sorted, they share the cache."""
        order = np.argsort(positions)
        ends = np.searchsorted(positions[order], self._starts)
        for index in np.flatnonzero(np.diff(ends)):
            slots = order[ends[index] : ends[index + 1]]
            corners = np.unravel_index(positions[slots] - self._starts[index], self._rooms[index])
            yield self._volumes[index], slots, corners


@kernel
def _cut(volume: Array, corners: tuple[Array, ...], slots: Array, patches: Array) -> None:
    _, depth, height, width = patches.shape
    for index, slot in enumerate(slots):
        front, top, left = corners[0][index], corners[1][index], corners[2][index]
        for z in range(depth):
            for y in range(height):
                for x in range(width):
                    value = volume[np.uint64(front + z), np.uint64(top + y), np.uint64(left + x)]
                    patches[np.uint64(slot), z, y, x] = value


@kernel
def _are_flat(volume: Array, corners: tuple[Array, ...], box: tuple[int, ...], flat: float) -> Array:
    is_flat = np.empty(len(corners[0]), np.bool_)
    for index in range(len(is_flat)):
        front, top, left = corners[0][index], corners[1][index], corners[2][index]
        low = high = volume[front, top, left]
        for z in range(box[0]):
            for y in range(box[1]):
                for x in range(box[2]):
                    value = volume[np.uint64(front + z), np.uint64(top + y), np.uint64(left + x)]
                    low, high = value if value < low else low, value if value > high else high
                if high - low >= flat:
                    break
        is_flat[index] = high - low < flat
    return is_flat
