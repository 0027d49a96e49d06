"""Telling sound bytes from damaged ones: a SHA-256 for the whole, and a CRC-32 for each block."""

import base64
import hashlib
import logging
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from pathlib import Path

import imagecodecs
from pydantic import BaseModel

from store.artifacts.folder import read_range
from store.errors import ServiceError

Read = Callable[[int, int], Iterator[bytes]]
# Stored checksums depend on these two.
_LEAST_BLOCK, _MOST_BLOCKS = 2**16, 2**18
_PIECE = 2**20
log = logging.getLogger(__name__)


class DamagedError(ServiceError):
    def __init__(self, sha256: str) -> None:
        log.error("artifact %s is damaged or missing", sha256)
        super().__init__(
            "corrupted_artifact",
            f"the stored bytes with SHA-256 {sha256} are damaged or missing; "
            "upload the same file again, which repairs them, or restore a backup",
        )


class Artifact(BaseModel):
    sha256: str
    size: int


class Sealed(Artifact):
    """An artifact of which any part can be checked without reading the rest."""

    checksums: str

    @cached_property
    def block(self) -> int:
        return _block_size(self.size)

    @cached_property
    def _sums(self) -> bytes:
        return base64.b64decode(self.checksums)

    def around(self, start: int, stop: int) -> tuple[int, int]:
        """The range, widened to whole blocks."""
        return start - start % self.block, min(stop + -stop % self.block, self.size)

    def check(self, start: int, blocks: bytes) -> None:
        first, found = 4 * (start // self.block), _checksums(blocks, self.block)
        if found != self._sums[first : first + len(found)]:
            raise DamagedError(self.sha256)

    def read(self, read: Read, start: int, stop: int, *, is_hashed: bool = True) -> Iterator[bytes]:
        """A range. No byte is given before its block is checked, nor a whole's last before its hash is."""
        position, end = self.around(start, stop)
        is_whole, digest = is_hashed and (start, stop) == (0, self.size), hashlib.sha256()
        try:
            # One more byte of a whole shows whether it has grown.
            for piece in _pieces(read(position, end + is_whole), self.block):
                reached = position + len(piece)
                if reached > end or (reached < end and len(piece) % self.block):
                    raise DamagedError(self.sha256)
                self.check(position, piece)
                if is_whole:
                    digest.update(piece)
                    if reached == end and digest.hexdigest() != self.sha256:
                        raise DamagedError(self.sha256)
                yield piece[max(0, start - position) : stop - position]
                position = reached
        except FileNotFoundError:
            raise DamagedError(self.sha256) from None
        if position != end:
            raise DamagedError(self.sha256)


def seal(path: Path) -> Sealed:
    size = path.stat().st_size
    return seal_stream(read_range(path, 0, size), size)


def seal_stream(chunks: Iterable[bytes], size: int) -> Sealed:
    digest, sums, block = hashlib.sha256(), bytearray(), _block_size(size)
    for piece in _pieces(chunks, block):
        digest.update(piece)
        sums += _checksums(piece, block)
    return Sealed(sha256=digest.hexdigest(), size=size, checksums=base64.b64encode(sums).decode())


def sha256_of(path: Path) -> str:
    with path.open("rb") as source:
        return hashlib.file_digest(source, "sha256").hexdigest()


def _block_size(size: int) -> int:
    return max(_LEAST_BLOCK, 1 << (size // _MOST_BLOCKS).bit_length())


def _checksums(blocks: bytes, block: int) -> bytes:
    view = memoryview(blocks)
    crc32: Callable[..., int] = imagecodecs.deflate_crc32  # the same as zlib's, and ten times as fast
    return b"".join(crc32(view[at : at + block]).to_bytes(4) for at in range(0, len(view), block))


def _pieces(chunks: Iterable[bytes], block: int) -> Iterator[bytes]:
    """The same bytes in pieces of whole blocks, and then what is left."""
    size, rest = max(block, _PIECE), b""
    for chunk in chunks:
        rest += chunk
        whole = len(rest) - len(rest) % size
        for at in range(0, whole, size):
            yield rest[at : at + size]
        rest = rest[whole:]
    if rest:
        yield rest
