"""The University of Helsinki's laboratory: the parameter file that HelTomo reads, beside numbered TIFFs."""

from core.formats.base.parts import Part
from core.formats.notices import GEOMETRY_ASSUMED
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor, distances, even_angles, stem
from core.formats.vendors.text import ini_entries


def _read(part: Part) -> Stated:
    sheet = Sheet(part.name, ini_entries(part))
    origin, detector = distances(sheet, "DistanceSourceOrigin", "DistanceSourceDetector", "DistanceUnit")
    if (binning := sheet.text("Binning")).lower() not in ("", "1", "1x1"):
        sheet.note(
            GEOMETRY_ASSUMED,
            f"Binning in {part.name} is {binning[:20]}, and PixelSize was taken to include that, as HelTomo "
            "does. If it does not, give geometry.detector_spacing.",
            "geometry.detector_spacing",
        )
    step = sheet.need("AngleInterval", "angles", signed=True)
    return Stated(
        sheet,
        origin,
        detector,
        pitch=sheet.need("PixelSize", "detector_spacing", sheet.unit("PixelSizeUnit")),
        angles=even_angles(sheet.views("NumberImages"), step, sheet.number("AngleFirst", 0)),
        prefixes=(sheet.text("ProjectName"), stem(part)),
        first_number=1,
        is_shaded=False,
    )


HELSINKI = Vendor("Helsinki", (".txt",), r"^\s*DistanceSource(Origin|Detector)\s*[=:]", _read)
