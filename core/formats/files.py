"""Opening an upload, and saying what is in it."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from core.arrays import Array
from core.errors import InputError, LimitError
from core.formats.base.catalogue import Catalogue
from core.formats.base.kinds import angle_arrays, is_picture, is_vector, likely_entries, stated_unit
from core.formats.base.lazy import LazyArray, flat
from core.formats.base.parts import Part, decoding, printable
from core.formats.base.series import group_series
from core.formats.contents import ArrayInfo, Contents, FoundAngles, FoundScan
from core.formats.discovery.conventions import find_scans
from core.formats.limits import Limits
from core.formats.notices import FILES_INCOMPLETE
from core.formats.readers.angle_text import angle_unit
from core.formats.registry import RAW, folder_format, identify
from core.formats.sources import RawLayout
from core.notices import messages

# `describe` decodes this much, so that damage and NaN in a small file are known when it is uploaded.
_CHECKED_BYTES = 64 * 2**20
_MAX_ANGLE_LISTS = 4
_MAX_OTHER_ANGLES = 2_000_000


@dataclass(frozen=True)
class OpenFile:
    """An upload whose headers have been read."""

    part: Part
    catalogue: Catalogue
    contents: Contents

    def array(self, name: str, raw: RawLayout | None = None) -> LazyArray:
        """The array that `choose_array` named."""
        if raw is not None:
            return flat(self.part, raw.offset, raw.shape, raw.numpy_dtype)
        return self.catalogue.arrays[name]


@contextmanager
def open_file(path: Path, name: str, limits: Limits) -> Iterator[OpenFile]:
    """Open the file or folder at `path`, which its owner calls `name`."""
    with ExitStack() as cleanup:
        part = Part(name, path.stat().st_size, lambda: path.open("rb"), limits, cleanup)
        with decoding(name):
            found = folder_format(path) if path.is_dir() else identify(part)
            catalogue = found.read(part)
            catalogue.arrays = {
                printable(key): array for key, array in catalogue.arrays.items() if array.size
            }
            catalogue.missing = {printable(key): printable(why) for key, why in catalogue.missing.items()}
            for key, array in catalogue.arrays.items():
                limits.check_array(array.shape, array.dtype, name if len(catalogue.arrays) == 1 else key)
            if found is RAW:
                catalogue.hints.append("The file has no header; give its layout as `raw` when you use it.")
            elif not catalogue.arrays:
                reasons = [f"{key}: {why}" for key, why in catalogue.missing.items()] + catalogue.hints
                raise InputError(". ".join([f"{name} holds no array of real numbers", *reasons[:3]]))
            contents = _contents(found.name, part, catalogue)
        yield OpenFile(part, catalogue, contents)


def describe(path: Path, name: str, limits: Limits) -> Contents:
    """Say what the file holds, and decode its small arrays. Raises `InputError` if it cannot be read."""
    with open_file(path, name, limits) as file:
        budget = _CHECKED_BYTES
        arrays = []
        for info in file.contents.arrays:
            array = file.array(info.name)
            if is_picture(array.shape) and (size := array.size * array.dtype.itemsize) <= budget:
                budget -= size
                arrays.append(_measured(info, array.read()))
            else:
                arrays.append(info if array.dtype.kind == "f" else info.model_copy(update={"non_finite": 0}))
        notes = _notes(file.catalogue, file.contents.scan)
        return file.contents.model_copy(update={"arrays": tuple(arrays), "notes": notes})


def _measured(info: ArrayInfo, values: Array) -> ArrayInfo:
    finite = values[np.isfinite(values)] if values.dtype.kind == "f" else values
    extremes = (float(finite.min()), float(finite.max())) if finite.size else None
    return info.model_copy(update={"non_finite": values.size - finite.size, "range": extremes})


def read_angles(name: str, array: LazyArray) -> FoundAngles:
    """Read a list of angles in its own unit, with None for those that are not finite."""
    values = tuple(value if math.isfinite(value) else None for value in array.read().astype(float).flat)
    return FoundAngles.model_validate(
        {"array": name, "unit": angle_unit(stated_unit(array)), "values": values, "by_file": _by_file(array)}
    )


def _by_file(angles: LazyArray) -> list[int] | None:
    """The entries of the longest series that a list names, which may name flats and darks too."""
    entries = {label: entry for entry, label in enumerate(angles.labels)}
    if len(entries) != angles.size:
        return None
    return [entries[label] for label in max(group_series(entries).values(), key=len)]


def _contents(format_name: str, part: Part, catalogue: Catalogue) -> Contents:
    scan, others = find_scans(catalogue)
    if scan and catalogue.other_scans:
        catalogue.hints.append(f"In {part.name}, {catalogue.missing[scan.projections]}.")
    elif scan and scan.projections in catalogue.missing:
        catalogue.note(
            FILES_INCOMPLETE, f"The projections cannot be read: {catalogue.missing[scan.projections]}."
        )
    if scan and scan.angles in catalogue.arrays and is_vector(catalogue.arrays[scan.angles]):
        angles = [scan.angles]
    else:
        angles = [name for name in angle_arrays(catalogue) if ":" not in name][:_MAX_ANGLE_LISTS]
    wanted = [name for each in (scan, *others) if each for name in (each.name_numbers, each.angles)]
    lists = [name for name in dict.fromkeys(wanted) if name in catalogue.arrays and name not in angles]
    lists = [name for name in lists if is_vector(catalogue.arrays[name])]
    if (count := sum(catalogue.arrays[name].size for name in lists)) > _MAX_OTHER_ANGLES:
        raise LimitError(
            f"the scans in {part.name} have {count:,} angles, "
            f"past the limit of {_MAX_OTHER_ANGLES:,}; split it"
        )
    found = [read_angles(name, catalogue.arrays[name]) for name in angles]
    problems = _problems(catalogue, scan, found) if scan else []
    catalogue.hints += problems
    # A scanner's reader knows its folder, and says itself what it leaves out.
    made_of = {} if catalogue.scan else _made_of(catalogue)
    return Contents(
        format=format_name,
        size=part.size,
        arrays=tuple(
            ArrayInfo(name=name, shape=array.shape, dtype=array.dtype.name, made_of=made_of.get(name))
            for name, array in catalogue.arrays.items()
        ),
        scan=scan,
        other_scans=tuple(others),
        other_angles=tuple(read_angles(name, catalogue.arrays[name]) for name in lists),
        pixel_height=catalogue.calibration.pixel_height,
        angles=tuple(found),
        pixel_size=catalogue.calibration.pixel_size,
        slice_spacing=catalogue.calibration.slice_spacing,
        length_unit=catalogue.calibration.unit,
        missing=catalogue.missing,
        notes=_notes(catalogue, scan),
        problems=tuple(map(printable, problems)),
    )


def _problems(catalogue: Catalogue, scan: FoundScan, lists: list[FoundAngles]) -> list[str]:
    """Why the scan's own angles will not do."""
    angles = next((each for each in lists if each.array == scan.angles), None)
    if angles is None or scan.projections not in catalogue.arrays:
        return []
    stack, count = catalogue.arrays[scan.projections].squeezed(3), len(angles.values)
    views = stack.shape[scan.axes.index("angle") if scan.axes and len(scan.axes) == stack.ndim else 0]
    if views in (count, len(angles.by_file or ())):
        return []
    if count in stack.shape:
        fix = "If its axes are in another order, give scan.axes"
    elif count > views:
        entries = likely_entries(np.array(angles.values, float), views)
        fix = f"Choose the views' angles with scan.angles.entries, such as {entries}"
    else:
        fix = "Give one angle for each view, or choose the views that have one with scan.views"
    return [f"{angles.array} has {count} angles, but {scan.projections} has {views} views. {fix}."]


def _made_of(catalogue: Catalogue) -> dict[str, tuple[str, ...]]:
    """For each array, those that come before it or are simpler, and that hold the same stored values."""
    owners: dict[object, str] = {}
    made_of = {}
    for name, array in sorted(catalogue.arrays.items(), key=lambda item: len(item[1].origins)):
        made_of[name] = tuple(sorted({owners.setdefault(origin, name) for origin in array.origins} - {name}))
    return made_of


def _notes(catalogue: Catalogue, scan: FoundScan | None) -> tuple[str, ...]:
    return tuple(
        map(printable, (*messages(catalogue.notices), *(scan.notes if scan else ()), *catalogue.hints))
    )
