"""Reading the files that scanners and people write, and writing results.

To add a format, write a module with a `catalogue.Format` and list it in `registry`.
"""

from core.formats.contents import ArrayInfo, Contents, LengthUnit
from core.formats.files import describe, open_file
from core.formats.images import ImageSource, image_shapes, read_images
from core.formats.limits import Limits
from core.formats.writing import ZIP_ENDINGS, OutputFormat, convert, write_array

__all__ = [
    "ZIP_ENDINGS",
    "ArrayInfo",
    "Contents",
    "ImageSource",
    "LengthUnit",
    "Limits",
    "OutputFormat",
    "convert",
    "describe",
    "image_shapes",
    "open_file",
    "read_images",
    "write_array",
]
