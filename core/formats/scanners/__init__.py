"""Laboratory scanners' files, whose metadata give the geometry."""

from collections.abc import Callable

from core.formats.catalogue import Catalogue, Format
from core.formats.parts import Part

SCANNER_FILES: tuple[Format, ...] = ()


def read_scanner_folder(
    members: dict[str, Part], read_plainly: Callable[[dict[str, Part]], Catalogue]
) -> Catalogue | None:
    """The scan among these files, or None if no scanner's metadata is among them."""
    return None
