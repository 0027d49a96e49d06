"""RX Solutions: unireconstruction.xml, and geom.csv with each view's pose, above a folder of TIFFs."""

import math
import re
from dataclasses import replace

import numpy as np

from core.arrays import Array
from core.formats.base.lazy import LazyArray
from core.formats.base.parts import Part
from core.formats.notices import METADATA_IGNORED
from core.formats.vendors import thresholds
from core.formats.vendors.orbit import Poses, on_orbit
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor, beside, checked_pitch, distances, even_angles
from core.formats.vendors.text import named_rows, xml_entries, xml_root

_VOXEL = "volume_acquisition/voxelSize/X|volume/voxelSize/X"


def _read(part: Part) -> Stated:
    sheet = Sheet(part.name, xml_entries(xml_root(part)))
    origin, detector = distances(sheet, "geometry/sod", "geometry/sdd")
    views = sheet.views("profile/images")
    is_stacked = "stack" in sheet.text("profile/acquisition").lower()
    stated = Stated(
        sheet,
        origin,
        detector,
        pitch=sheet.need(_VOXEL, "detector_spacing", "mm") * detector / origin,
        angles=even_angles(views, 360 * (sheet.number("profile/turns", 0) or 1) / max(views, 1)),
        centre_offset=sheet.number("correction/offsetX", 0),
        row_offset=-sheet.number("correction/offsetY", 0),
        refusal="a helical or stacked scan" if is_stacked else None,
        folder="Proj",
    )
    points = _points(part, sheet, views)

    def refine(images: LazyArray, _: str) -> Stated:
        return _unposed(stated, images) if points is None else _posed(stated, points, images)

    return replace(stated, refine=refine)


def _points(part: Part, sheet: Sheet, views: int) -> Array | None:
    """(view, [source, detector's middle, top edge, right edge], xyz). The table lists other images too."""
    for table in beside(part, r"geom(etry)?\.csv"):
        rows = named_rows(table, 12)
        own = [numbers for name, numbers in rows if re.search(r"(^|[\\/])proj[\\/]", name, re.IGNORECASE)]
        points = np.reshape(own or [numbers for _, numbers in rows], (-1, 4, 3))
        if len(points) > 1 and (not views or len(points) - views in (0, 1)):
            return points
        sheet.note(
            METADATA_IGNORED,
            f"{table.name} has 12 numbers for {len(points)} views, not for {views}, so it was ignored; "
            "send it as the scanner wrote it.",
        )
    return None


def _unposed(stated: Stated, images: LazyArray) -> Stated:
    """The XML gives no detector size, but its volume is nearly as wide, so binned images show."""
    binning = stated.sheet.number("volume_acquisition/size/X") / images.shape[2]
    if not binning > thresholds.RX_BINNED:
        return stated
    return replace(stated, shape=(images.shape[1] * round(binning), images.shape[2] * round(binning)))


def _posed(stated: Stated, points: Array, images: LazyArray) -> Stated:
    source, middle, top, right = points.transpose(1, 0, 2)
    height, width = (2 * float(np.linalg.norm(edge - middle, axis=1).mean()) for edge in (top, right))
    pitch = width / images.shape[2]
    # The table gives the detector's size in mm. Only images that were cropped need the voxel for their pitch.
    if not math.isclose(height / images.shape[1], pitch, rel_tol=0.01) and stated.pitch > 0:
        pitch = stated.pitch
    if not min(height, width) > pitch > 0:
        stated.sheet.note(METADATA_IGNORED, "The detector in geom.csv has no size, so that file was ignored.")
        return stated
    binning = max(1, round(pitch / stated.pitch)) if stated.pitch > 0 else 1
    checked_pitch(stated.sheet, "geom.csv", pitch, "voxelSize", [stated.pitch * binning])
    stated.sheet.problems.clear()
    rows, columns = round(height / pitch), round(width / pitch)
    poses = Poses(source, middle, (right - middle) * 2 / columns, (middle - top) * 2 / rows)
    posed = on_orbit(replace(stated, shape=(rows, columns)), poses)
    return replace(
        posed,
        centre_offset=posed.centre_offset + stated.centre_offset / binning,
        row_offset=posed.row_offset + stated.row_offset / binning,
    )


RX = Vendor("RX Solutions", (".xml",), r"<(\w+:)?unireconstruction\b|unireconstruction\.xml$", _read)
