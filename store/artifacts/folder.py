"""Artifacts in a folder, which several machines may share."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from store.errors import ServiceError
from store.scratch import require_space

BLOCK = 2**20


def read_range(path: Path, start: int, stop: int) -> Iterator[bytes]:
    with path.open("rb") as source:
        source.seek(start)
        while block := source.read(min(BLOCK, stop - source.tell())):
            yield block


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root
        root.mkdir(parents=True, exist_ok=True)

    def path(self, name: str) -> Path:
        return self.root / name[:2] / name

    @contextmanager
    def preparing(self, source: Path) -> Iterator[None]:
        """A file that `write` will link goes to the disk while the caller hashes it."""
        status = source.stat()
        with ThreadPoolExecutor(1) as pool:
            is_worth_it = status.st_size > BLOCK and status.st_dev == self.root.stat().st_dev
            flushing = pool.submit(_flush, source) if is_worth_it else None
            yield
            if flushing:
                flushing.result()

    def write(self, name: str, source: Path) -> None:
        """The artifact appears whole or not at all, and is on the disk when this returns."""
        target = self.path(name)
        target.parent.mkdir(exist_ok=True)
        partial = target.with_suffix(f".{secrets.token_hex(4)}")
        try:
            _link_or_copy(source, partial)
            require_space(self.root, 0)
            _flush(partial)
            partial.replace(target)
            _flush(target.parent)
        finally:
            partial.unlink(missing_ok=True)

    def read(self, name: str, start: int, stop: int) -> Iterator[bytes]:
        return read_range(self.path(name), start, stop)

    def delete(self, name: str) -> None:
        # The pattern takes what a killed writer left.
        for path in (self.path(name), *self.path(name).parent.glob(f"{name}.*")):
            path.unlink(missing_ok=True)

    def check(self) -> None:
        if not os.access(self.root, os.R_OK | os.W_OK | os.X_OK):
            raise ServiceError("unavailable", "the artifact folder is missing or cannot be written")
        require_space(self.root, 0)


def _link_or_copy(source: Path, target: Path) -> None:
    with suppress(OSError):  # another file system, or one without links
        target.hardlink_to(source)
        return
    require_space(target.parent, source.stat().st_size)
    shutil.copyfile(source, target)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems cannot flush a folder
            raise
    finally:
        os.close(descriptor)
