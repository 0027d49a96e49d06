"""Waygate (GE) phoenix: a .pca file beside numbered TIFFs."""

import re

from core.formats.base.parts import Part
from core.formats.vendors import stated
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor, beside, distances, even_angles, stem
from core.formats.vendors.text import ini_entries


def _read(part: Part) -> Stated:
    sheet = Sheet(part.name, ini_entries(part))
    origin, detector = distances(sheet, "FOD", "FDD")
    # Binning, in the detector or after it, is in the voxel but not always in the detector's pixel.
    pixel, binned = sheet.number("PixelsizeX", unit="mm"), 2 ** min(sheet.number("Detector/Binning", 0), 4)
    pitch = stated.checked_pitch(
        sheet,
        "VoxelSizeX",
        sheet.number("VoxelSizeX", unit="mm") * detector / origin,
        "PixelsizeX",
        [pixel * factor for factor in (binned, 1, 2, 3, 4)],
    )
    rows, columns = sheet.number("Image/DimY"), sheet.number("Image/DimX")
    views = sheet.views("CT/NumberImages")
    angles = even_angles(views, sheet.need("RotationSector", "angles", signed=True) / max(views, 1))
    middle = (columns - 1) / 2
    refusal = stated.check_slant(sheet, "Tilt", sheet.number("Geometry/Tilt"))
    if sheet.is_on("Trajectory/Active"):
        refusal = "a helical scan, or another that is not a circle (Trajectory is active)"
    return Stated(
        sheet,
        origin,
        detector,
        pitch=pitch,
        shape=(rows, columns),
        angles=stated.logged_angles(sheet, angles, beside(part, rf"{re.escape(stem(part))}\.pcp"), 1),
        centre_offset=sheet.number("cx", middle) - middle + sheet.number("Geometry/CalibValue", 0),
        row_offset=stated.unconfirmed_row(sheet, "cy", sheet.number("cy") - (rows - 1) / 2, rows),
        white_level=sheet.number("Image/FreeRay", 0) or sheet.number("CT/Level"),
        refusal=refusal,
        prefixes=(stem(part),),
        first_number=1,
    )


WAYGATE = Vendor("Waygate phoenix", (".pca",), r"\.pca$|^FDD=.*\nFOD=", _read)
