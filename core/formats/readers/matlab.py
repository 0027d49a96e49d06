"""MATLAB's v5 format, which MATLAB 5 to 7.2 and `scipy.io.savemat` write, and the older v4.

`scipy.io.loadmat` loads every variable whole, whatever size a header claims, and can crash on damaged
files. This reader only notes where each array lies.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from core.formats.base.catalogue import Catalogue, Format
from core.formats.base.lazy import flat
from core.formats.base.parts import Part, Stream, Window, damaged, scratch_file

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR = 1, 2, 4
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_COMPLEX_FLAG = 0x800
_MAX_DEPTH = 32
_MAX_HEADER_BYTES = 2**20


class _Element(NamedTuple):
    part: Part
    kind: int
    start: int
    size: int

    def content(self) -> bytes:
        if self.size > _MAX_HEADER_BYTES:
            raise damaged(self.part.name, "a variable's header is too long")
        self.part.stream.seek(self.start)
        return self.part.stream.read(self.size)


class _Reader:
    def __init__(self, part: Part) -> None:
        self.part = part
        self.order = "<" if part.head(128)[126:] == b"IM" else ">"
        self.catalogue = Catalogue()
        self.entries = 0
        self.scratch = part.cleanup.enter_context(scratch_file())

    def read(self) -> Catalogue:
        for element in self._children(_Element(self.part, 0, 128, self.part.size - 128)):
            for variable in self._inflated(element) if element.kind == _COMPRESSED else [element]:
                self._add(variable, None)
        return self.catalogue.recognise_result()

    def _children(self, parent: _Element) -> Iterator[_Element]:
        part, position, end = parent.part, parent.start, parent.start + parent.size
        while position < end:
            part.stream.seek(position)
            kind, size = struct.unpack(f"{self.order}II", part.stream.read(8))
            if kind >> 16:  # up to four bytes share the tag
                yield _Element(part, kind & 0xFFFF, position + 4, min(4, kind >> 16))
                position += 8
                continue
            if position + 8 + size > end:
                raise damaged(part.name, "a variable ends early")
            yield _Element(part, kind, position + 8, size)
            position += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _inflated(self, element: _Element) -> Iterator[_Element]:
        packed, inflater = Window(self.part.stream, element.start, element.size), zlib.decompressobj()
        start = self.scratch.seek(0, io.SEEK_END)
        while not inflater.eof:
            if not (block := packed.read(2**14)):
                raise damaged(self.part.name, "a compressed variable ends early")
            self.scratch.write(inflater.decompress(block))
            self.part.limits.check_bytes(self.scratch.tell(), self.part.name)
        size = self.scratch.tell() - start
        part = replace(
            self.part, size=size, packed=False, open=lambda: cast(Stream, Window(self.scratch, start, size))
        )
        return self._children(_Element(part, 0, 0, size))

    def _add(self, element: _Element, name: str | None) -> None:
        self.entries += 1
        self.part.limits.check_entries(self.entries, self.part.name)
        if element.kind != _MATRIX or not element.size or (name or "").count("/") > _MAX_DEPTH:
            return
        fields = self._children(element)
        flags = self._integers(next(fields))[0]
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, *_CLASSES):
            return
        shape = self._integers(next(fields))
        own_name = next(fields).content().decode("latin-1")
        if not (name := name or own_name) or not math.prod(shape):
            return
        if kind == _CELL:
            for index, cell in enumerate(fields, 1):
                self._add(cell, f"{name}/{index}")
        elif kind == _STRUCT:
            self._add_struct(fields, name, numbered=math.prod(shape) > 1)
        elif kind == _CHAR:
            if (text := next(fields)).size <= (_MAX_HEADER_BYTES if name == "report" else 512):
                self.catalogue.texts[name] = text.content().decode(errors="replace").replace("\0", "")
        elif flags & _COMPLEX_FLAG:
            self.catalogue.missing[name] = "it holds complex values; save real numbers"
        else:
            self._add_numbers(next(fields), name, shape, np.dtype(_CLASSES[kind]))

    def _add_struct(self, fields: Iterator[_Element], name: str, numbered: bool) -> None:
        width, names = self._integers(next(fields))[0], next(fields).content()
        keys = [
            names[i : i + width].split(b"\0")[0].decode("latin-1") for i in range(0, len(names), width or 1)
        ]
        for index, field in enumerate(fields):
            item, key = divmod(index, len(keys))
            self._add(field, f"{name}/{item + 1}/{keys[key]}" if numbered else f"{name}/{keys[key]}")

    def _add_numbers(self, values: _Element, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
        # MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
        stored = np.dtype(self.order + _STORED_TYPES[values.kind])
        if math.prod(shape) * stored.itemsize != values.size:
            raise damaged(self.part.name, f"{name} does not fill its shape {shape}")
        array = flat(values.part, values.start, shape, stored, fortran=True)
        self.catalogue.arrays[name] = replace(array, dtype=dtype)

    def _integers(self, element: _Element) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{min(element.size // 4, 32)}i", element.content())


class _HeaderV4(NamedTuple):
    name: str
    shape: tuple[int, int]
    dtype: np.dtype
    kind: int  # 0 for numbers, 1 for text, 2 for a sparse matrix
    is_complex: bool
    size: int


def _header_v4(head: bytes) -> _HeaderV4 | None:
    """A v4 variable starts with five integers and its name. The first one's digits give its type."""
    for machine, order in enumerate("<>" if len(head) > 20 else ""):
        code, rows, columns, imaginary, length = struct.unpack_from(f"{order}5i", head)
        precision, kind = divmod(code - 1000 * machine, 10)
        name = head[20 : 20 + length]
        is_named = len(name) == length and re.fullmatch(rb"[A-Za-z_][ -~]*\0", name)
        if is_named and 0 <= precision < 6 and kind < 3 and imaginary in (0, 1) and min(rows, columns) >= 0:
            dtype = np.dtype(order + ("f8", "f4", "i4", "i2", "u2", "u1")[precision])
            return _HeaderV4(name[:-1].decode(), (rows, columns), dtype, kind, bool(imaginary), 20 + length)
    return None


def _read_v4(part: Part) -> Catalogue:
    catalogue, position, count = Catalogue(), 0, 0
    while position < part.size:
        part.limits.check_entries(count := count + 1, part.name)
        part.stream.seek(position)
        if not (header := _header_v4(part.stream.read(300))):
            raise damaged(part.name, "a variable's header is broken")
        array = flat(part, position + header.size, header.shape, header.dtype, fortran=True)
        position += header.size + array.size * header.dtype.itemsize * (1 + header.is_complex)
        if header.is_complex or header.kind == 2:
            catalogue.missing[header.name] = "it is complex or sparse; save a full matrix of real numbers"
        elif header.kind == 0:
            catalogue.arrays[header.name] = array
    return catalogue


def _is_v5(head: bytes) -> bool:
    return head.startswith(b"MATLAB") and head[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


MATLAB = Format(
    "mat",
    (".mat",),
    lambda head: _is_v5(head) or _header_v4(head) is not None,
    lambda part: _Reader(part).read() if _is_v5(part.head(128)) else _read_v4(part),
)
