"""A scan's rows in a plain file, so that compressed projections are decoded only once for a job.

Each slab needs a few rows of every projection, and most compressed files can only be decoded whole.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from core.arrays import Array
from core.progress import Progress


@dataclass(frozen=True, eq=False)
class Decoded:
    """The file starts with a `record` for each of the scan's `rows`: its (frame, column) planes by role."""

    path: Callable[[], Path]
    rows: range
    record: np.dtype

    @property
    def size(self) -> int:
        return len(self.rows) * self.record.itemsize

    def holds(self, rows: Array) -> bool:
        """`rows` must ascend."""
        return bool(len(rows)) and int(rows[0]) in self.rows and int(rows[-1]) in self.rows

    def planes(self, role: str, rows: Array) -> Iterator[Array]:
        assert self.record.fields
        kind, offset = self.record.fields[role][:2]
        with self.path().open("rb") as file:
            for row in rows.tolist():
                file.seek((row - self.rows.start) * self.record.itemsize + offset)
                yield np.frombuffer(file.read(kind.itemsize), kind.base).reshape(kind.shape)

    def write(self, planes: Mapping[str, Iterator[Array]], progress: Progress) -> None:
        with self.path().open("wb") as file:
            for done in range(len(self.rows)):
                progress(done / len(self.rows), "decoding the scan")
                for role in self.record.names or ():
                    file.write(np.ascontiguousarray(next(planes[role]), self.record[role].base).data)
