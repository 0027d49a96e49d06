"""Planes of floats inside an artifact, read by range, so that S3 is asked for no more."""

import io
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
import tifffile

from core.arrays import Array
from core.streams import SizedReader
from store.artifacts import Artifacts
from store.artifacts.artifacts import Stored


@dataclass(frozen=True)
class StoredPlanes:
    """Bare values, in one piece from `offset` on."""

    artifacts: Artifacts
    artifact: Stored
    shape: tuple[int, ...]  # of one plane
    offset: int = 0
    dtype: str = "<f4"

    def rows(self, plane: int, start: int, stop: int) -> Array:
        row = np.dtype(self.dtype).itemsize * self.shape[1]
        first = self.offset + row * (plane * self.shape[0] + start)
        pieces = self.artifacts.read(self.artifact, first, first + row * (stop - start))
        return np.frombuffer(b"".join(pieces), self.dtype).reshape(-1, self.shape[1])

    def planes(self, numbers: range) -> Iterator[Array]:
        size = np.dtype(self.dtype).itemsize * math.prod(self.shape)
        for content in self._spans([(self.offset + size * number, size) for number in numbers]):
            yield np.frombuffer(content, self.dtype).reshape(self.shape)

    def _spans(self, spans: Sequence[Sequence[int]]) -> Iterator[bytearray]:
        """Give the bytes of each (offset, size), in ascending order, from one read of the artifact."""
        position, held = spans[0][0], bytearray()
        pieces = self.artifacts.read(self.artifact, position, sum(spans[-1]))
        for offset, size in spans:
            while position + len(held) < offset + size:
                held += next(pieces)
            yield held[offset - position : offset - position + size]
            del held[: offset - position + size]
            position = offset + size


@dataclass(frozen=True, kw_only=True)
class _DeflatedPlanes(StoredPlanes):
    """Strips of `height` rows. `strips` is (plane, strip, 2), with each one's offset and size."""

    strips: Array
    height: int

    def rows(self, plane: int, start: int, stop: int) -> Array:
        first = start // self.height
        spans = self._spans(self.strips[plane, first : math.ceil(stop / self.height)].tolist())
        return self._inflated(spans)[start - first * self.height : stop - first * self.height]

    def planes(self, numbers: range) -> Iterator[Array]:
        spans = self._spans(self.strips[numbers.start : numbers.stop].reshape(-1, 2).tolist())
        for _ in numbers:
            yield self._inflated(islice(spans, self.strips.shape[1]))

    def _inflated(self, strips: Iterable[bytearray]) -> Array:
        return np.frombuffer(b"".join(map(zlib.decompress, strips)), "<f4").reshape(-1, self.shape[1])


def planes_in_tiff(artifacts: Artifacts, sha256: str, shape: tuple[int, ...]) -> StoredPlanes:
    """Find the planes of a job's volume. Unless deflated, every release has written them in one piece."""
    artifact = artifacts.find(sha256)
    with _opened(artifacts, artifact) as file:
        first = file.pages.first
    if first.compression == tifffile.COMPRESSION.NONE:
        return StoredPlanes(artifacts, artifact, shape, first.dataoffsets[0])
    strips = _strips(artifacts, sha256)
    return _DeflatedPlanes(artifacts, artifact, shape, strips=strips, height=first.rowsperstrip)


@lru_cache(maxsize=16)
def _strips(artifacts: Artifacts, sha256: str) -> Array:
    """The pages' headers lie all over the file, which is too much to read again for each cut."""
    with _opened(artifacts, artifacts.find(sha256)) as file:
        return np.array([(page.dataoffsets, page.databytecounts) for page in file.pages]).swapaxes(1, 2)


def _opened(artifacts: Artifacts, artifact: Stored) -> tifffile.TiffFile:
    return tifffile.TiffFile(io.BufferedReader(_Ranges(artifacts, artifact), artifact.block))


class _Ranges(SizedReader):
    def __init__(self, artifacts: Artifacts, artifact: Stored) -> None:
        super().__init__(artifact.size)
        self._artifacts, self._artifact = artifacts, artifact

    def readinto(self, buffer: Any) -> int:
        if (stop := min(self._position + len(buffer), self._artifact.size)) <= self._position:
            return 0
        found = b"".join(self._artifacts.read(self._artifact, self._position, stop))
        buffer[: len(found)], self._position = found, stop
        return len(found)
