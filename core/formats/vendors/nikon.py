"""Nikon (X-Tek): an .xtekct file beside numbered TIFFs."""

import math
import re

from core.formats.base.parts import Part
from core.formats.vendors import stated
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor, beside, distances, even_angles, stem
from core.formats.vendors.text import ini_entries


def _read(part: Part) -> Stated:
    sheet = Sheet(part.name, ini_entries(part))
    unit = sheet.unit("Units")
    origin, detector = distances(sheet, "SrcToObject", "SrcToDetector")
    rows, columns = sheet.number("DetectorPixelsY"), sheet.number("DetectorPixelsX")
    voxels = stated.native_voxels(sheet.number("VoxelSizeX", unit=unit), sheet.number("VoxelsX"), columns)
    pitch = stated.checked_pitch(
        sheet,
        "DetectorPixelSizeX",
        sheet.number("DetectorPixelSizeX", unit=unit),
        "VoxelSizeX",
        [voxel * detector / origin for voxel in voxels],
    )
    row_pitch = sheet.number("DetectorPixelSizeY", 0, unit) or pitch
    top, bottom = (sheet.number(f"CentreOfRotation{end}", 0, unit) for end in ("Top", "Bottom"))
    aside = sheet.number("ObjectOffsetX", 0, unit) * detector / origin or (top + bottom) / 2
    roll = sheet.number("ObjectRoll", 0) or math.degrees(math.atan2(bottom - top, rows * row_pitch))
    row_offset = sheet.number("DetectorOffsetY", 0, unit) / row_pitch

    step = sheet.need("AngularStep", "angles", signed=True)
    angles = -even_angles(sheet.views("Projections"), step, sheet.number("InitialAngle", 0))
    own = "|".join(map(re.escape, (stem(part), sheet.text("Name"))))
    angles = stated.logged_angles(sheet, angles, beside(part, rf"({own})?_ctdata\.txt"), -1)
    angles = stated.logged_angles(sheet, angles, beside(part, rf"({own})\.ang"), 1)
    is_helical = part.extension == ".xtekhelixct" or sheet.text("XTekHelixCT/SrcToObject")
    return Stated(
        sheet,
        origin,
        detector,
        pitch=pitch,
        row_pitch=row_pitch,
        shape=(rows, columns),
        angles=angles,
        centre_offset=(aside + sheet.number("DetectorOffsetX", 0, unit)) / pitch,
        row_offset=stated.unconfirmed_row(sheet, "DetectorOffsetY", row_offset, rows),
        tilt=roll,
        white_level=sheet.number("WhiteLevel"),
        refusal="a helical scan"
        if is_helical
        else stated.check_slant(sheet, "ObjectTilt", sheet.number("ObjectTilt")),
        prefixes=(sheet.text("InputName"), sheet.text("Name"), stem(part)),
        folder=sheet.text("InputFolderName"),
        first_number=1,
    )


NIKON = Vendor("Nikon", (".xtekct", ".xtekhelixct"), r"\.xtek(helix)?ct$|^\[XTek(Helix)?CT\]", _read)
