"""Links at which a browser downloads one file. It cannot send a key, which must stay out of addresses."""

import hashlib
import secrets
from typing import Any

from pydantic import Field
from sqlalchemy import delete, insert, select

from store import keys
from store.database import Database, Now
from store.errors import ServiceError
from store.keys import Key
from store.records import Record, Time
from store.tables import links

PATH = "/v1/links/"
SECONDS = 600


class Link(Record):
    path: str = Field(description="Below the service's address. Whoever has it can download the file.")
    expires_at: Time = Field(description="UTC. A download that has begun by then goes on.")


def create(database: Database, key: Key, file_id: str, options: dict[str, Any]) -> Link:
    token = secrets.token_hex(32)
    new = insert(links).values(
        digest=_digest(token), key_id=key.id, file_id=file_id, options=options, expires_at=Now() + SECONDS
    )
    with database.writing() as connection:
        connection.execute(delete(links).where(links.c.expires_at < Now()))
        return Link(
            path=PATH + token, expires_at=connection.execute(new.returning(links.c.expires_at)).scalar_one()
        )


def follow(database: Database, token: str) -> tuple[Key, str, dict[str, Any]]:
    """The key that made the link, the file's id, and the options."""
    query = select(links).where(links.c.digest == _digest(token), links.c.expires_at > Now())
    with database.reading() as connection:
        link = connection.execute(query).first()
    if link and (key := keys.get_live(database, link.key_id)):
        return key, link.file_id, link.options
    raise ServiceError("not_found", "the link or its key has ended; start the download again")


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()
