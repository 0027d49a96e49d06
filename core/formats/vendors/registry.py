"""The vendors whose metadata lie beside their projections. To add one, write a module with a `Vendor`."""

from core.errors import InputError
from core.formats.base.catalogue import Catalogue, Format
from core.formats.base.parts import Part
from core.formats.vendors.bruker import BRUKER
from core.formats.vendors.diondo import DIONDO
from core.formats.vendors.helsinki import HELSINKI
from core.formats.vendors.nikon import NIKON
from core.formats.vendors.nsi import NSI
from core.formats.vendors.rtk import RTK
from core.formats.vendors.rx import RX
from core.formats.vendors.tescan import FLEXRAY, TESCAN
from core.formats.vendors.text import opening_of
from core.formats.vendors.waygate import WAYGATE

# Where two describe the same images equally well, the first is believed.
VENDORS = (NIKON, BRUKER, WAYGATE, RX, DIONDO, TESCAN, FLEXRAY, HELSINKI, RTK, NSI)


def _is_metadata(head: bytes) -> bool:
    """A .txt file is left to the reader of angles."""
    text = opening_of(head)
    return any(vendor.wrote("", text) for vendor in VENDORS if ".txt" not in vendor.extensions)


def _refuse(part: Part) -> Catalogue:
    raise InputError(f"{part.name} is a scanner's metadata alone; send its whole folder, or a zip of that")


LONE_METADATA = Format("scanner's metadata", (".xtekct", ".pca"), _is_metadata, _refuse)
