"""Storing, verified reading and collection, the same for either kind of storage."""

import hashlib
import logging
import threading
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Protocol
from urllib.parse import unquote, urlsplit
from weakref import WeakValueDictionary

from pydantic import BaseModel
from sqlalchemy import and_, delete, exists, select, update

from store.artifacts.bucket import Bucket
from store.artifacts.folder import Folder
from store.database import Database, Now, upsert
from store.errors import ServiceError
from store.scratch import Scratch, require_space
from store.settings import Settings
from store.tables import ARTIFACT_REFERENCES, artifacts

log = logging.getLogger(__name__)


class Artifact(BaseModel):
    sha256: str
    size: int


class Storage(Protocol):
    def write(self, sha256: str, source: Path) -> None: ...
    def read(self, sha256: str, start: int, stop: int) -> Iterator[bytes]: ...
    def delete(self, sha256: str) -> None: ...
    def check(self) -> None: ...


def sha256_of(path: Path) -> str:
    with path.open("rb") as source:
        return hashlib.file_digest(source, "sha256").hexdigest()


@lru_cache(maxsize=1024)
def _sha256_of_version(path: Path, *version: int) -> str:
    """A large scan is hashed once, not once for each chunk of its volume."""
    return sha256_of(path)


def _is_intact(path: Path, sha256: str) -> bool:
    try:
        status = path.stat()
        return _sha256_of_version(path, status.st_ino, status.st_size, status.st_mtime_ns) == sha256
    except FileNotFoundError:
        return False


def _corrupted(sha256: str) -> ServiceError:
    log.error("artifact %s is damaged or missing", sha256)
    return ServiceError(
        "corrupted_artifact",
        f"the stored bytes with SHA-256 {sha256} are damaged or missing; "
        "upload the same file again, which repairs them, or restore a backup",
    )


class Artifacts:
    def __init__(self, settings: Settings, database: Database, scratch: Scratch) -> None:
        self._database = database
        self._scratch = scratch
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()
        url = settings.artifacts_url or str(settings.data / "artifacts")
        self.storage: Storage
        if url.startswith("s3://"):
            self.storage = Bucket(url)
        else:
            self.storage = Folder(Path(unquote(urlsplit(url).path) if url.startswith("file://") else url))

    def put(self, path: Path, sha256: str | None = None) -> Artifact:
        """Store a file that will not change again. Unless a row then refers to it, it is collected."""
        artifact = Artifact(sha256=sha256 or sha256_of(path), size=path.stat().st_size)
        # The row comes first: it waits for a collection of the same bytes, and puts off the next one.
        with self._database.writing() as connection:
            upsert(connection, artifacts, artifact.model_dump(), {"unused_since": None})
        storage = self.storage
        if not (isinstance(storage, Folder) and _is_intact(storage.path(artifact.sha256), artifact.sha256)):
            storage.write(artifact.sha256, path)
        return artifact

    def find(self, sha256: str) -> Artifact:
        with self._database.reading() as connection:
            size = connection.scalar(select(artifacts.c.size).where(artifacts.c.sha256 == sha256))
        if size is None:
            raise _corrupted(sha256)
        return Artifact(sha256=sha256, size=size)

    def fetch(self, sha256: str, verify: bool = True) -> Path:
        """A local file with these bytes, for reading only. Verifying reads it all, once for each process."""

        def is_good(path: Path) -> bool:
            return _is_intact(path, sha256) if verify else path.exists()

        # Many requests for one large file must not each hash or download it.
        with self._locks.setdefault(sha256, threading.Lock()):
            if isinstance(self.storage, Folder):
                if not is_good(path := self.storage.path(sha256)):
                    raise _corrupted(sha256)
                return path
            if (cached := self._scratch.cached(sha256)) and is_good(cached):
                return cached
            with self._scratch.folder() as folder:
                self.copy(self.find(sha256), folder / sha256)
                return (folder / sha256).replace(self._scratch.cache / sha256)

    def copy(self, artifact: Artifact, target: Path) -> None:
        require_space(target.parent, artifact.size)
        with target.open("wb") as copy:
            copy.writelines(self.read(artifact, 0, artifact.size))

    def read(self, artifact: Artifact, start: int, stop: int) -> Iterator[bytes]:
        """A range of bytes. The last block is held back until the length, and a whole's hash, prove right."""
        digest, length, held = hashlib.sha256(), 0, b""
        try:
            for block in self.storage.read(artifact.sha256, start, stop):
                if held:
                    yield held
                digest.update(block)
                length, held = length + len(block), block
        except FileNotFoundError:
            raise _corrupted(artifact.sha256) from None
        if length != stop - start or (length == artifact.size and digest.hexdigest() != artifact.sha256):
            raise _corrupted(artifact.sha256)
        yield held

    def collect(self, grace: float) -> int:
        """Delete what nothing has referred to for `grace` seconds, and say how many.

        The wait protects artifacts whose row is about to be written, and downloads and backups under way.
        """
        unused = and_(*(~exists().where(column == artifacts.c.sha256) for column in ARTIFACT_REFERENCES))
        overdue = artifacts.c.unused_since <= Now() - grace
        with self._database.reading() as connection:
            found = connection.execute(
                select(artifacts.c.sha256, artifacts.c.unused_since).where(
                    unused, artifacts.c.unused_since.is_(None) | overdue
                )
            ).all()
        deleted = 0
        for sha256, unused_since in found:
            this = artifacts.c.sha256 == sha256
            with self._database.writing() as connection:
                if unused_since is None:
                    connection.execute(update(artifacts).where(this, unused).values(unused_since=Now()))
                elif connection.execute(delete(artifacts).where(this, unused, overdue)).rowcount:
                    # Inside the transaction, so that a `put` of the same bytes writes them after this.
                    self.storage.delete(sha256)
                    deleted += 1
        return deleted
