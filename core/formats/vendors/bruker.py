"""Bruker SkyScan: a .log file beside numbered TIFFs."""

import re

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.formats.base.parts import Part
from core.formats.notices import METADATA_IGNORED
from core.formats.vendors import stated, thresholds
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor, beside, distances, even_angles, stem
from core.formats.vendors.text import ini_entries, named_rows


def _read(part: Part) -> Stated:
    sheet = Sheet(part.name, ini_entries(part))
    origin, detector = distances(sheet, "Object to Source (mm)", "Camera to Source (mm)|Camera to Source")
    binning = re.match(r"\d{1,2}", sheet.text("Camera binning"))
    camera = sheet.number("Camera Pixel Size (um)", unit="um")
    pitch = stated.checked_pitch(
        sheet,
        "Image Pixel Size (um)",
        sheet.number("Image Pixel Size (um)", unit="um") * detector / origin,
        "Camera Pixel Size (um)",
        # Older logs leave the binning out, or have applied it to the pixel.
        [camera * factor for factor in ((int(binning[0]), 1) if binning else (1, 2, 4))],
        thresholds.BRUKER_PITCH,
    )
    rows = sheet.number("Number of Rows")
    row_offset = sheet.number("Optical Axis (line)") - (rows - 1) / 2
    step = sheet.need("Rotation Step (deg)", "angles", signed=True)
    # The count includes the closing image, which need not be there.
    files = sheet.views("Number of Files")
    angles = even_angles(files - (files > 2), step, sheet.number("Scanning Start Angle", 0))
    prefixes = (sheet.text("Acquisition/Filename Prefix"), stem(part))
    return Stated(
        sheet,
        origin,
        detector,
        pitch=pitch,
        shape=(rows, sheet.number("Number of Columns")),
        # Open readers disagree. This is Tomviz's sense, found by trying both on a measured scan.
        angles=-angles if sheet.text("Rotation Direction").upper() == "CW" else angles,
        centre_offset=sheet.number("Postalignment"),
        row_offset=stated.unconfirmed_row(sheet, "Optical Axis (line)", row_offset, rows),
        shifts=_shifts(part, sheet, prefixes, len(angles)),
        white_level=sheet.number("Reference Intensity"),
        prefixes=prefixes,
        is_shaded=not sheet.text("Flat Field Correction").upper().startswith("OFF"),
    )


def _shifts(part: Part, sheet: Sheet, prefixes: tuple[str, ...], views: int) -> Array | None:
    """The table of thermal drift holds the moves that put each view back."""
    names = "|".join(re.escape(prefix.rstrip("_")) for prefix in prefixes if prefix)
    for table in beside(part, rf"({names})_*(TS)?\.csv"):
        try:
            rows = named_rows(table, 2)
        except InputError:
            rows = []
        if views and len(rows) - views in (0, 1):
            return -np.array([moves for _, moves in rows])
        sheet.note(
            METADATA_IGNORED,
            f"{table.name} has shifts for {len(rows)} of {views} views, so none were applied; "
            "give it one row for each view, with a name and the shifts in x and y.",
        )
    return None


BRUKER = Vendor(
    "Bruker SkyScan", (".log",), r"^\s*(scanner\s*[=:].*skyscan|(object|camera).to.source)", _read
)
