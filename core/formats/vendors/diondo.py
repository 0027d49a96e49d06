"""Diondo: an XML file above a folder of headerless projections, named by the height of their scan."""

import re
from dataclasses import replace

from core.formats.base.lazy import LazyArray
from core.formats.base.parts import Part
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor, checked_pitch, distances, even_angles, native_voxels
from core.formats.vendors.text import NUMBER, to_number, xml_entries, xml_root

_SLICE = re.compile(rf"({NUMBER}) ?mm.*Center-Offset: *({NUMBER})", re.IGNORECASE)


def _read(part: Part) -> Stated:
    sheet = Sheet(part.name, xml_entries(xml_root(part)))
    origin, detector = distances(sheet, "SourceObjectDist", "SourceDetectorDist")
    columns = sheet.number("ProjectionDimX")
    voxels = native_voxels(sheet.number("VolumeVoxelSizeX", unit="mm"), sheet.number("VolumeDimX"), columns)
    views = sheet.views("ProjectionCount")
    stated = Stated(
        sheet,
        origin,
        detector,
        pitch=checked_pitch(
            sheet,
            "ProjectionPixelSizeX",
            sheet.number("ProjectionPixelSizeX", unit="mm"),
            "VolumeVoxelSizeX",
            [voxel * detector / origin for voxel in voxels],
        ),
        row_pitch=sheet.number("ProjectionPixelSizeY", unit="mm"),
        shape=(sheet.number("ProjectionDimY"), columns),
        angles=-even_angles(views, 360 / (sheet.number("ProjectionCountPer360deg", 0) or max(views, 1))),
        centre_offset=sheet.number("ProjectionCenterOffsetX"),
        white_level=65535,
        folder="Projection",
        is_raw=True,
    )

    def at_its_height(images: LazyArray, start: str) -> Stated:
        named = re.search(r"\d+[,.]\d+", start)
        for listed in filter(None, map(_SLICE.match, sheet.texts("Slices/string"))):
            if named and abs(to_number(listed[1]) - to_number(named[0])) < 0.011:
                return replace(stated, centre_offset=to_number(listed[2]))
        return stated

    return replace(stated, refine=at_its_height)


DIONDO = Vendor("Diondo", (".xml",), r"<(\w+:)?ScanDocuPara\b", _read)
