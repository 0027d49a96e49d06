"""A file on this machine that is checked block by block as it is read, so one plane does not cost all."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from core.streams import SizedReader
from store.artifacts.checksums import DamagedError, Sealed
from store.errors import ServiceError
from store.guarded import GuardedPath

_LONGEST_READ = 2**22


class LocalBytes(Sealed):
    """If it `is_copy`, it is the cache's, and can be made again."""

    path: Path
    is_copy: bool = False

    @contextmanager
    def opened(self) -> Iterator[Path]:
        """For `core.formats`. Damage is raised at the end, since readers reword or swallow what they meet."""
        try:
            descriptor = os.open(self.path, os.O_RDONLY)
        except FileNotFoundError:
            raise self.lost() from None
        damage: list[DamagedError] = []

        def stream() -> IO[bytes]:
            return io.BufferedReader(_Checked(self, descriptor, damage))

        try:
            yield GuardedPath(PurePosixPath(self.sha256), self.size, stream).as_path()
        finally:
            os.close(descriptor)
            if damage:
                raise self.lost() from None

    def lost(self) -> ServiceError:
        """The error for bytes that are damaged or gone. A copy is dropped, so that the next try works."""
        if not self.is_copy:
            return DamagedError(self.sha256)
        self.path.unlink(missing_ok=True)
        return ServiceError("unavailable", "a cached copy was damaged, and is made again; try again")


class _Checked(SizedReader):
    """It has no `fileno`, with which a library would read past the checks."""

    def __init__(self, artifact: Sealed, descriptor: int, damage: list[DamagedError]) -> None:
        super().__init__(artifact.size)
        self._artifact, self._descriptor, self._damage = artifact, descriptor, damage
        self._start, self._blocks = 0, b""

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        if not view or self._position >= self._artifact.size:
            return 0
        if not 0 <= self._position - self._start < len(self._blocks):
            self._load(self._position + min(len(view), _LONGEST_READ))
        found = memoryview(self._blocks)[self._position - self._start :][: len(view)]
        view[: len(found)] = found
        self._position += len(found)
        return len(found)

    def _load(self, stop: int) -> None:
        start, stop = self._artifact.around(self._position, stop)
        blocks = os.pread(self._descriptor, stop - start, start)
        try:
            if len(blocks) != stop - start:
                raise DamagedError(self._artifact.sha256)
            self._artifact.check(start, blocks)
        except DamagedError as error:
            self._damage.append(error)
            raise
        self._start, self._blocks = start, blocks
