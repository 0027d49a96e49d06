"""What a vendor's reader gives, and the steps that several readers share."""

import math
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.formats.base.lazy import LazyArray
from core.formats.base.parts import Part
from core.formats.contents import Unconfirmed
from core.formats.notices import ANGLES_LOGGED, GEOMETRY_ASSUMED, GEOMETRY_UNCORRECTED, METADATA_IGNORED
from core.formats.readers.angle_text import ANGLE_TEXT
from core.formats.vendors import thresholds
from core.formats.vendors.sheet import Sheet


@dataclass(frozen=True, eq=False)
class Stated:
    """A scan as its metadata describe it, in mm, degrees and our conventions. NaN is what is not known.

    Offsets and shifts are in pixels of an image of `shape`, and offsets run from its middle.
    """

    sheet: Sheet
    source_origin: float = math.nan
    source_detector: float = math.nan
    is_parallel: bool = False
    pitch: float = math.nan
    row_pitch: float = math.nan
    shape: tuple[float, float] = (math.nan, math.nan)  # rows, columns
    angles: Array = field(default_factory=lambda: np.zeros(0))
    centre_offset: float = math.nan
    row_offset: float = math.nan
    tilt: float = math.nan
    shifts: Array | None = None  # (view, [columns, rows])
    is_sideways: bool = False  # whether the axis runs along the images' rows
    white_level: float = math.nan
    unconfirmed: tuple[Unconfirmed, ...] = ("direction", "centre", "tilt")
    refusal: str | None = None  # such as "a helical scan"

    prefixes: tuple[str, ...] = ()  # what the projections' names may start with
    folder: str = ""  # where they may lie, seen from the metadata
    first_number: int = 0  # in the first projection's name
    is_shaded: bool = True  # whether the scanner has applied its flats and darks already
    is_raw: bool = False  # whether the projections may be headerless uint16
    # For metadata that are complete only beside the projections, whose names start with the given text.
    refine: Callable[[LazyArray, str], "Stated"] | None = None


@dataclass(frozen=True)
class Vendor:
    """Its metadata have one of `extensions`, and a name or an opening in which `sign` is found."""

    name: str
    extensions: tuple[str, ...]
    sign: str
    read: Callable[[Part], Stated]

    def wrote(self, name: str, opening: str) -> bool:
        return bool(re.search(self.sign, f"{name}\n{opening}", re.IGNORECASE | re.MULTILINE))


def stem(part: Part) -> str:
    return posixpath.splitext(posixpath.basename(part.name))[0]


def beside(part: Part, pattern: str) -> Iterator[Part]:
    """The files in the same folder whose names match, in any case."""
    folder = posixpath.dirname(part.name)
    for name, other in part.neighbours.items():
        if posixpath.dirname(name) == folder and re.fullmatch(pattern, posixpath.basename(name), re.I):
            yield other


def distances(
    sheet: Sheet, origin_key: str, detector_key: str, unit_key: str = "Units"
) -> tuple[float, float]:
    """From the source to the axis, and to the detector."""
    unit = sheet.unit(unit_key)
    origin = sheet.need(origin_key, "source_origin", unit)
    detector = sheet.need(detector_key, "source_detector", unit)
    if detector < origin:
        fault = f"{detector_key} in {sheet.name} is {detector:g}, less than {origin_key}, {origin:g}"
        return sheet.fail("source_origin", fault), sheet.fail("source_detector", fault)
    return origin, detector


def checked_pitch(
    sheet: Sheet, key: str, pitch: float, other_key: str, others: Sequence[float], tolerance: float = 0.02
) -> float:
    """The `pitch` that follows from `key`, or else the first of those that `other_key` could mean."""
    others = [other for other in others if other > 0]
    if not pitch > 0:
        fault = f"{sheet.name} gives no detector pixel by {key} or {other_key}"
        return others[0] if others else sheet.fail("detector_spacing", fault)
    if others and all(abs(other / pitch - 1) > tolerance for other in others):
        sheet.note(
            GEOMETRY_ASSUMED,
            f"In {sheet.name}, {key} means a detector pixel of {pitch:.5g} mm, which was used, but "
            f"{other_key} means {others[0]:.5g} mm. If that is right, give it as geometry.detector_spacing.",
            "geometry.detector_spacing",
        )
    return pitch


def native_voxels(voxel: float, voxels: float, columns: float) -> list[float]:
    """The detector pixels at the axis that a reconstruction's voxel, coarser or finer, could mean."""
    if not (voxels > 0 and columns > 0):
        return [voxel]
    return [voxel, voxel * voxels / columns, voxel / max(1, round(columns / voxels))]


def even_angles(count: int, step: float, start: float = 0.0) -> Array:
    return np.asarray(start + step * np.arange(count), float)


def logged_angles(sheet: Sheet, even: Array, tables: Iterable[Part], sign: int) -> Array:
    """The `even` angles, unless a table shows that the stage went elsewhere. Tables start anywhere."""
    for table in tables:
        try:
            logged = sign * _angles_in(table)
        except InputError as error:
            sheet.note(
                METADATA_IGNORED,
                f"The angles in {table.name} were not used, since {error.message}.",
                "geometry.angles",
            )
            continue
        if not len(even) or not np.isfinite(even).all():
            sheet.problems.pop("angles", None)
            sheet.note(ANGLES_LOGGED, f"{sheet.name} gives no angles, so those of {table.name} were used.")
            return np.asarray(logged)
        if len(logged) - len(even) not in (0, 1):
            sheet.note(
                METADATA_IGNORED,
                f"{table.name} has {len(logged)} angles for the {len(even)} views of {sheet.name}, "
                "so it was not used.",
                "geometry.angles",
            )
            continue
        steps, travelled = even - even[0], logged[: len(even)] - logged[0]
        strays = (np.abs((way * travelled - steps + 180) % 360 - 180).max() for way in (1, -1))
        if min(strays) > thresholds.LOGGING_ERROR:
            sheet.note(
                ANGLES_LOGGED,
                f"The angles in {table.name} are not the even steps of {sheet.name}, and were used.",
            )
            return np.asarray(even[0] + logged - logged[0])
    return even


def _angles_in(table: Part) -> Array:
    angles = ANGLE_TEXT.read(table).arrays.get("angles")
    if angles is None or not np.isfinite(values := angles.read()).all():
        raise InputError("it has no number for some view; send it as the scanner wrote it")
    return values


def check_slant(sheet: Sheet, what: str, degrees: float) -> str | None:
    """The refusal of an axis that leans far towards the source. A slight slant gets a note."""
    if abs(degrees) > thresholds.LAMINOGRAPHY:
        return f"a laminographic scan ({what} is {degrees:.3g} degrees)"
    if abs(degrees) > thresholds.HARMLESS_SLANT:
        sheet.note(
            GEOMETRY_UNCORRECTED,
            f"In {sheet.name}, {what} is {degrees:.3g} degrees. That is not corrected, and blurs.",
        )
    return None


def unconfirmed_row(sheet: Sheet, key: str, offset: float, rows: float) -> float:
    """The central ray's `offset` from the middle row, with a note if its unconfirmed sign matters."""
    if abs(offset) > thresholds.FAR_CENTRE_ROW * rows:
        middle = (rows - 1) / 2
        sheet.note(
            GEOMETRY_ASSUMED,
            f"By {key} in {sheet.name}, row {middle + offset:g} of {rows:g} was taken to be level with the "
            f"source. If it counts from the other end, set geometry.centre_row to {middle - offset:g}.",
            "geometry.centre_row",
        )
    return offset
