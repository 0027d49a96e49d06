"""Storing, verified reading and collection, the same for either kind of storage."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from typing import Protocol
from weakref import WeakValueDictionary

from sqlalchemy import select, update

from store.artifacts.bucket import Bucket
from store.artifacts.checksums import Artifact, DamagedError, Sealed, seal, seal_stream, sha256_of
from store.artifacts.folder import Folder
from store.artifacts.ledger import Ledger, stored_name
from store.artifacts.local import LocalBytes
from store.database import Database
from store.errors import ServiceError
from store.scratch import Scratch, require_space
from store.settings import Settings
from store.tables import artifacts

# Every slab of a volume may need one large file of an earlier step. Its hash is trusted for this many times
# as long as it took, which bounds the cost at a twentieth.
_LARGE, _TRUSTED_FOR = 64 * 2**20, 20


class Storage(Protocol):
    def preparing(self, source: Path) -> AbstractContextManager[None]: ...
    def write(self, name: str, source: Path) -> None: ...
    def read(self, name: str, start: int, stop: int) -> Iterator[bytes]: ...
    def delete(self, name: str) -> None: ...
    def check(self) -> None: ...


class Stored(Sealed):
    name: str


class Artifacts:
    def __init__(self, settings: Settings, database: Database, scratch: Scratch) -> None:
        self._database = database
        self._scratch = scratch
        self._locks: WeakValueDictionary[str, threading.RLock] = WeakValueDictionary()
        self._trusted: dict[tuple[Path, int, int, int], float] = {}
        self.ledger = Ledger(database, settings.lease_seconds)
        root = settings.artifact_folder()
        self.storage: Storage = (
            Folder(root) if root else Bucket(str(settings.artifacts_url), settings.call_seconds)
        )
        self.is_remote = not root

    def put(self, path: Path, holder: str, *, is_step: bool = False, is_brief: bool = False) -> Artifact:
        """Store a file that will not change again, which also repairs the same bytes.

        It stays while its holder lasts, and then while a row refers to it. The holder is one of
        `ledger.holder`, or a step's token. If it `is_brief`, it goes as soon as it is unused.
        """
        with self.storage.preparing(path):
            artifact = seal(path)
        name = self.ledger.enter(artifact, holder, not is_step, is_brief)
        self.storage.write(name, path)
        if not self.ledger.confirm(artifact, holder, name):
            raise ServiceError("unavailable", "the database was away while a file was stored; try again")
        return Artifact(sha256=artifact.sha256, size=artifact.size)

    def find(self, sha256: str) -> Stored:
        with self._database.reading() as connection:
            row = connection.execute(select(artifacts).where(artifacts.c.sha256 == sha256)).first()
        if row is None:
            raise DamagedError(sha256)
        name = stored_name(sha256, row.suffix)
        checksums = self._add_checksums(sha256, row.size, name) if row.checksums is None else row.checksums
        return Stored(sha256=sha256, size=row.size, checksums=checksums, name=name)

    def read(self, artifact: Stored, start: int, stop: int) -> Iterator[bytes]:
        """A range of bytes. It raises in place of the first that are damaged."""
        return artifact.read(partial(self.storage.read, artifact.name), start, stop)

    def fill(self, artifact: Stored, offset: int, buffer: memoryview) -> None:
        """Read the bytes from `offset` on into `buffer`. Only their own blocks are read and checked."""
        if (stop := offset + len(buffer)) > artifact.size:
            raise EOFError(f"artifact {artifact.sha256} ends before byte {stop}")
        for piece in artifact.read(partial(self.storage.read, artifact.name), offset, stop, is_hashed=False):
            buffer[: len(piece)] = piece
            buffer = buffer[len(piece) :]

    def copy(self, artifact: Stored, target: Path) -> None:
        require_space(target.parent, artifact.size)
        with target.open("wb") as copy:
            copy.writelines(self.read(artifact, 0, artifact.size))

    def local(self, sha256: str) -> LocalBytes:
        """The artifact on this machine, to be checked as it is read."""
        artifact = self.find(sha256)
        path = self._on_this_machine(artifact)
        return LocalBytes(**artifact.model_dump(), path=path, is_copy=self.is_remote)

    def fetch(self, sha256: str, verify: bool = True) -> Path:
        """A real file with these bytes, for reading only. Verifying reads it all."""
        with self._lock(sha256):
            if (cached := self._scratch.cached(sha256)) and self.is_remote:
                if not verify or self._is_intact(cached, sha256):
                    return cached
                cached.unlink(missing_ok=True)
            path = self._on_this_machine(self.find(sha256))
            if verify and not self.is_remote and not self._is_intact(path, sha256):
                raise DamagedError(sha256)
            return path

    def collect(self, grace: float) -> int:
        """Delete what has not been in use for `grace` seconds, and say how many."""
        return self.ledger.collect(grace, self._delete)

    def collect_brief(self) -> int:
        return self.ledger.collect_brief(self._delete)

    def _delete(self, name: str) -> None:
        self.storage.delete(name)
        if self.is_remote:
            (self._scratch.cache / name.partition("-")[0]).unlink(missing_ok=True)

    def _lock(self, sha256: str) -> threading.RLock:
        """Many requests for one large file must not each hash or download it."""
        return self._locks.setdefault(sha256, threading.RLock())

    def _on_this_machine(self, artifact: Stored) -> Path:
        if isinstance(self.storage, Folder):
            return self.storage.path(artifact.name)
        with self._lock(artifact.sha256):
            if cached := self._scratch.cached(artifact.sha256):
                return cached
            with self._scratch.folder() as folder:
                self.copy(artifact, folder / "copy")
                return (folder / "copy").replace(self._scratch.cache / artifact.sha256)

    def _is_intact(self, path: Path, sha256: str) -> bool:
        with suppress(FileNotFoundError):
            status, began = path.stat(), time.monotonic()
            version = (path, status.st_ino, status.st_size, status.st_mtime_ns)
            self._trusted = {each: until for each, until in self._trusted.items() if until > began}
            if version in self._trusted:
                return True
            if sha256_of(path) == sha256:
                if status.st_size > _LARGE:
                    self._trusted[version] = began + _TRUSTED_FOR * (time.monotonic() - began)
                return True
        return False

    def _add_checksums(self, sha256: str, size: int, name: str) -> str:
        """Release 0.1.0 stored none. They are taken once, from bytes that prove whole."""
        this = artifacts.c.sha256 == sha256
        with self._lock(sha256):
            with self._database.reading() as connection:
                if (taken := connection.scalar(select(artifacts.c.checksums).where(this))) is not None:
                    return str(taken)
            try:
                found = seal_stream(self.storage.read(name, 0, size + 1), size)
            except FileNotFoundError:
                raise DamagedError(sha256) from None
            if found.sha256 != sha256:
                raise DamagedError(sha256)
            with self._database.writing() as connection:
                connection.execute(update(artifacts).where(this).values(checksums=found.checksums))
            return found.checksums
