"""The vendors whose metadata lie beside their projections. To add one, write a module with a `Vendor`."""

from core.errors import InputError
from core.formats.catalogue import Catalogue, Format
from core.formats.parts import Part
from core.formats.scanners.bruker import BRUKER
from core.formats.scanners.diondo import DIONDO
from core.formats.scanners.helsinki import HELSINKI
from core.formats.scanners.nikon import NIKON
from core.formats.scanners.nsi import NSI
from core.formats.scanners.rtk import RTK
from core.formats.scanners.rx import RX
from core.formats.scanners.tescan import FLEXRAY, TESCAN
from core.formats.scanners.text import opening_of
from core.formats.scanners.waygate import WAYGATE

# Where two describe the same images equally well, the first is believed.
VENDORS = (NIKON, BRUKER, WAYGATE, RX, DIONDO, TESCAN, FLEXRAY, HELSINKI, RTK, NSI)


def _is_metadata(head: bytes) -> bool:
    """A .txt file is left to the reader of angles."""
    text = opening_of(head)
    return any(vendor.wrote("", text) for vendor in VENDORS if ".txt" not in vendor.extensions)


def _refuse(part: Part) -> Catalogue:
    raise InputError(f"{part.name} is a scanner's metadata alone; send its whole folder, or a zip of that")


LONE_METADATA = Format("scanner's metadata", (".xtekct", ".pca"), _is_metadata, _refuse)
