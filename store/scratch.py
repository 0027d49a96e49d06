"""This machine's working space: temporary folders that no crash can leak, and a cache."""

import fcntl
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from store.errors import disk_full, explain

# Space that we leave free, so that the database can still record failures and deletions.
RESERVE = 32 * 2**20


def require_space(folder: Path, size: int) -> None:
    if shutil.disk_usage(folder).free < size + RESERVE:
        raise disk_full()


class Scratch:
    def __init__(self, data: Path) -> None:
        self.root = data / "scratch"
        self.cache = data / "cache"
        self.root.mkdir(exist_ok=True)
        self.cache.mkdir(exist_ok=True)

    @contextmanager
    def folder(self) -> Iterator[Path]:
        """A new folder, removed afterwards. Its lock ends with this process, which `tidy` notices."""
        with _locked(self.root, fcntl.LOCK_SH):
            path = Path(tempfile.mkdtemp(dir=self.root))
            lock = os.open(path, os.O_RDONLY)
            fcntl.flock(lock, fcntl.LOCK_EX)
        try:
            yield path
        except Exception as error:
            # Libraries report a failed write in many ways, most of them without its errno.
            if explain(error).code == "internal":
                require_space(path, 0)
            raise
        finally:
            shutil.rmtree(path, ignore_errors=True)
            os.close(lock)

    @contextmanager
    def sole_folder(self) -> Iterator[Path]:
        """For a process that does one thing at a time: a folder that libraries' temporary files use too."""
        with self.folder() as path:
            tempfile.tempdir = str(path)
            try:
                yield path
            finally:
                tempfile.tempdir = None

    def tidy(self) -> None:
        """Remove the folders of processes that died."""
        # The root's lock keeps us from seeing a folder between its creation and its own lock.
        with suppress(BlockingIOError), _locked(self.root, fcntl.LOCK_EX | fcntl.LOCK_NB):
            abandoned = [path for path in self.root.iterdir() if _is_abandoned(path)]
            for path in abandoned:
                shutil.rmtree(path, ignore_errors=True)

    def cached(self, name: str) -> Path | None:
        """The cached file of this name, if there is one. Asking puts off its eviction."""
        path = self.cache / name
        try:
            os.utime(path, ns=(time.time_ns(), path.stat().st_mtime_ns))
        except FileNotFoundError:
            return None
        return path

    def evict(self, unused_for: float) -> None:
        for path in self.cache.iterdir():
            with suppress(FileNotFoundError):
                status = path.stat()
                if max(status.st_atime, status.st_mtime) < time.time() - unused_for:
                    path.unlink()


@contextmanager
def _locked(path: Path, mode: int) -> Iterator[None]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, mode)
        yield
    finally:
        os.close(descriptor)


def _is_abandoned(path: Path) -> bool:
    with suppress(OSError), _locked(path, fcntl.LOCK_EX | fcntl.LOCK_NB):
        return True
    return False
