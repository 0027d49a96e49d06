"""Files as a zip that is never written: its length is known at once, and any part is made when asked for.

`zipfile` can do neither, and a copy of a large scan may not fit on the disk. Nothing is compressed, since
detector noise hardly shrinks and the service reads stored members faster. All sizes are in ZIP64's form.
"""

import struct
import zlib
from collections.abc import Callable, Sequence
from functools import cache, partial

# A length, and a function that gives a range of the bytes.
Piece = tuple[int, Callable[[int, int], bytes]]

_VERSION, _UTF8_NAMES, _YEAR_1980, _SEE_ZIP64 = 45, 0x800, 0x21, 0xFFFFFFFF
_BLOCK_BYTES = 2**20


def zipped(names: Sequence[str], files: Sequence[Piece]) -> list[Piece]:
    members: list[Piece] = []
    directory: list[Piece] = []
    offset = 0
    for text, file in zip(names, files, strict=True):
        name, crc = text.encode(errors="replace"), cache(partial(_crc, file))
        members += [_record(partial(_header, name, file[0]), crc), file]
        directory.append(_record(partial(_entry, name, file[0], offset), crc))
        offset += members[-2][0] + file[0]
    size, count = sum(length for length, _ in directory), len(files)
    end = (
        struct.pack("<4sQ2H8x4Q", b"PK\x06\x06", 44, _VERSION, _VERSION, count, count, size, offset)
        + struct.pack("<4s4xQI", b"PK\x06\x07", offset + size, 1)
        + struct.pack("<4s4x2H2I2x", b"PK\x05\x06", 0xFFFF, 0xFFFF, _SEE_ZIP64, _SEE_ZIP64)
    )
    return [*members, *directory, (len(end), lambda start, stop: end[start:stop])]


def _crc(file: Piece) -> int:
    (size, read), crc = file, 0
    for start in range(0, size, _BLOCK_BYTES):
        crc = zlib.crc32(read(start, min(start + _BLOCK_BYTES, size)), crc)
    return crc


def _record(make: Callable[[int], bytes], crc: Callable[[], int]) -> Piece:
    return len(make(0)), lambda start, stop: make(crc())[start:stop]


def _common(name: bytes, crc: int, extra: int) -> bytes:
    return struct.pack(
        "<2H4xH3I2H", _VERSION, _UTF8_NAMES, _YEAR_1980, crc, _SEE_ZIP64, _SEE_ZIP64, len(name), extra
    )


def _header(name: bytes, size: int, crc: int) -> bytes:
    return b"PK\x03\x04" + _common(name, crc, 20) + name + struct.pack("<2H2Q", 1, 16, size, size)


def _entry(name: bytes, size: int, offset: int, crc: int) -> bytes:
    start = struct.pack("<4sH", b"PK\x01\x02", _VERSION) + _common(name, crc, 28)
    return start + struct.pack("<10xI", _SEE_ZIP64) + name + struct.pack("<2H3Q", 1, 24, size, size, offset)
