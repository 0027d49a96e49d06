"""Zeiss Xradia: a .txrm file, which holds the projections, their reference and the geometry."""

import math
from itertools import takewhile

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.formats.base.catalogue import ONLY, Calibration, Catalogue, Format, positive
from core.formats.base.lazy import LazyArray
from core.formats.base.parts import Part, damaged
from core.formats.notices import FILES_INCOMPLETE, GEOMETRY_UNCORRECTED, GEOMETRY_UNREAD
from core.formats.vendors import thresholds
from core.formats.vendors.container import SIGNATURE, Container
from core.formats.vendors.fitting import Images, fit, offer
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_PER_FOLDER = 100


def _read(part: Part) -> Catalogue:
    file = Container(part)
    if not file.has("ImageInfo"):
        raise InputError(f"{part.name} is no Zeiss file, but may be a spreadsheet; save that as CSV")
    count, rows, columns = (
        file.integer(f"ImageInfo/{key}") or 0 for key in ("NoOfImages", "ImageHeight", "ImageWidth")
    )
    part.limits.check_entries(count, part.name)
    part.limits.check_plane((rows, columns), f"an image of {part.name}")
    names = (f"ImageData{index // _PER_FOLDER + 1}/Image{index + 1}" for index in range(count))
    if not (paths := list(takewhile(file.has, names))) or min(rows, columns) < 1:
        raise damaged(part.name, "it holds no images")
    stack = file.frames(paths, (rows, columns), _dtype(part, file, "ImageInfo"))
    catalogue, sheet = Catalogue({ONLY: stack}), Sheet(part.name)
    voxel = _first(file, "ImageInfo/PixelSize") / 1000
    if file.integer("ImageInfo/AcquisitionMode") or part.extension == ".txm":
        catalogue.calibration = Calibration(size := positive(voxel), size, "mm" if size else None)
        sheet.problems["angles"] = GEOMETRY_UNREAD.saying(
            f"{part.name} holds slices or single pictures, not a scan's projections (see its "
            "AcquisitionMode); send the scan's .txrm file."
        )
        stated = Stated(sheet, is_parallel=True)
    else:
        stated = _stated(file, sheet, stack, voxel)
    if len(paths) < count:
        sheet.note(
            FILES_INCOMPLETE, f"{part.name} holds {len(paths)} of its {count} images: was the scan cut short?"
        )
    if reference := _reference(part, file, sheet, (rows, columns)):
        catalogue.arrays["reference"] = reference
    images = Images(ONLY, flats="reference" if reference else None)
    return offer(catalogue, [fit(catalogue, "Zeiss Xradia", stated, images)])


def _first(file: Container, *paths: str) -> float:
    return next((float(values[0]) for path in paths if len(values := file.values(path, "<f4"))), math.nan)


def _dtype(part: Part, file: Container, folder: str) -> np.dtype:
    code = file.integer(f"{folder}/DataType") or file.integer(f"{folder}/ImageInfo/DataType")
    if code not in _TYPES:
        raise InputError(f"{folder}/DataType in {part.name} is {code}, which is not known; export it as TIFF")
    return np.dtype(_TYPES[code])


def _reference(part: Part, file: Container, sheet: Sheet, shape: tuple[int, int]) -> LazyArray | None:
    several = (f"MultiReferenceData/Image{number}" for number in range(1, 10_000))
    paths = list(takewhile(file.has, several)) or list(filter(file.has, ["ReferenceData/Image"]))
    if not paths:
        return None
    dtype = _dtype(part, file, paths[0].partition("/")[0])
    if any(file.size(path) != math.prod(shape) * dtype.itemsize for path in paths):
        sheet.note(
            FILES_INCOMPLETE,
            f"{paths[0]} in {part.name} is not of the images' size, so it was ignored; give scan.flats.",
            "scan.flats",
        )
        return None
    return file.frames(paths, shape, dtype)


def _stated(file: Container, sheet: Sheet, stack: LazyArray, voxel: float) -> Stated:
    views, rows, _ = stack.shape

    def by_view(path: str) -> Array | None:
        values = file.values(path, "<f4")[:views].astype(float)
        return values if len(values) == views and np.isfinite(values).all() else None

    def distance(key: str, option: str) -> float:
        values = np.abs(file.values(f"ImageInfo/{key}", "<f4")[:views].astype(float))
        if not len(values) or not positive(values.mean()):
            return sheet.fail(option, f"{sheet.name} has no ImageInfo/{key} other than 0")
        if np.ptp(values) > thresholds.ZEISS_STEADY * values.mean():
            sheet.note(
                GEOMETRY_UNCORRECTED,
                f"{key} in {sheet.name} changes from view to view. Its mean was used, which blurs.",
            )
        return float(values.mean())

    origin = detector = 1.0
    # Files of the Ultra series, whose beam is parallel, hold 1 in place of both distances.
    if not (is_parallel := file.integer("ImageInfo/XrayGeometry") not in (None, 1)):
        origin = distance("StoRADistance", "source_origin")
        detector = origin + distance("DtoRADistance", "source_detector")
    if not positive(voxel * detector / origin):
        voxel = sheet.fail("detector_spacing", f"{sheet.name} gives no detector pixel by ImageInfo/PixelSize")
    if (angles := by_view("ImageInfo/Angles")) is None:
        sheet.fail("angles", f"ImageInfo/Angles in {sheet.name} has no number for each of {views} images")
    moves = [by_view(f"Alignment/{axis}-Shifts") for axis in "XY"]
    shifts = -np.stack([np.zeros(views) if move is None else move for move in moves], axis=1)
    heights = by_view("ImageInfo/YPosition")
    climb = 0.0 if heights is None else abs(heights[-1] - heights[0]) / 1000
    is_helical = climb > thresholds.ZEISS_CLIMB * rows * voxel and not is_parallel
    return Stated(
        sheet,
        origin,
        detector,
        is_parallel,
        pitch=voxel * detector / origin,
        angles=np.zeros(0) if angles is None else -angles,
        centre_offset=-_first(file, "ReconSettings/CenterShift", "AutoRecon/CenterShift"),
        shifts=shifts,
        refusal=f"a helical scan (YPosition climbs {climb:.3g} mm)" if is_helical else None,
    )


ZEISS = Format("zeiss", (".txrm",), lambda head: head.startswith(SIGNATURE), _read)
