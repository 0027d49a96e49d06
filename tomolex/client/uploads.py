"""Arrays, files and folders as the body of a request, from any offset and in constant memory."""

import hashlib
import io
import os
import secrets
import socket
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomolex.arguments import as_array, existing_path
from tomolex.bars import Callback
from tomolex.client.zipping import Piece, zipped
from tomolex.errors import invalid

_BLOCK_BYTES = 2**20


@dataclass(frozen=True)
class Upload:
    """`fingerprint` is the same in another process only if the bytes are."""

    name: str
    pieces: Sequence[Piece]
    fingerprint: str

    @property
    def size(self) -> int:
        return sum(size for size, _ in self.pieces)

    def blocks(self, start: int, stop: int) -> Iterator[bytes]:
        first = 0
        for size, read in self.pieces:
            for at in range(max(start - first, 0), end := min(stop - first, size), _BLOCK_BYTES):
                yield read(at, min(at + _BLOCK_BYTES, end))
            first += size

    def sha256(self) -> str:
        digest = hashlib.sha256()
        for block in self.blocks(0, self.size):
            digest.update(block)
        return digest.hexdigest()

    def body(self, progress: Callback, start: int = 0, stop: int | None = None) -> Iterator[bytes]:
        size = self.size
        for block in self.blocks(start, size if stop is None else stop):
            yield block
            start += len(block)
            progress(start / size, "" if start < size else "looking inside")


def packed(source: Any, field: str) -> Upload:
    """An array goes as .npy, a folder as a zip, and a file as it is."""
    if not isinstance(source, str | os.PathLike):
        return Upload(f"{field}.npy", _npy(as_array(source, field)), secrets.token_hex(16))
    if is_folder := (path := existing_path(source, field)).is_dir():
        found = (each for each in sorted(path.rglob("*")) if each.is_file())
        paths = [each for each in found if not any(p.startswith(".") for p in each.relative_to(path).parts)]
        if not paths:
            raise invalid(f"the folder {str(path)!r} holds no files", field)
    else:
        paths = [path]
    stamps = {each: _stamp(each.stat()) for each in paths}
    pieces = [(stamp[0], _reader(each, stamp, field)) for each, stamp in stamps.items()]
    if is_folder:
        pieces = zipped([each.relative_to(path).as_posix() for each in paths], pieces)
    name = f"{path.resolve().name}.zip" if is_folder else path.name
    identity = ascii([socket.gethostname(), *((str(each.absolute()), stamps[each]) for each in paths)])
    printable = "".join(letter if letter.isprintable() else "_" for letter in name)
    return Upload(printable, pieces, hashlib.sha256(identity.encode()).hexdigest())


def _stamp(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _reader(path: Path, stamp: tuple[int, int, int], field: str) -> Callable[[int, int], bytes]:
    def read(start: int, stop: int) -> bytes:
        with path.open("rb") as stream:
            stream.seek(start)
            block = stream.read(stop - start)
        if _stamp(path.stat())[:2] != stamp[:2]:
            raise invalid(f"{str(path)!r} changed while it was sent; wait until it is written", field)
        return block

    return read


def _npy(array: NDArray[Any]) -> list[Piece]:
    stream = io.BytesIO()
    layout = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
    np.lib.format.write_array_header_1_0(stream, layout)
    header, width = stream.getvalue(), array.itemsize
    values = array.reshape(-1) if array.flags.c_contiguous else array.flat

    def read(start: int, stop: int) -> bytes:
        return values[start // width : -(-stop // width)].tobytes()[start % width :][: stop - start]

    return [(len(header), lambda start, stop: header[start:stop]), (array.nbytes, read)]
