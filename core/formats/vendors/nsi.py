"""North Star Imaging: an .nsipro file, which is recognised but not read."""

from core.formats.base.parts import Part
from core.formats.notices import GEOMETRY_UNREAD
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor


def _read(part: Part) -> Stated:
    sheet = Sheet(part.name)
    sheet.problems["angles"] = GEOMETRY_UNREAD.saying(
        f"{part.name} is an NSI project, whose geometry is not read; take the distances, the pixel pitch and "
        "the angles from its Geometry Report, and give them in geometry."
    )
    return Stated(sheet, is_shaded=False)


NSI = Vendor("NSI", (".nsipro",), r"\.nsipro$|<NSI Reconstruction Project>", _read)
