"""An OLE compound file, whose streams are read in part and only when they are needed."""

from functools import cached_property
from typing import Any

import numpy as np
import olefile

from core.arrays import Array
from core.formats.base.lazy import Box, LazyArray, joined
from core.formats.base.parts import Part, damaged

SIGNATURE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MAX_VALUE_BYTES = 2**22


class _Bounded(olefile.OleFileIO):  # type: ignore[misc]
    """olefile copies its whole table for each sector of it, and believes any size that a file claims."""

    def loadfat_sect(self, sect: Any) -> None:
        for index in self.sect2array(sect) if isinstance(sect, bytes) else sect:
            if index in (olefile.ENDOFCHAIN, olefile.FREESECT):
                break
            if len(self.fat) > 2 * self.nb_sect + 2**16:
                raise ValueError("its table of sectors is larger than the file")
            self.fat.extend(self.sect2array(self.getsect(index)))

    def loadfat(self, header: bytes) -> None:
        if self.num_difat_sectors > self.nb_sect:
            raise ValueError("its table of sectors is larger than the file")
        super().loadfat(header)

    def _open(self, start: int, size: int = olefile.UNKNOWN_SIZE, force_FAT: bool = False) -> Any:  # noqa: N803
        if size != olefile.UNKNOWN_SIZE and size > self._filesize:
            raise ValueError("a stream is larger than the file")
        return super()._open(start, size, force_FAT)

    def _check_duplicate_stream(self, first_sect: int, minifat: bool = False) -> None:
        """It takes quadratic time, and streams that overlap do no harm to a reader."""


class Container:
    """Streams are named by their path, in any case."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._ole = part.cleanup.enter_context(_Bounded(part.stream))

    def has(self, path: str) -> bool:
        return self._entry(path) is not None

    def values(self, path: str, dtype: str) -> Array:
        """A short stream's numbers; none if it is not there."""
        entry = self._entry(path)
        if entry is None or entry.entry_type != olefile.STGTY_STREAM or entry.size > _MAX_VALUE_BYTES:
            return np.zeros(0, dtype)
        content = self._ole.openstream(path).read()
        return np.frombuffer(content, dtype, len(content) // np.dtype(dtype).itemsize)

    def integer(self, path: str) -> int | None:
        return next(iter(self.values(path, "<i4").tolist()), None)

    def size(self, path: str) -> int:
        return int(entry.size) if (entry := self._entry(path)) is not None else 0

    def frames(self, paths: list[str], shape: tuple[int, int], dtype: np.dtype) -> LazyArray:
        """Streams that each hold one image, as a stack."""
        return joined(self._part.name, [self._frame(path, shape, dtype) for path in paths])

    def _entry(self, path: str) -> Any:
        entry = self._ole.root
        for name in path.lower().split("/"):
            if (entry := entry.kids_dict.get(name)) is None:
                break
        return entry

    def _frame(self, path: str, shape: tuple[int, int], dtype: np.dtype) -> LazyArray:
        line = shape[1] * dtype.itemsize
        if (size := self.size(path)) < shape[0] * line or size > self._part.size:
            raise damaged(self._part.name, f"{path} has {size:,} bytes, which is no {dtype} image of {shape}")

        def fetch(box: Box) -> Array:
            content = self._range(path, box[1].start * line, box[1].stop * line)
            return np.frombuffer(content, dtype).reshape(-1, shape[1])[:, box[2]]

        return LazyArray(self._part.name, (1, *shape), dtype, (1, 1, shape[1]), fetch)

    @cached_property
    def _run_ends(self) -> Array:
        """The sectors that are not followed by their neighbour."""
        following = np.frombuffer(self._ole.fat, np.uint32)
        return np.flatnonzero(following != np.arange(1, len(following) + 1, dtype=np.uint32))

    def _range(self, path: str, start: int, stop: int) -> bytes:
        """olefile reads streams whole, but a slab needs only a few rows of each image."""
        entry, ole, stream = self._entry(path), self._ole, self._part.stream
        if entry.size < ole.minisectorcutoff:
            return bytes(ole.openstream(path).read()[start:stop])
        sector, passed, pieces = entry.isectStart, 0, []
        while passed < stop and (run := int(np.searchsorted(self._run_ends, sector))) < len(self._run_ends):
            last = int(self._run_ends[run])
            length, skipped = (last + 1 - sector) * ole.sectorsize, max(0, start - passed)
            if skipped < length:
                stream.seek((sector + 1) * ole.sectorsize + skipped)
                pieces.append(stream.read(min(length, stop - passed) - skipped))
            sector, passed = ole.fat[last], passed + length
        if len(content := b"".join(pieces)) != stop - start:
            raise damaged(self._part.name, f"{path} ends early")
        return content
