"""Named arrays in a step's file, of which later steps read only the planes that they need."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import IO

import numpy as np
from pydantic import BaseModel

from core.arrays import Array
from core.options import Report
from core.pipeline.job import Attempt, EarlierOutput
from core.projection.geometry import within


class Part(BaseModel):
    """Planes from the volume's slice or row `first` on, which begin `offset` bytes into the file."""

    name: str
    first: int
    shape: tuple[int, ...]
    dtype: str
    offset: int


@dataclass(eq=False)
class PartWriter:
    file: IO[bytes]
    attempt: Attempt
    parts: list[Part] = field(default_factory=list)

    def add(self, name: str, first: int, array: Array | None) -> None:
        if array is None:
            return
        self.attempt.require_space(array.nbytes)
        part = Part(name=name, first=first, shape=array.shape, dtype=array.dtype.str, offset=self.file.tell())
        self.file.write(np.ascontiguousarray(array).data)
        self.parts.append(part)

    def report(self) -> Report:
        return {"parts": [part.model_dump(mode="json") for part in self.parts]}


def gathered(outputs: Iterable[EarlierOutput], name: str, wanted: range, missing: float = 0) -> Array | None:
    """Put together the `wanted` planes of an array, or give None if no step wrote any of them.

    Parts that overlap add up, and planes that no step wrote are `missing`.
    """
    whole, filled = None, np.zeros(len(wanted), bool)
    for output in outputs:
        for part in (Part(**each) for each in output.report["parts"] if each["name"] == name):
            if not (shared := within(wanted, range(part.first, part.first + part.shape[0]))):
                continue
            plane = part.shape[1:]
            size = int(np.prod(plane))
            offset = part.offset + (shared.start - part.first) * size * np.dtype(part.dtype).itemsize
            planes = output.read(offset, len(shared) * size, part.dtype).reshape(-1, *plane)
            place = slice(shared.start - wanted.start, shared.stop - wanted.start)
            if whole is None and shared == wanted:
                whole = planes
            elif whole is None:
                whole = np.zeros((len(wanted), *plane), part.dtype)
                whole[place] = planes
            elif filled[place].any():
                whole[place] += planes
            else:
                whole[place] = planes
            filled[place] = True
    if whole is not None and missing:
        whole[~filled] = missing
    return whole
