"""What every writer is given, and where a format of many files puts them."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from core.arrays import Array
from core.formats.base.catalogue import Calibration
from core.options import Report
from core.selection import Span

# Keeps bytes under a relative path.
Put = Callable[[str, bytes], object]


@dataclass(frozen=True)
class Output:
    shape: tuple[int, ...]
    dtype: np.dtype
    slices: Iterator[Array]
    calibration: Calibration
    report: Report | None
    deflated_size: int | None = None  # of its slices that are not blank, if it is mostly zeros

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def corner(self) -> tuple[int, int]:
        """The y and x of its first pixel in the whole image, if it is a region of that."""
        with suppress(KeyError, TypeError, ValueError):  # an upload's report may hold anything
            region = (self.report or {})["image"]["region"]
            return Span.model_validate(region["y"]).start, Span.model_validate(region["x"]).start
        return 0, 0

    @property
    def facts(self) -> dict[str, float | str]:
        stated: dict[str, float | str | None] = {
            "pixel_size": self.calibration.pixel_size,
            "slice_spacing": self.calibration.slice_spacing,
            "length_unit": self.calibration.unit,
        }
        if any(self.corner):
            stated["first_y"], stated["first_x"] = self.corner
        return {name: value for name, value in stated.items() if value is not None}


@contextmanager
def folder_or_zip(path: Path) -> Iterator[Put]:
    def put_file(name: str, content: bytes) -> None:
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        (path / name).write_bytes(content)

    def put_entry(name: str, content: bytes) -> None:
        entry = zipfile.ZipInfo(name)  # with no date, so that the same volume gives the same bytes
        entry.external_attr = 0o644 << 16
        archive.writestr(entry, content)

    if path.is_dir():
        yield put_file
    else:
        with zipfile.ZipFile(path, "w") as archive:
            yield put_entry
