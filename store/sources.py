"""Scans that stay where they are, in the folders that an admin has opened to the service.

Registering makes a *listing*: the real path and the stamp of each file. Only listed files are ever opened,
one name at a time from a source folder down and never through a link, and only while their stamps hold.
"""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Self

from pydantic import BaseModel

from store.errors import ServiceError
from store.guarded import GuardedPath
from store.settings import PREFIX, Settings

SETTING = f"{PREFIX}SOURCE_FOLDERS"
_MAX_DEPTH = 32
# Not blocking, or a pipe in place of a file would hang us.
_NO_LINK = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
_CHANGES = (errno.ENOENT, errno.ELOOP, errno.ENOTDIR, errno.EACCES, errno.ESTALE, errno.ENXIO)


class Entry(BaseModel):
    """`name` is the file's place in the scan. A program can set `modified` back, but not `changed`."""

    name: str
    path: Path
    size: int
    modified: int
    changed: int

    @classmethod
    def of(cls, name: str, path: Path, status: os.stat_result) -> Self:
        times = {"modified": status.st_mtime_ns, "changed": status.st_ctime_ns}
        return cls(name=name, path=path, size=status.st_size, **times)


class Listing(BaseModel):
    path: Path
    is_folder: bool
    entries: list[Entry]

    @property
    def size(self) -> int:
        return sum(entry.size for entry in self.entries)


class Sources:
    def __init__(self, settings: Settings) -> None:
        self._folders = settings.source_folders
        # Every member's files are in these.
        self._own = [settings.data, *filter(None, [settings.artifact_folder()])]
        if (settings.database_url or "").startswith(prefix := "sqlite:///"):
            database = str(Path(str(settings.database_url).removeprefix(prefix)).resolve())
            self._own += [Path(database + ending) for ending in ("", "-wal", "-shm")]

    def survey(self, given: str, max_entries: int) -> Listing:
        """The listing of a file or a folder. A relative path is looked for in each source folder."""
        if not self._folders:
            raise _refused(f"this service reads no folders; upload the scan, or ask an admin for {SETTING}")
        places = [Path(os.path.realpath(folder / given)) for folder in self._folders]
        if not (inside := [place for place in places if self._folder_of(place)]):
            raise _refused(f"{given!r} is outside the folders that the service may read: {self._names()}")
        path = next((place for place in inside if os.path.lexists(place)), inside[0])
        entries: list[Entry] = []
        try:
            for entry in self._walk(path, PurePosixPath(), set(), max_entries):
                entries.append(entry)
                if len(entries) > max_entries:
                    raise _too_many(given, max_entries)
        except OSError as error:
            cause = f"{error.strerror}: {str(error.filename)[:100]!r}"
            raise _refused(f"{given!r} cannot be read ({cause}); check its path and permissions") from None
        if not entries:
            raise _refused(f"{given!r} is no file, and holds none")
        return Listing(path=path, is_folder=entries[0].name != ".", entries=entries)

    @contextmanager
    def opened(self, listing: Listing) -> Iterator[Path]:
        """For `core.formats`. A change is raised before the block, and again after it whatever it raised."""
        top = PurePosixPath(listing.path)
        members = [
            GuardedPath(top / entry.name, entry.size, partial(self.open, entry)) for entry in listing.entries
        ]
        whole = GuardedPath(top, listing.size, None, members) if listing.is_folder else members[0]
        self.check(listing)
        try:
            yield whole.as_path()
        except Exception:
            self.check(listing)
            raise
        self.check(listing)

    def check(self, listing: Listing) -> None:
        for entry in listing.entries:
            self.open(entry).close()

    def open(self, entry: Entry) -> IO[bytes]:
        if not self._folder_of(entry.path):
            raise _changed(entry, f"is not among the folders in {SETTING} on this machine")
        try:
            descriptor = self._descriptor(entry.path)
        except OSError as error:
            if error.errno not in _CHANGES:
                raise
            cause = "can no longer be read" if error.errno == errno.EACCES else "was moved or replaced"
            raise _changed(entry, cause) from None
        status = os.fstat(descriptor)
        if not stat.S_ISREG(status.st_mode) or Entry.of(entry.name, entry.path, status) != entry:
            os.close(descriptor)
            raise _changed(entry, "has changed since it was registered")
        return os.fdopen(descriptor, "rb")

    def read(self, entry: Entry, start: int, stop: int) -> Iterator[bytes]:
        """A range of one file. Each piece is given only if the file was still the same after it was read."""
        with self.open(entry) as file:
            file.seek(start)
            while file.tell() < stop:
                piece = file.read(min(2**20, stop - file.tell()))
                if not piece or Entry.of(entry.name, entry.path, os.fstat(file.fileno())) != entry:
                    raise _changed(entry, "has changed since it was registered")
                yield piece

    def _folder_of(self, path: Path) -> Path | None:
        if any(map(path.is_relative_to, self._own)):
            return None
        return next(filter(path.is_relative_to, self._folders), None)

    def _names(self) -> str:
        return ", ".join(map(str, self._folders))

    def _descriptor(self, path: Path) -> int:
        """From the top of the file system, since a source folder may itself lie in a member's reach."""
        passing = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY | os.O_NOFOLLOW
        with ExitStack() as cleanup:
            above = None
            for name in path.parts[:-1]:
                cleanup.callback(os.close, above := os.open(name, passing, dir_fd=above))
            return os.open(path.parts[-1], _NO_LINK, dir_fd=above)

    def _walk(self, path: Path, name: PurePosixPath, seen: set[Path], most: int) -> Iterator[Entry]:
        descriptor = self._descriptor(path)
        try:
            status = os.fstat(descriptor)
            if stat.S_ISREG(status.st_mode):
                yield Entry.of(str(name), path, status)
            if not stat.S_ISDIR(status.st_mode) or path in seen:
                return
            with os.scandir(descriptor) as found:
                below = {
                    each.name: each.is_symlink()
                    for each in found
                    if each.is_symlink()
                    or each.is_file(follow_symlinks=False)
                    or each.is_dir(follow_symlinks=False)
                }
        finally:
            os.close(descriptor)
        seen.add(path)
        if len(seen) > most or len(name.parts) > _MAX_DEPTH:
            raise _too_many(str(path), most)
        for child in sorted(child for child in below if not child.startswith(".")):
            if not child.isprintable():
                raise _refused(f"the name {child!a} in it is not plain UTF-8 text; rename that file")
            real = Path(os.path.realpath(path / child)) if below[child] else path / child
            if not self._folder_of(real):
                raise _refused(
                    f"{str(name / child)!r} in it leads outside the folders that the service may read; "
                    "remove that, or register only the scan's own folder"
                )
            yield from self._walk(real, name / child, seen, most)


def _refused(cause: str) -> ServiceError:
    return ServiceError("invalid_input", cause, "path")


def _too_many(path: str, most: int) -> ServiceError:
    return ServiceError(
        "over_limit",
        f"{path!r} holds over {most:,} entries (TOMOLEX_MAX_ENTRIES), or folders over {_MAX_DEPTH} deep; "
        "register only the scan's own folder",
        "path",
    )


def _changed(entry: Entry, cause: str) -> ServiceError:
    return ServiceError(
        "source_changed",
        f"the registered file {entry.path} {cause}; register the scan again, and use the new id",
    )
