"""What every reader returns, and how a format makes itself known."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from core.formats.base.lazy import LazyArray
from core.formats.base.parts import Part
from core.formats.contents import FoundScan, LengthUnit
from core.notices import Notice
from core.options import Report

METRES: dict[LengthUnit, float] = {"nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}
_PREFIXES: dict[str, LengthUnit] = {"nano": "nm", "micro": "um", "milli": "mm", "centi": "cm", "met": "m"}

# The name of the array in a format that holds just one.
ONLY = "data"
PICTURES = (".tif", ".tiff", ".png", ".jpg", ".jpeg", ".bmp")
# A reader sets one of these attributes to a number, if an array may hold counts that are shifted or inverted.
OFFSET, WHITE = "offset_of_counts", "value_of_black"


def length_unit(spelling: object) -> LengthUnit | None:
    """The unit that a file means by `spelling`, such as "µm" or "microns"."""
    text = str(spelling).strip().lower()
    for micro in ("\\u00b5", "µ", "μ"):
        text = text.replace(micro, "u")
    named = (unit for prefix, unit in _PREFIXES.items() if text == unit or text.startswith(prefix))
    return next(named, None)


@dataclass(frozen=True)
class Calibration:
    """The size of an image's pixels, and the distance between a volume's slices."""

    pixel_size: float | None = None
    slice_spacing: float | None = None
    unit: LengthUnit | None = None
    pixel_height: float | None = None  # if it is not `pixel_size`


def positive(value: object) -> float | None:
    """A length from a file's header, or None if what stands there cannot be one."""
    try:
        length = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return length if 1e-12 <= length <= 1e12 else None


def parse_report(text: object) -> Report | None:
    """The report that was written into a result, or None if `text` is something else."""
    try:
        report = json.loads(text) if isinstance(text, str) else None
    except (ValueError, RecursionError):
        return None
    return report if isinstance(report, dict) else None


@dataclass
class Catalogue:
    """A file's arrays of real numbers by name, and what else it says."""

    arrays: dict[str, LazyArray] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)  # why an array that the file lists cannot be read
    calibration: Calibration = Calibration()
    report: Report | None = None
    scan: FoundScan | None = None  # if the reader itself knows which arrays make the scan
    other_scans: tuple[FoundScan, ...] = ()  # if it knows of several
    notices: list[Notice] = field(default_factory=list)  # what bears on the values, so a job repeats it
    hints: list[str] = field(default_factory=list)  # what only the uploader needs to hear

    def note(self, kind: Notice, message: str) -> None:
        self.add([kind.saying(message)])

    def add(self, notices: Iterable[Notice]) -> None:
        self.notices += [notice for notice in notices if notice not in self.notices]

    def number(self, name: str) -> float | None:
        """The length that the array of this name holds, if it holds just that."""
        array = self.arrays.get(name)
        return positive(array.read().item()) if array is not None and array.size == 1 else None

    def recognise_result(self) -> "Catalogue":
        """Take up the calibration and the report beside an `image` in our HDF5 and MATLAB files."""
        if image := self.arrays.get("image"):
            size, spacing = (
                positive(image.attributes.get(name)) or self.number(name)
                for name in ("pixel_size", "slice_spacing")
            )
            unit = image.attributes.get("length_unit") or self.texts.get("length_unit")
            self.calibration = Calibration(size, spacing, length_unit(unit))
            self.report = parse_report(self.texts.get("report"))
        return self


@dataclass(frozen=True)
class Format:
    """`matches` sees a file's first bytes. `extensions` are the names that such a file may have."""

    name: str
    extensions: tuple[str, ...]
    matches: Callable[[bytes], bool]
    read: Callable[[Part], Catalogue]
