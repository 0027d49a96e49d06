"""PNG, JPEG and BMP, and how colour becomes grey."""

import struct
from collections.abc import Callable

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, ImageFile, JpegImagePlugin

from core.arrays import Array
from core.formats.base.catalogue import ONLY, Catalogue, Format
from core.formats.base.lazy import LazyArray, Shape
from core.formats.base.parts import Part, Stream, damaged
from core.formats.notices import VALUES_CONVERTED

_LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)  # ITU-R BT.709


def grey(pixels: Array, catalogue: Catalogue) -> Array:
    """(row, column[, channel]) pixels as grey values of the same type. Alpha is ignored."""
    if pixels.ndim == 2:
        return pixels
    first = pixels[..., 0]
    if pixels.shape[2] < 3 or all(np.array_equal(first, pixels[..., i], equal_nan=True) for i in (1, 2)):
        return first
    catalogue.note(VALUES_CONVERTED, "The picture is in colour; its luminance is used as the grey value.")
    luminance = pixels[..., :3] @ _LUMINANCE
    return np.asarray(luminance if pixels.dtype.kind == "f" else luminance.round(), pixels.dtype)


def _picture(part: Part, shape: Shape, dtype: type, decode: Callable[[], Array]) -> Catalogue:
    part.limits.check_plane(shape, part.name)
    catalogue = Catalogue()
    catalogue.arrays[ONLY] = LazyArray(
        part.name, shape, np.dtype(dtype), shape, lambda box: grey(decode(), catalogue)[box]
    )
    return catalogue


def _read_png(part: Part) -> Catalogue:
    chunk, width, height, depth = struct.unpack_from(">4sIIB", part.head(25), 12)
    if chunk != b"IHDR":
        raise damaged(part.name, "it has no PNG header")

    def decode() -> Array:
        # Pillow would cut 16-bit colour down to 8 bits.
        return imagecodecs.png_decode(part.head(part.size))

    return _picture(part, (height, width), np.uint16 if depth == 16 else np.uint8, decode)


def _pillow_reader(parse: Callable[[Stream], ImageFile.ImageFile]) -> Callable[[Part], Catalogue]:
    def read(part: Part) -> Catalogue:
        def decode() -> Array:
            with part.open() as stream, parse(stream) as picture:
                return np.asarray(picture if picture.mode == "L" else picture.convert("RGB"))

        with part.open() as stream, parse(stream) as picture:
            return _picture(part, (picture.height, picture.width), np.uint8, decode)

    return read


PNG = Format("png", (".png",), lambda head: head.startswith(b"\x89PNG\r\n\x1a\n"), _read_png)
JPEG = Format(
    "jpeg",
    (".jpg", ".jpeg"),
    lambda head: head.startswith(b"\xff\xd8\xff"),
    _pillow_reader(JpegImagePlugin.JpegImageFile),
)
BMP = Format(
    "bmp",
    (".bmp",),
    lambda head: head.startswith(b"BM") and head[6:10] == bytes(4),
    _pillow_reader(BmpImagePlugin.BmpImageFile),
)
