"""API keys. Keys that share a name are one member, who can thus change keys and keep their things."""

import hashlib
import secrets
from typing import Any, Literal, get_args

from pydantic import Field
from sqlalchemy import ColumnElement, delete, func, insert, select, true, update

from core.details import Lifetime
from core.options import Options
from core.text import Name
from store.database import Database, Now, is_id, new_id, upsert
from store.errors import ServiceError
from store.records import Page, Record, Time, page_of
from store.tables import keys

Role = Literal["read", "submit", "admin"]
FROM_SETTINGS = "0" * 32  # the id of the key in the settings, which lists as the oldest
_LIVE = keys.c.revoked_at.is_(None) & (keys.c.expires_at.is_(None) | (keys.c.expires_at > Now()))


class KeyRequest(Options):
    name: Name = Field(description="The member who owns what is made with this key.")
    role: Role = Field("submit", description="read looks; submit also uploads and runs; admin does all.")
    expires_in: Lifetime | None = Field(None, description="Seconds until the key stops working.")


class Key(Record):
    id: str
    name: str
    role: Role
    created_at: Time
    expires_at: Time | None
    revoked_at: Time | None

    def has_role(self, role: Role) -> bool:
        return get_args(Role).index(self.role) >= get_args(Role).index(role)

    def owns(self, owner: str) -> bool:
        return self.role == "admin" or owner == self.name

    def owned(self, owner: ColumnElement[Any]) -> ColumnElement[bool]:
        """`owns` as a condition on a column."""
        return true() if self.role == "admin" else owner == self.name


class NewKey(Key):
    secret: str = Field(description="The key itself. Only its hash is stored, so it is shown just once.")


def _digest(secret: str) -> str:
    # A made key holds 256 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(secret.encode()).hexdigest()


def create(database: Database, request: KeyRequest) -> NewKey:
    secret = f"tlx_{secrets.token_hex(32)}"
    values = {
        "id": new_id(),
        "name": request.name,
        "role": request.role,
        "digest": _digest(secret),
        "created_at": Now(),
        "expires_at": Now() + request.expires_in if request.expires_in else None,
    }
    with database.writing() as connection:
        row = connection.execute(insert(keys).values(values).returning(keys)).one()
    return NewKey(**row._asdict(), secret=secret)


def adopt(database: Database, secret: str) -> None:
    """Make `secret` an admin key in place of the last one adopted. A key already known stays as it is."""
    with database.writing() as connection:
        if connection.scalar(select(keys.c.id).where(keys.c.digest == _digest(secret))):
            connection.execute(
                delete(keys).where(keys.c.id == FROM_SETTINGS, keys.c.digest != _digest(secret))
            )
            return
        values = {"digest": _digest(secret), "created_at": Now(), "revoked_at": None}
        upsert(connection, keys, {"id": FROM_SETTINGS, "name": "admin", "role": "admin", **values}, values)


def any_exist(database: Database) -> bool:
    with database.reading() as connection:
        return connection.scalar(select(keys.c.id).limit(1)) is not None


def authenticate(database: Database, secret: str) -> Key:
    with database.reading() as connection:
        row = connection.execute(
            select(keys, _LIVE.label("live")).where(keys.c.digest == _digest(secret))
        ).first()
    if row and row.live:
        return Key.model_validate(row)
    cause = "is not known" if not row else "was revoked" if row.revoked_at else "has expired"
    raise ServiceError("unauthenticated", f"the API key {cause}; ask an admin for a new one")


def find(database: Database, cursor: str | None, limit: int) -> Page[Key]:
    query = select(keys).where(keys.c.id < cursor if cursor else true())
    with database.reading() as connection:
        rows = connection.execute(query.order_by(keys.c.id.desc()).limit(limit + 1))
        return page_of([Key.model_validate(row) for row in rows], limit)


def revoke(database: Database, key_id: str) -> Key:
    change = (
        update(keys).where(keys.c.id == key_id).values(revoked_at=func.coalesce(keys.c.revoked_at, Now()))
    )
    with database.writing() as connection:
        row = connection.execute(change.returning(keys)).first() if is_id(key_id) else None
    if row is None:
        raise ServiceError(
            "not_found", f"there is no key with the id {key_id!r}; list the keys for their ids"
        )
    return Key.model_validate(row)
