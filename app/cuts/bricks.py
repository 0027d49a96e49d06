"""A copy of a volume in small bricks, from which a cut across the slices reads a few percent at most.

The file has a layer of bricks for each run of slices. A layer is its bricks, row by row, and then a checksum
for each. A brick is its slices in turn.
"""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from core.arrays import Array

_SIDE = 8
# A layer is put together in memory. Deeper bricks make for fewer reads.
_LAYER_BYTES, _MOST_DEPTH = 2**27, 32
_LINE = np.dtype((np.void, 4 * _SIDE))


class DamagedCopyError(Exception):
    pass


@dataclass(frozen=True)
class Bricks:
    path: Path
    shape: tuple[int, int, int]

    @property
    def depth(self) -> int:
        return max(1, min(_LAYER_BYTES // (4 * math.prod(self.shape[1:])), _MOST_DEPTH))

    @property
    def layers(self) -> range:
        return range(math.ceil(self.shape[0] / self.depth))

    @property
    def size(self) -> int:
        return len(self.layers) * self._layer_bytes

    def slices_in(self, layer: int) -> range:
        return range(self.shape[0])[layer * self.depth : (layer + 1) * self.depth]

    def write(self, layer: int, slices: Iterable[Array]) -> None:
        """Into a file that began empty. Layers may be written in any order, and at once."""
        down, across = self._grid
        bricks = np.zeros((down, across, self.depth, _SIDE), _LINE)
        padded = np.zeros((down * _SIDE, across * _SIDE), "<f4")
        for z, plane in enumerate(slices):
            padded[: self.shape[1], : self.shape[2]] = plane
            bricks[:, :, z] = padded.view(_LINE).reshape(down, _SIDE, across).swapaxes(1, 2)
        words = bricks.view("<u4").reshape(down * across, -1)
        with self.path.open("r+b") as file:
            file.seek(layer * self._layer_bytes)
            for row in np.split(words, down):  # a blank one stays a hole, which takes no disk space
                file.write(row.data) if row.any() else file.seek(row.nbytes, os.SEEK_CUR)
            file.write(_checksums(words, np.arange(len(words))).data)

    def cut(self, axis: int, index: int) -> Array:
        """`volume[:, index]` for axis 1, and `volume[:, :, index]` for axis 2."""
        grid = np.arange(math.prod(self._grid)).reshape(self._grid)
        numbers: Array = grid[index // _SIDE] if axis == 1 else grid[:, index // _SIDE]
        runs = [numbers] if axis == 1 else np.split(numbers, len(numbers))
        starts, length = [int(run[0]) * self._brick_bytes for run in runs], len(runs[0]) * self._brick_bytes
        plane = np.empty((len(self.layers), self.depth, len(numbers), _SIDE), "<f4")
        with self.path.open("rb", buffering=0) as file:
            descriptor, count = file.fileno(), math.prod(self._grid)
            for layer in self.layers:
                base = layer * self._layer_bytes
                _announce(descriptor, (base + start for start in starts), length)
                data = b"".join(os.pread(descriptor, length, base + start) for start in starts)
                stated = os.pread(descriptor, 4 * count, base + count * self._brick_bytes)
                if len(stated) < 4 * count:
                    raise DamagedCopyError
                words = np.frombuffer(data, "<u4").reshape(len(numbers), -1)
                if (_checksums(words, numbers) != np.frombuffer(stated, "<u4")[numbers]).any():
                    raise DamagedCopyError
                bricks = words.view("<f4").reshape(len(numbers), self.depth, _SIDE, _SIDE)
                plane[layer] = bricks.take(index % _SIDE, axis + 1).swapaxes(0, 1)
        return plane.reshape(-1, len(numbers) * _SIDE)[: self.shape[0], : self.shape[3 - axis]]

    @property
    def _grid(self) -> tuple[int, int]:
        return math.ceil(self.shape[1] / _SIDE), math.ceil(self.shape[2] / _SIDE)

    @property
    def _brick_bytes(self) -> int:
        return 4 * self.depth * _SIDE**2

    @property
    def _layer_bytes(self) -> int:
        return math.prod(self._grid) * (self._brick_bytes + 4)


def _checksums(words: Array, numbers: Array) -> Array:
    """Each brick's number is in its sum, so that one that is blank or misplaced fails too."""
    return np.asarray(words.sum(axis=1, dtype=np.uint32) + numbers.astype(np.uint32) + 1, "<u4")


def _announce(descriptor: int, starts: Iterable[int], length: int) -> None:
    """So that the disk fetches them side by side."""
    if hasattr(os, "posix_fadvise"):
        for start in starts:
            os.posix_fadvise(descriptor, start, length, os.POSIX_FADV_WILLNEED)
