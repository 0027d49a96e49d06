"""What the metadata state, fitted to their images, which may be fewer, binned or cropped."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.formats.base.catalogue import Catalogue, positive
from core.formats.base.kinds import angle_arrays
from core.formats.base.lazy import LazyArray, in_memory
from core.formats.base.parts import printable
from core.formats.contents import FoundScan, Values
from core.formats.notices import GEOMETRY_ASSUMED, METADATA_IGNORED
from core.formats.vendors import thresholds
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated
from core.notices import distinct

_MAX_TILT = 15  # as a request's


@dataclass(frozen=True, eq=False)
class Images:
    """A scan's arrays in the catalogue. `numbers` are those in the names of the projections' files."""

    projections: str
    numbers: Array | None = None
    flats: str | None = None
    darks: str | None = None


def fit(catalogue: Catalogue, vendor: str, stated: Stated, images: Images, label: str = "") -> FoundScan:
    """The scan. The arrays that it derives are added to the catalogue, with `label` before their names."""
    sheet, stack = stated.sheet, catalogue.arrays[images.projections]
    if refusal := sheet.other_path() or stated.refusal:
        catalogue.missing[name := f"{label}:projections"] = (
            f"{sheet.name} describes {refusal}, and only a circular scan on a flat detector can be "
            "reconstructed; use the scanner's own software"
        )
        return FoundScan(convention=vendor, projections=name)

    def keep(role: str, values: Array, unit: str) -> str:
        name = f"{label}:{role}"
        catalogue.arrays[name] = replace(in_memory(name, values + 0.0), attributes={"units": unit})
        return name

    scale = _scale(stated, stack)
    views = _views(stated, images, stack.shape[0])
    if views is None:
        angles = _other_angles(catalogue, sheet, stack, f"{label}:angles")
    else:
        angles = keep("angles", _continued(stated.angles)[views], "deg")
    shifts: list[str | None] = [None, None]
    if views is not None and stated.shifts is not None:
        moved = stated.shifts[np.minimum(views, len(stated.shifts) - 1)].T / scale
        roles = zip(("column_shifts", "row_shifts"), moved, strict=True)
        shifts = [keep(role, values, "px") if values.any() else None for role, values in roles]
    rows, columns = stack.shape[:0:-1] if stated.is_sideways else stack.shape[1:]
    pitch, row_pitch = positive(stated.pitch * scale), positive(stated.row_pitch * scale)
    values = _values(stack, images)
    has_white = values == "counts" and not images.flats and not stated.white_level > _brightest(stack)
    if abs(stated.tilt) > _MAX_TILT:
        sheet.note(
            METADATA_IGNORED,
            f"The tilt of {stated.tilt:.3g} degrees in {sheet.name} is past {_MAX_TILT}, and was ignored.",
            "geometry.tilt",
        )
    notices = distinct(sheet.problems.values(), sheet.notices)
    return FoundScan(
        convention=vendor,
        projections=images.projections,
        axes=("angle", "detector", "row") if stated.is_sideways else None,
        flats=images.flats,
        darks=images.darks,
        angles=angles,
        beam="parallel" if stated.is_parallel else "cone",
        detector_spacing=pitch,
        row_spacing=row_pitch
        if pitch and row_pitch and not math.isclose(pitch, row_pitch, rel_tol=1e-4)
        else None,
        centre=_position(stated.centre_offset / scale, columns, 0.5),
        centre_row=_position(stated.row_offset / scale, rows, 1.5),
        tilt=round(stated.tilt, 6) if 1e-4 < abs(stated.tilt) <= _MAX_TILT and rows > 1 else None,
        source_origin=None if stated.is_parallel else positive(stated.source_origin),
        source_detector=None if stated.is_parallel else positive(stated.source_detector),
        length_unit="mm",
        values=values,
        white_level=positive(stated.white_level) if has_white else None,
        column_shifts=shifts[0],
        row_shifts=shifts[1],
        unconfirmed=tuple(
            each for each in stated.unconfirmed if each != "direction" or not stated.is_parallel
        ),
        notices=[notice.saying(printable(notice.message)) for notice in notices],
    )


def offer(catalogue: Catalogue, found: list[FoundScan]) -> Catalogue:
    """Make this the catalogue's scan. Among several, a request must choose."""
    found = [
        scan.model_copy(update={key: printable(value) for key, value in scan if isinstance(value, str)})
        for scan in found
    ]
    if len(found) == 1:
        catalogue.scan = found[0]
        return catalogue
    listed = ", ".join(scan.projections for scan in found[:10])
    catalogue.missing[":projections"] = f"there are {len(found)} scans, {listed}; choose one with scan.array"
    catalogue.scan = FoundScan(convention=found[0].convention, projections=":projections")
    catalogue.other_scans = tuple(found)
    return catalogue


def _position(offset: float, pixels: int, reach: float) -> float | None:
    """None at the middle, which is also what scanners write when they have not measured."""
    return round((pixels - 1) / 2 + offset, 6) if 1e-6 < abs(offset) <= reach * pixels else None


def _brightest(stack: LazyArray) -> float:
    """Images that were turned into 8 bits no longer reach the scanner's white level."""
    return float(np.iinfo(stack.dtype).max) if stack.dtype.kind in "iu" else math.inf


def _values(stack: LazyArray, images: Images) -> Values | None:
    """Scanners write counts. Small fractions have been through other hands, and could be anything."""
    if stack.dtype.kind in "iu" or images.flats or images.darks:
        return "counts"
    row = stack.read(slice(0, 1), slice(stack.shape[1] // 2, stack.shape[1] // 2 + 1))
    return "counts" if np.mean(row > thresholds.MOST_ATTENUATION) > 0.1 else None


def _scale(stated: Stated, stack: LazyArray) -> float:
    """How many of the stated pixels make one of the images' own, along a side."""
    (rows, columns), own = stated.shape, stack.shape[1:]
    if not (rows >= 1 and columns >= 1) or sorted(own) == sorted(stated.shape):
        return 1.0
    scale = columns / own[1]
    if round(scale) > 1 and columns // round(scale) == own[1]:
        scale = round(scale)
    is_scaled = abs(scale - 1) > thresholds.SCALED_IMAGES and abs(rows / scale - own[0]) < 1
    stated.sheet.note(
        GEOMETRY_ASSUMED,
        f"{stated.sheet.name} describes images of {rows:g} rows and {columns:g} columns, but these have "
        f"{own[0]} and {own[1]}. They were taken to be "
        + (f"binned by {scale:.4g}" if is_scaled else "cropped evenly about their middle")
        + "; if they are not, give geometry.detector_spacing and geometry.centre_row.",
        "geometry.detector_spacing",
    )
    return scale if is_scaled else 1.0


def _continued(angles: Array) -> Array:
    """With one step more, for the closing image that many scanners take and do not count."""
    return np.append(angles, angles[-1] + (np.median(np.diff(angles)) if len(angles) > 1 else 0))


def _views(stated: Stated, images: Images, count: int) -> Array | None:
    """Which of the stated views each image is, or None if that cannot be told."""
    sheet, total = stated.sheet, len(stated.angles)
    if not total or not (np.abs(stated.angles) < 1e7).all():
        return None
    if images.numbers is None:
        views = np.arange(count)
    elif images.numbers[-1] - stated.first_number <= total and images.numbers[0] >= stated.first_number:
        views = images.numbers - stated.first_number
    else:
        views = images.numbers - images.numbers[0]
    is_unbroken = views[-1] - views[0] == count - 1
    if is_unbroken and count - total in (0, 1):
        return np.arange(count)
    found = f"{sheet.name} describes {total} views, but {images.projections} has {count}"
    if views[-1] > total or (np.diff(views) < 1).any():
        sheet.fail("angles", f"{found}, which cannot be matched to them")
        return None
    closes = abs(abs(stated.angles[-1] - stated.angles[0]) - 360) < 0.01
    if not is_unbroken or (closes and count == total - 1):
        return views
    step = round(total / count)
    if step > 1 and views[0] <= 1 and count in (len(range(0, total + extra, step)) for extra in (-1, 0, 1)):
        sheet.note(
            GEOMETRY_ASSUMED,
            f"{found}, so they were taken to be one in every {step}. If not, give geometry.angles.",
            "geometry.angles",
        )
        return np.arange(count) * step
    sheet.note(
        GEOMETRY_ASSUMED,
        f"{found}, so they were taken to be views {views[0]} to {views[-1]}. "
        "If files are missing, send them too; if they were renumbered, give geometry.angles.",
        "geometry.angles",
    )
    return views


def _other_angles(catalogue: Catalogue, sheet: Sheet, stack: LazyArray, name: str) -> str:
    """A list that came with the scan, or else an entry that tells a request why there are no angles."""
    lists = [each for each in angle_arrays(catalogue) if catalogue.arrays[each].size == stack.shape[0]]
    if len(lists) == 1:
        return lists[0]
    problem = sheet.problems.get("angles")
    catalogue.missing[name] = (
        problem.message.removesuffix(".") if problem else f"{sheet.name} has none; give geometry.angles"
    )
    return name
