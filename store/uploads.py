"""Uploads that go on after a break. Each grows in a file, and then becomes the stored file of the same id."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, Field
from sqlalchemy import Connection, Row, delete, insert, select, update

from store import members
from store.artifacts.folder import Folder
from store.database import Now, is_id, new_id
from store.errors import ServiceError
from store.keys import Key
from store.records import Record, Time
from store.scratch import require_space
from store.store import Store
from store.tables import uploads


class NewUpload(BaseModel):
    name: str
    size: int
    fingerprint: str | None = None
    tus_metadata: str = ""
    expires_in: float | None = None


class Upload(Record):
    id: str = Field(description="Also the id of the file that it becomes.")
    owner: str
    name: str
    size: int = Field(description="Bytes, once it is whole.")
    offset: int = Field(description="Bytes that have arrived.")
    expires_at: Time = Field(description="When it is deleted, unless more arrives.")
    tus_metadata: str = Field(exclude=True)
    expires_in: float | None = Field(exclude=True)


def folder(store: Store) -> Path:
    """Beside the artifacts if they are in a folder, where every machine finds it and no copy is needed."""
    storage = store.artifacts.storage
    return (storage.root if isinstance(storage, Folder) else store.settings.data) / "uploads"


def begin(store: Store, owner: str, new: NewUpload) -> Upload:
    """A new upload, or the member's unfinished one with the same fingerprint and options."""
    folder(store).mkdir(exist_ok=True)
    same = select(uploads).where(
        uploads.c.owner == owner, uploads.c.size == new.size, uploads.c.tus_metadata == new.tus_metadata
    )
    with store.database.reading() as connection:
        begun = connection.execute(same).all() if new.fingerprint else ()
    for row in begun:
        with suppress(FileNotFoundError):
            return _shown(row, (folder(store) / row.id).stat().st_size)
        remove(store, row.id)
    require_space(folder(store), new.size)
    with store.database.writing() as connection:
        members.require_quota(connection, owner, new.size, store.settings.member_quota)
        values = {**new.model_dump(), "id": new_id(), "owner": owner}
        expiry = Now() + store.settings.upload_seconds
        row = connection.execute(insert(uploads).values(**values, expires_at=expiry).returning(uploads)).one()
    (folder(store) / row.id).touch()  # after the row, or `tidy` could take it for a leftover
    return _shown(row, 0)


def get(store: Store, key: Key, upload_id: str) -> Upload | None:
    query = select(uploads).where(uploads.c.id == upload_id, key.owned(uploads.c.owner))
    with store.database.reading() as connection:
        row = connection.execute(query).first() if is_id(upload_id) else None
    with suppress(FileNotFoundError):
        return _shown(row, (folder(store) / row.id).stat().st_size) if row else None
    return None


def find(store: Store, key: Key) -> list[Upload]:
    with store.database.reading() as connection:
        query = select(uploads).where(key.owned(uploads.c.owner)).order_by(uploads.c.id.desc())
        rows = connection.execute(query).all()
    paths = [folder(store) / row.id for row in rows]
    return [_shown(row, _size_of(path)) for row, path in zip(rows, paths, strict=True)]


def append(store: Store, upload: Upload, offset: int, block: bytes) -> None:
    """Add `block` if the upload still ends at `offset`. So a request that hangs never locks out its retry."""
    require_space(folder(store), len(block))
    try:
        with (folder(store) / upload.id).open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            arrived = file.seek(0, os.SEEK_END)
            if offset != (expected := min(arrived, upload.size - 1)):
                raise wrong_offset(expected)
            if arrived < upload.size:
                file.write(block)
    except FileNotFoundError:
        raise missing(upload.id) from None


def keep_alive(store: Store, upload: Upload) -> None:
    """Put what has arrived on the disk, and put off its expiry."""
    with suppress(FileNotFoundError), (folder(store) / upload.id).open("rb") as file:
        os.fsync(file.fileno())
    with store.database.writing() as connection:
        expiry = Now() + store.settings.upload_seconds
        connection.execute(update(uploads).where(uploads.c.id == upload.id).values(expires_at=expiry))


def close(connection: Connection, upload_id: str) -> bool:
    """False if it was closed already."""
    return connection.execute(delete(uploads).where(uploads.c.id == upload_id)).rowcount == 1


def remove(store: Store, upload_id: str) -> None:
    with store.database.writing() as connection:
        close(connection, upload_id)
    (folder(store) / upload_id).unlink(missing_ok=True)


def tidy(store: Store) -> None:
    """Remove the uploads that have expired, and the files that belong to none."""
    paths = list(folder(store).glob("*"))
    with store.database.writing() as connection:
        connection.execute(delete(uploads).where(uploads.c.expires_at < Now()))
        known = set(connection.scalars(select(uploads.c.id)))
    for path in paths:
        if path.name not in known and len(path.name) == 32 and is_id(path.name):
            path.unlink(missing_ok=True)


def missing(upload_id: str) -> ServiceError:
    return ServiceError(
        "not_found",
        f"you have no upload with the id {upload_id[:64]!r} on this machine; it may have expired, so begin "
        "again",
    )


def wrong_offset(expected: int) -> ServiceError:
    return ServiceError("conflict", f"the upload stands at {expected}; go on from there", "Upload-Offset")


def _size_of(path: Path) -> int:
    with suppress(FileNotFoundError):
        return path.stat().st_size
    return 0


def _shown(row: Row[*tuple[object, ...]], arrived: int) -> Upload:
    # Its last byte counts only once the file is stored. A client whose last request broke off then sends
    # that byte again, and gets the verdict.
    return Upload(**row._asdict(), offset=min(arrived, row.size - 1))
