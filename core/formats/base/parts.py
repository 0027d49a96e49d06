"""The bytes that a reader is given: an uploaded file, or a member of an uploaded archive.

Readers get streams and never paths, so no library can follow a name in a file to another file on the disk.
"""

import errno
import posixpath
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, Any

from core.errors import InputError, LimitError
from core.formats.limits import Limits
from core.streams import SizedReader

Stream = IO[bytes]

_FAULTS_OF_THE_MACHINE = (errno.ENOSPC, errno.EDQUOT, errno.EMFILE, errno.ENFILE, errno.EIO, errno.EROFS)


@dataclass(eq=False)
class Part:
    """One file's bytes. `open` gives a new stream each time; if `packed`, seeking back in it is slow."""

    name: str
    size: int
    open: Callable[[], Stream]
    limits: Limits
    cleanup: ExitStack
    packed: bool = False
    neighbours: Mapping[str, "Part"] = field(default_factory=dict)

    @property
    def extension(self) -> str:
        return posixpath.splitext(self.name)[1].lower()

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    @cached_property
    def stream(self) -> Stream:
        """A stream in which any seek is cheap. It stays open until the upload is closed."""
        if not self.packed:
            return self.cleanup.enter_context(self.open())
        copy = self.cleanup.enter_context(scratch_file())
        with self.open() as packed:
            shutil.copyfileobj(packed, copy, 2**20)
        copy.seek(0)
        return copy

    def neighbour(self, link: str) -> "Part | None":
        """The member of the same archive that a link in this file means, if there is one."""
        link = link.replace("\\", "/")
        relative = posixpath.normpath(posixpath.join(posixpath.dirname(self.name), link))
        if relative in self.neighbours:
            return self.neighbours[relative]
        # Facilities write absolute paths, which survive no copy: only their ends are left.
        fits = [(_shared_ending(link, name, self.name), name) for name in self.namesakes(link)]
        best = [name for length, name in fits if length and length == max(fits)[0]]
        return self.neighbours[best[0]] if len(best) == 1 else None

    def namesakes(self, link: str) -> list[str]:
        """The other members that are called like the file in a link, in whatever folder."""
        base = "/" + link.replace("\\", "/").rpartition("/")[2]
        return [name for name in self.neighbours if f"/{name}".endswith(base) and name != self.name]


def _shared_ending(link: str, member: str, holder: str) -> int:
    """In how many folders and names a link in `holder` ends like `member`; 0 if that is another file.

    Every scan of a beamtime has files of the same names, so their folders must not disagree.
    """
    wanted = [step for step in link.split("/")[::-1] if step not in ("", ".", "..")]
    steps = member.split("/")[::-1]
    shared = len(posixpath.commonprefix([wanted, steps]))
    if shared in (len(wanted), len(steps)):
        return shared
    if re.sub("[0-9]+|(?<=[a-z_])[A-Z]$", "", wanted[shared]) == re.sub(
        "[0-9]+|(?<=[a-z_])[A-Z]$", "", steps[shared]
    ):
        return 0
    holds_both = holder.startswith("/".join(steps[shared:][::-1]) + "/")
    return shared if holds_both or shared > 1 else 0


def scratch_file() -> Stream:
    """An unnamed file, which the system removes even if the process is killed."""
    return tempfile.TemporaryFile(prefix="tomolex-")


class Window(SizedReader):
    """A range of another stream's bytes, as a stream of its own."""

    def __init__(self, stream: Stream, start: int, size: int) -> None:
        super().__init__(size)
        self._stream, self._start = stream, start

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")[: max(0, self._size - self._position)]
        if not view:
            return 0
        self._stream.seek(self._start + self._position)
        count: int = self._stream.readinto(view)  # type: ignore[attr-defined]
        self._position += count
        return count


def printable(text: str) -> str:
    """Text from a file, less the control characters and undecodable bytes that JSON and SQL refuse."""
    return re.sub("[\x00-\x1f\x7f\ud800-\udfff]", "\ufffd", text)


def damaged(name: str, cause: object) -> InputError:
    """Make the error for a file whose bytes cannot be decoded."""
    return InputError(
        f"{name} is damaged or truncated ({printable(str(cause)[:200])}); copy or export it again"
    )


@contextmanager
def decoding(name: str) -> Iterator[None]:
    """Turn whatever a decoder raises on bad bytes, which is nearly any exception, into an `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(printable(error.message), error.field) from error
    except MemoryError as error:
        raise LimitError(f"{name} needs more memory to decode than is allowed; it may be damaged") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno in _FAULTS_OF_THE_MACHINE:
            raise
        raise damaged(name, str(error) or type(error).__name__) from error
