"""Uploaded files and the files that jobs write. Each is seen by its owner and by admins."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, delete, insert, select, true
from sqlalchemy.exc import IntegrityError

from store.artifacts import Artifact, Artifacts
from store.database import Database, Now, is_id, new_id
from store.errors import ServiceError
from store.keys import Key
from store.records import Page, Record, Time, page_of
from store.sources import Listing
from store.tables import files


class NewFile(Artifact):
    name: str
    contents: dict[str, Any] | None = None
    pixel_size: float | None = None
    source: str | None = None


class File(Record):
    id: str
    name: str
    size: int = Field(description="Bytes.")
    sha256: str = Field(description="Of its bytes; for a registered scan, of its files' paths and stamps.")
    owner: str
    source: str | None = Field(description="The path of a registered scan, which is not stored.")
    job_id: str | None = Field(description="The job that wrote it; null for an upload.")
    pixel_size: float | None = Field(description="Of a reconstruction whose scan gave its lengths.")
    created_at: Time
    expires_at: Time | None
    contents: dict[str, Any] | None = Field(
        description="What was found inside; null for a table or a report."
    )


def add(
    connection: Connection,
    owner: str,
    file: NewFile,
    job_id: str | None = None,
    expires_in: float | None = None,
    file_id: str | None = None,
) -> File:
    values = {
        **file.model_dump(),
        "id": file_id or new_id(),
        "owner": owner,
        "job_id": job_id,
        "created_at": Now(),
        "expires_at": Now() + expires_in if expires_in else None,
    }
    return File.model_validate(connection.execute(insert(files).values(values).returning(files)).one())


def listing(artifacts: Artifacts, sha256: str) -> Listing:
    """That of a registered scan."""
    artifact = artifacts.find(sha256)
    return Listing.model_validate_json(b"".join(artifacts.read(artifact, 0, artifact.size)))


def get(database: Database, key: Key, file_id: str) -> File:
    if file := _lookup(database, key, [file_id]).get(file_id):
        return file
    raise ServiceError("not_found", _missing(file_id))


def get_inputs(database: Database, key: Key, fields: Mapping[str, str]) -> dict[str, File]:
    """The files of a request, by id and in its order. `fields` gives the field in which each id was found."""
    found = _lookup(database, key, list(fields))
    for file_id, field in fields.items():
        if file_id not in found:
            raise ServiceError("invalid_input", _missing(file_id), field)
        if found[file_id].contents is None:
            raise ServiceError("invalid_input", f"{found[file_id].name!r} holds no array", field)
    return {file_id: found[file_id] for file_id in fields}


def _lookup(database: Database, key: Key, ids: list[str]) -> dict[str, File]:
    query = select(files).where(files.c.id.in_(list(filter(is_id, ids))), key.owned(files.c.owner))
    with database.reading() as connection:
        return {row.id: File.model_validate(row) for row in connection.execute(query)}


def _missing(file_id: str) -> str:
    return f"you have no file with the id {file_id[:64]!r}; upload it, and use the id in the reply"


def find(database: Database, key: Key, cursor: str | None, limit: int) -> Page[File]:
    query = select(files).where(key.owned(files.c.owner), files.c.id < cursor if cursor else true())
    with database.reading() as connection:
        rows = connection.execute(query.order_by(files.c.id.desc()).limit(limit + 1))
        return page_of([File.model_validate(row) for row in rows], limit)


def remove(database: Database, file_id: str) -> None:
    try:
        with database.writing() as connection:
            connection.execute(delete(files).where(files.c.id == file_id))
    except IntegrityError:
        raise ServiceError(
            "conflict", "an unfinished job needs this file; wait for that job, or cancel it"
        ) from None
