"""Laboratory scanners' files, whose metadata give the geometry.

A vendor's module turns its metadata into a `Stated`. `series` finds the projections that go with it, and
`fitting` makes a scan of the two.
"""

from core.formats.scanners.folder import read_scanner_folder
from core.formats.scanners.metaimage import METAIMAGE
from core.formats.scanners.vendors import LONE_METADATA
from core.formats.scanners.zeiss import ZEISS

SCANNER_FILES = (ZEISS, METAIMAGE, LONE_METADATA)

__all__ = ["SCANNER_FILES", "read_scanner_folder"]
