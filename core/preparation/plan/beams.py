"""Which beam a request means, and what follows from it for the detector's rows and the result's slices."""

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.formats.base.catalogue import METRES
from core.formats.contents import Contents, FoundScan, LengthUnit
from core.formats.notices import METADATA_MISSING
from core.notices import Notice
from core.preparation.options import ScanOptions
from core.preparation.plan import thresholds
from core.projection import Geometry, ImageGrid, Layout
from core.selection import select

_ROUNDING = 1e-6


CONE_AS_FAN = Notice.warning(
    "cone_as_fan", "geometry.beam", "Cone beam rows this far from the middle are blurred when taken for fans."
)


def find_geometry(
    options: ScanOptions, found: FoundScan | None, contents: Contents, height: int
) -> tuple[Geometry, LengthUnit | None]:
    """The request's geometry, with its gaps filled from the file, and the unit of its lengths."""
    given = options.geometry
    stated = {"detector_spacing": contents.pixel_size if contents.length_unit else None}
    stated["row_spacing"] = contents.pixel_height if given.detector_spacing is None else None
    unit = contents.length_unit
    if found and (found.detector_spacing or found.source_origin or found.row_spacing):
        stated = {"detector_spacing": found.detector_spacing, "row_spacing": found.row_spacing}
        unit = found.length_unit
        if found.spacing_at_axis and given.source_origin and given.source_detector:
            magnification = given.source_detector / given.source_origin
            stated = {name: size and size * magnification for name, size in stated.items()}
        if given.beam != "parallel":
            stated |= {"source_origin": found.source_origin, "source_detector": found.source_detector}
    factor = METRES[unit] / METRES[options.length_unit] if unit and options.length_unit else 1.0
    taken = {name: size * factor for name, size in stated.items() if size and getattr(given, name) is None}
    if not all(1e-12 <= size <= 1e12 for size in taken.values()):
        raise InputError(f"the file's lengths, in {unit}, are out of range in this unit", "length_unit")
    beam = given.beam or (found.beam if found else None)
    if beam is None and stated.get("source_origin"):
        beam = "cone" if options.scan.rows is None or options.image.slices else "fan"
    if beam == "cone" and height < 2 * options.preparation.binning:
        beam = "fan"
        if (options.image.slices or 1) > 1:
            raise InputError(
                "one detector row, after binning, gives one slice; leave this out", "image.slices"
            )
    axis = {
        name: getattr(found, name, None)
        for name in ("centre", "centre_row", "tilt")
        if getattr(given, name) is None
    }
    geometry = given.model_copy(update={**taken, **axis, "beam": beam or "parallel"})
    missing = {
        each.field: each for each in (found.notices if found else ()) if each.code == METADATA_MISSING.code
    }
    for name in ("source_origin", "source_detector", "detector_spacing"):
        fault = missing.get(f"geometry.{name}")
        if fault and geometry.beam != "parallel" and getattr(geometry, name) is None:
            raise InputError(fault.message.removesuffix("."), fault.field)
    if height == 1 and geometry.tilt not in (None, 0, "auto"):
        raise InputError(
            "one detector row cannot be turned upright; send whole projections, or leave this out",
            "geometry.tilt",
        )
    return geometry, options.length_unit or (unit if taken else None)


def find_grid(options: ScanOptions, found: FoundScan | None, geometry: Geometry) -> ImageGrid:
    """The request's grid, or the file's if the request changes nothing that it depends on."""
    grid, is_cone = options.image, geometry.beam == "cone"
    if not is_cone and grid.slices == 1:
        grid = grid.model_copy(update={"slices": None})
    if found is None or grid.shape or grid.pixel_size or options.preparation.binning > 1:
        return grid
    if options.geometry.detector_spacing not in (None, found.detector_spacing or 1):
        return grid
    slices = grid.slices or (found.image_slices if is_cone else None)
    return ImageGrid(shape=found.image_shape, pixel_size=found.pixel_size, slices=slices)


def find_rows(options: ScanOptions, geometry: Geometry, height: int) -> Array:
    """The file's rows that are binned into each row of the layout. Only neighbouring rows are binned."""
    rows = select(None if geometry.beam == "cone" else options.scan.rows, height, "scan.rows")
    together = min(options.preparation.binning, len(rows)) if (np.diff(rows) == 1).all() else 1
    return rows[: len(rows) // together * together].reshape(-1, together)


def wanted_slices(options: ScanOptions, layout: Layout, height: int) -> Array:
    """The layout's slices that make up the result."""
    cone = layout.cone
    if cone is None:
        return np.arange(layout.slices)
    if abs(cone.centre_row - (cone.rows - 1) / 2) > 1.5 * cone.rows or not layout.slices_level_with(
        range(cone.rows)
    ):
        raise InputError(
            f"the source's level is so far off the detector's {height} rows that they miss the volume; "
            "give the row that is level with the source, counted from 0, or leave this out for the middle",
            "geometry.centre_row",
        )
    if options.scan.rows is None:
        return np.arange(layout.slices)

    def level(rows: Array) -> Array:
        binned = (rows + 0.5) / options.preparation.binning - 0.5
        return np.asarray((binned - cone.centre_row) / layout.rows_per_slice()[1] + cone.centre_slice)

    rows = select(options.scan.rows, height, "scan.rows")
    slices = np.unique(np.floor(level(rows) + 0.5 - _ROUNDING))
    if len(rows) > 1 and (np.diff(rows) == 1).all():
        start, stop = np.ceil(level(rows[[0, -1]] + [-0.5, 0.5]) - _ROUNDING).clip(0, layout.slices)
        slices = np.arange(start, stop) if stop > start else slices
    slices = slices[(slices >= 0) & (slices < layout.slices)]
    if not len(slices):
        raise InputError(
            f"none of the {layout.slices} slices is level with these rows; choose rows nearer "
            "geometry.centre_row, or raise image.slices",
            "scan.rows",
        )
    return slices.astype(int)


def check_fan(
    options: ScanOptions, found: FoundScan | None, rows: Array, layout: Layout, height: int
) -> list[Notice]:
    """Refuse, or warn of, a cone's rows that are taken for fans."""
    if layout.cone or layout.source_detector is None or height == 1 or (found and found.beam == "fan"):
        return []
    if height < 2 * options.preparation.binning and options.geometry.beam != "fan":
        return []
    advice = (
        f'set "beam": "cone" in geometry, or for its central row as a fan beam set scan.rows to {height // 2}'
    )
    if options.scan.rows is None:
        raise InputError(
            f"{height} detector rows under a point source are a cone beam; {advice}", "scan.rows"
        )
    off_middle = np.abs(rows - (height - 1) / 2).max() / options.preparation.binning
    # How far, in pixels, the ray climbs between the axis and the edge of the field of view.
    if off_middle * layout.spacing / layout.source_detector * layout.rays / 2 > thresholds.FAN_CLIMB:
        return [CONE_AS_FAN.saying(f"{CONE_AS_FAN.message.removesuffix('.')}; {advice}.")]
    return []
