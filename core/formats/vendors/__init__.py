"""Laboratory scanners' files, whose metadata give the geometry.

A vendor's module turns its metadata into a `Stated`. `series` finds the projections that go with it, and
`fitting` makes a scan of the two.
"""

from core.formats.vendors.folder import read_scanner_folder
from core.formats.vendors.metaimage import METAIMAGE
from core.formats.vendors.registry import LONE_METADATA
from core.formats.vendors.zeiss import ZEISS

SCANNER_FILES = (ZEISS, METAIMAGE, LONE_METADATA)

__all__ = ["SCANNER_FILES", "read_scanner_folder"]
