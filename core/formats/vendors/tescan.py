"""TESCAN (XRE), and the FleX-ray that it built: settings as text, beside TIFFs with flats and darks."""

import math
import re
from dataclasses import replace

from core.formats.base.lazy import LazyArray
from core.formats.base.parts import Part
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor, checked_pitch, distances, even_angles, unconfirmed_row
from core.formats.vendors.text import ini_entries, to_number

_PIXEL = "Binned pixelsize (mm)|Binned pixel size|Pixel size"


def _read_tescan(part: Part) -> Stated:
    sheet = Sheet(part.name, ini_entries(part))
    origin, detector = distances(sheet, "SOD", "SDD")
    implied = sheet.number("Voxel size") * detector / origin
    pitch = checked_pitch(
        sheet,
        "Binned pixelsize (mm)",
        sheet.number(_PIXEL, unit="mm"),
        "Voxel size",
        # Some files give the voxel in mm and some in µm. No detector has pixels of 5 mm, or of 5 µm.
        [implied if implied < 5 else implied / 1000],
    )
    views, start = sheet.views("total projections"), sheet.number("CT start angle", 0)
    span = _stop(sheet, "CT stop angle") - start
    rows, columns = sheet.number("Rows"), sheet.number("Columns")
    return Stated(
        sheet,
        origin,
        detector,
        pitch=pitch,
        shape=(rows, columns),
        angles=-even_angles(views, span / max(views - 1, 1), start),
        centre_offset=_offset(sheet.number("COR"), columns),
        row_offset=unconfirmed_row(sheet, "VC", _offset(sheet.number("VC"), rows), rows),
        prefixes=(sheet.text("basename"), "scan"),
        is_shaded=False,
    )


def _read_flexray(part: Part) -> Stated:
    sheet = Sheet(part.name, ini_entries(part))
    origin, detector = distances(sheet, "SOD", "SDD")
    implied = sheet.number("Voxel size", unit="um") * detector / origin
    pitch = checked_pitch(
        sheet, "Voxel size", implied, "Binned pixel size", [sheet.number(_PIXEL, unit="mm")]
    )
    shape, binning = (math.nan, math.nan), sheet.number("Binning value", 0) or 1
    if len(edges := [int(each) for each in re.findall(r"\d{1,5}", sheet.text("ROI (LTRB)"))]) == 4:
        shape = ((edges[3] - edges[1] + 1) // binning, (edges[2] - edges[0] + 1) // binning)
    views, start = sheet.views("# projections"), sheet.number("Start angle", 0)
    span = _stop(sheet, "Last angle") - start
    stated = Stated(
        sheet,
        origin,
        detector,
        pitch=pitch,
        shape=shape,
        angles=even_angles(views + 1 if views else 0, span / max(views, 1), start),
        prefixes=("scan",),
        is_shaded=False,
    )

    def ending_at_the_last_image(images: LazyArray, _: str) -> Stated:
        """The count may or may not include the image at the last angle."""
        if images.shape[0] != views:
            return stated
        return replace(stated, angles=even_angles(views, span / max(views - 1, 1), start))

    return replace(stated, refine=ending_at_the_last_image)


def _stop(sheet: Sheet, key: str) -> float:
    """An angle that must be there, but may be 0."""
    return 0.0 if to_number(sheet.text(key)) == 0 else sheet.need(key, "angles", signed=True)


def _offset(position: float, pixels: float) -> float:
    """From the middle. A position off the detector, or 0, was never measured."""
    return position - (pixels - 1) / 2 if 0.02 * pixels < position < 0.98 * pixels else math.nan


TESCAN = Vendor(
    "TESCAN", (".txt",), r"settings.XRE\.txt$|^\s*(\[CT-parameters|CT stop angle\s*=)", _read_tescan
)
FLEXRAY = Vendor(
    "FleX-ray",
    (".txt",),
    r"^\s*SDD\s*:.*\n\s*SOD\s*:|^\s*ROI \(LTRB\)\s*:|scan settings\.txt$",
    _read_flexray,
)
