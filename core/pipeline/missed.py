"""The map of what a result lacks, on its way from the slabs to the volume.

It is mostly zeros, so a slab keeps only the slices that are not blank, each deflated. They follow the image
in the slab's file, where no reader of the image meets them.
"""

import shutil
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO

import numpy as np
from pydantic import BaseModel

from core.arrays import Array
from core.pipeline.job import EarlierOutput, SparseVolume


class Packed(BaseModel):
    """A slab's part of the map. Slices count in the whole volume, and all are slices of the result."""

    start: int = 0  # in bytes, of the first deflated slice in the slab's file
    spans: dict[int, tuple[int, int]] = {}  # by slice: its offset from `start`, and its size
    lacking: list[int] = []  # the slices that deserve the notice


@dataclass(eq=False)
class Packer:
    """Holds a slab's map in the file `spool` until its image is written."""

    spool: IO[bytes]
    packed: Packed = field(default_factory=Packed)

    def add(self, z: int, plane: Array, is_lacking: bool) -> None:
        """Keep the (y, x) map of slice `z`. A blank one deserves no notice, whatever lies outside it."""
        if not plane.any():
            return
        content = zlib.compress(np.ascontiguousarray(plane, "<f4").data, 1)
        self.packed.spans[z] = (self.spool.tell(), self.spool.write(content))
        if is_lacking:
            self.packed.lacking.append(z)

    def append_to(self, file: IO[bytes]) -> Packed:
        self.spool.seek(0)
        self.packed.start = file.tell()
        shutil.copyfileobj(self.spool, file)
        return self.packed


def unpacked(
    parts: Sequence[tuple[EarlierOutput, Packed]], wanted: Array, shape: tuple[int, int]
) -> SparseVolume:
    """Join the slabs' parts into the `wanted` slices, each of this (y, x) `shape`."""
    places = {
        z: (slab, packed.start + offset, size)
        for slab, packed in parts
        for z, (offset, size) in packed.spans.items()
    }

    def slices() -> Iterator[Array]:
        blank = np.zeros(shape, np.float32)
        for z in wanted.tolist():
            if z not in places:
                yield blank
                continue
            slab, offset, size = places[z]
            content = slab.read(offset, size, np.uint8)
            yield np.frombuffer(zlib.decompress(content.data), "<f4").reshape(shape)

    return SparseVolume(slices(), sum(size for *_, size in places.values()))
