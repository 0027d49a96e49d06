"""ITK's MetaImage: an .mha file, or an .mhd header with its data beside it."""

import math
import re
import zlib
from dataclasses import replace
from functools import cache

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.formats.base.catalogue import ONLY, Calibration, Catalogue, Format, positive
from core.formats.base.lazy import LazyArray, Shape, flat
from core.formats.base.parts import Part, damaged, scratch_file
from core.formats.vendors.text import opening_of, to_number, unquoted

_HEADER_BYTES = 2**16
_BLOCK_BYTES = 2**20
_TYPES = {
    "CHAR": "i1",
    "UCHAR": "u1",
    "SHORT": "i2",
    "USHORT": "u2",
    "INT": "i4",
    "UINT": "u4",
    "LONG": "i4",
    "ULONG": "u4",
    "LONG_LONG": "i8",
    "ULONG_LONG": "u8",
    "FLOAT": "f4",
    "DOUBLE": "f8",
}


def placement(images: LazyArray) -> tuple[Array, Array, Array] | None:
    """Where a MetaImage's first pixel lies, and the steps to the next column and row, each as (x, y)."""
    if "placement" not in images.attributes:
        return None
    corner, across, down = np.array(images.attributes["placement"].split(), float).reshape(3, 2)
    return corner, across, down


class _Header:
    def __init__(self, part: Part) -> None:
        head = part.head(_HEADER_BYTES)
        last = re.search(rb"ElementDataFile[^\r\n]*(\r?\n|\r)?", head, re.IGNORECASE)
        self.name, self.size = part.name, last.end() if last else len(head)
        pairs = (line.partition("=") for line in opening_of(head[: self.size]).splitlines())
        self._values = {key.strip().lower(): unquoted(value) for key, _, value in pairs}

    def text(self, *keys: str) -> str:
        return next((self._values[key.lower()] for key in keys if key.lower() in self._values), "")

    def is_on(self, *keys: str) -> bool:
        return self.text(*keys).lower() in ("true", "1")

    def numbers(self, default: Array, *keys: str) -> Array:
        if not (text := self.text(*keys)):
            return default
        numbers = np.array([to_number(each) for each in text.split()])
        if numbers.size != default.size or np.isnan(numbers).any():
            raise damaged(self.name, f"{keys[0]} is {text[:60]!r}")
        return numbers.reshape(default.shape)


def _read(part: Part) -> Catalogue:
    header = _Header(part)
    sides = header.text("DimSize").split()
    if len(sides) not in (2, 3) or not all(re.fullmatch(r"[1-9][0-9]{0,9}", side) for side in sides):
        raise InputError(f"DimSize in {part.name} is {' '.join(sides)[:60]!r}; send a 2-D or 3-D image")
    kind = header.text("ElementType").upper().removeprefix("MET_")
    if kind not in _TYPES or header.text("ElementNumberOfChannels") not in ("", "1"):
        raise InputError(f"the ElementType of {part.name} is not one real number; save it as MET_FLOAT")
    if header.text("BinaryData").lower() == "false":
        raise InputError(f"{part.name} holds its values as text; save it with BinaryData = True")
    order = ">" if header.is_on("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<"
    shape, dtype = tuple(map(int, sides[::-1])), np.dtype(order + _TYPES[kind])
    part.limits.check_array(shape, dtype, part.name)
    spacing = header.numbers(np.ones(len(shape)), "ElementSpacing", "ElementSize")
    corner = header.numbers(np.zeros(len(shape)), "Offset", "Origin", "Position")
    steps = (
        header.numbers(np.eye(len(shape)), "TransformMatrix", "Rotation", "Orientation") * spacing[:, None]
    )
    placed = " ".join(map(str, [*corner[:2], *steps[0, :2], *steps[1, :2]]))
    array = replace(_values(part, header, shape, dtype), attributes={"placement": placed})
    catalogue = Catalogue({ONLY: array})
    if spacing[0] != 1:  # ITK writes 1 when it does not know
        catalogue.calibration = Calibration(positive(spacing[0]), positive(spacing[2:].sum()), "mm")
    return catalogue


def _values(part: Part, header: _Header, shape: Shape, dtype: np.dtype) -> LazyArray:
    link, holder, start = header.text("ElementDataFile"), part, header.size
    if link.upper() != "LOCAL":
        if not link or (other := part.neighbour(link)) is None:
            raise InputError(
                f"the ElementDataFile of {part.name}, {link[:200]!r}, is not beside it; "
                "send the two in one zip, or save the image as one .mha file"
            )
        holder, start = replace(other, cleanup=part.cleanup), 0
    size = math.prod(shape) * dtype.itemsize
    if not header.is_on("CompressedData"):
        skipped = int(header.numbers(np.zeros(1), "HeaderSize")[0])
        return flat(holder, holder.size - size if skipped < 0 else start + skipped, shape, dtype)

    @cache
    def inflated() -> LazyArray:
        copy = part.cleanup.enter_context(scratch_file())
        inflater, block = zlib.decompressobj(zlib.MAX_WBITS | 32), b""
        with holder.open() as stream:
            stream.read(start)
            while copy.tell() <= size and not inflater.eof:
                block = inflater.unconsumed_tail or stream.read(_BLOCK_BYTES)
                if not copy.write(inflater.decompress(block, _BLOCK_BYTES)) and not block:
                    break
        return flat(replace(holder, size=copy.tell(), open=lambda: copy, packed=False), 0, shape, dtype)

    grain = (1,) * (len(shape) - 1) + shape[-1:]
    return LazyArray(part.name, shape, dtype, grain, lambda box: inflated().read(*box))


def _read_or_explain(part: Part) -> Catalogue:
    """An image that cannot be read does not spoil the rest of its zip."""
    try:
        return _read(part)
    except InputError as error:
        return Catalogue(missing={ONLY: error.message})


def _matches(head: bytes) -> bool:
    text = head.partition(b"ElementDataFile")[0]  # binary data may follow
    return bool(re.search(r"^[ \t]*NDims *=", opening_of(text), re.IGNORECASE | re.MULTILINE))


METAIMAGE = Format("metaimage", (".mha", ".mhd"), _matches, _read_or_explain)
