"""Planes of bare float32 inside an artifact, read by range, so that S3 is asked for no more."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import tifffile

from core.arrays import Array
from store.artifacts import Artifacts
from store.artifacts.artifacts import Stored


@dataclass(frozen=True)
class StoredPlanes:
    artifacts: Artifacts
    artifact: Stored
    shape: tuple[int, ...]  # of one plane
    offset: int = 0

    @classmethod
    def in_tiff(cls, artifacts: Artifacts, sha256: str, shape: tuple[int, ...]) -> Self:
        """Of a reconstruction. Every release has written its pixels in one piece, as ImageJ needs them."""
        artifact = artifacts.find(sha256)
        with tifffile.TiffFile(io.BufferedReader(_Ranges(artifacts, artifact), artifact.block)) as file:
            return cls(artifacts, artifact, shape, file.pages.first.dataoffsets[0])

    def rows(self, plane: int, start: int, stop: int) -> Array:
        first = self.offset + 4 * (plane * self.shape[0] + start) * self.shape[1]
        pieces = self.artifacts.read(self.artifact, first, first + 4 * (stop - start) * self.shape[1])
        return np.frombuffer(b"".join(pieces), "<f4").reshape(-1, self.shape[1])

    def planes(self, numbers: range) -> Iterator[Array]:
        size, held = 4 * math.prod(self.shape), bytearray()
        start, stop = (self.offset + size * number for number in (numbers.start, numbers.stop))
        for piece in self.artifacts.read(self.artifact, start, stop):
            held += piece
            while len(held) >= size:
                whole, held = held, held[size:]
                yield np.frombuffer(whole, "<f4", size // 4).reshape(self.shape)


class _Ranges(io.RawIOBase):
    def __init__(self, artifacts: Artifacts, artifact: Stored) -> None:
        self._artifacts, self._artifact, self._position = artifacts, artifact, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = (0, self._position, self._artifact.size)[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        if (stop := min(self._position + len(buffer), self._artifact.size)) <= self._position:
            return 0
        found = b"".join(self._artifacts.read(self._artifact, self._position, stop))
        buffer[: len(found)], self._position = found, stop
        return len(found)
