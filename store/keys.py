"""API keys. Keys that share a name are one member, who can thus change keys and keep their things."""

import hashlib
import logging
import re
import secrets
from collections.abc import Collection
from typing import Any, Literal, get_args

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, delete, func, insert, select, true, update

from core.details import Lifetime
from core.options import Options
from core.text import Name
from store.database import Database, Now, is_id, new_id, upsert
from store.errors import ServiceError
from store.records import Page, Record, Time, page_of
from store.settings import PREFIX, Settings
from store.tables import keys

Role = Literal["read", "submit", "admin"]
FROM_SETTINGS = "0" * 32  # the id of the key in the settings, which lists as the oldest
_LIVE = keys.c.revoked_at.is_(None) & (keys.c.expires_at.is_(None) | (keys.c.expires_at > Now()))
_MADE = re.compile("tlx_[0-9a-f]{64}")
_PRINTED = ("...", "your-key", "the-key-that-was-printed")  # in the manual of release 0.1.0
_PLACEHOLDER = re.compile(
    r"""["']?(tlx_)?(
        [\W_]+ | x{3,} | <.*> | \$\{?[a-z_]*key\}? | key | placeholder | (change|replace)[-_]?(me|this)
        | your([-_]?(own|api|admin|secret|tomolex))*[-_]?key([-_]?here)? | the-key-that-was-printed
    )["']?""",
    re.IGNORECASE | re.VERBOSE,
)
log = logging.getLogger(__name__)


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


def adopt(database: Database, settings: Settings) -> None:
    """Make the key in the settings an admin key, in place of the last one adopted.

    Clients read TOMOLEX_API_KEY too. So a key in it that a service made is some member's, and changes none.
    """
    name, given = ("ADMIN_KEY", settings.admin_key) if settings.admin_key else ("API_KEY", settings.api_key)
    secret, adopted = given.get_secret_value() if given else "", keys.c.id == FROM_SETTINGS
    if secret and _PLACEHOLDER.fullmatch(secret):
        raise ServiceError(
            "invalid_input",
            f"{secret!r} is a placeholder, which anyone could guess; unset it, and the first start prints a "
            f"key, or set {PREFIX}ADMIN_KEY to the output of `openssl rand -hex 24`",
            PREFIX + name,
        )
    with database.writing() as connection:
        if connection.execute(
            delete(keys).where(adopted, keys.c.digest.in_(map(_digest, _PRINTED)))
        ).rowcount:
            log.warning("an admin key was a placeholder from the manual, and works no more")
        role = connection.scalar(select(keys.c.role).where(keys.c.digest == _digest(secret)))
        if role and settings.admin_key:
            if role != "admin":
                raise ServiceError("invalid_input", "is a member's key; give a new one", PREFIX + name)
            connection.execute(delete(keys).where(adopted, keys.c.digest != _digest(secret)))
        elif role or not secret:
            return
        elif _MADE.fullmatch(secret) and not settings.admin_key:
            log.warning("%sAPI_KEY is another service's key, and is ignored; see %sADMIN_KEY", PREFIX, PREFIX)
        else:
            values = {"digest": _digest(secret), "created_at": Now(), "revoked_at": None}
            first = {"id": FROM_SETTINGS, "name": "admin", "role": "admin", **values}
            upsert(connection, keys, first, values)


def is_admin(connection: Connection, member: str) -> bool:
    query = select(keys.c.id).where(keys.c.name == member, keys.c.role == "admin", _LIVE)
    return connection.scalar(query.limit(1)) is not None


def live(database: Database, key_ids: Collection[str]) -> set[str]:
    with database.reading() as connection:
        return set(connection.scalars(select(keys.c.id).where(keys.c.id.in_(key_ids), _LIVE)))


def get_live(database: Database, key_id: str) -> Key | None:
    with database.reading() as connection:
        row = connection.execute(select(keys).where(keys.c.id == key_id, _LIVE)).first()
    return Key.model_validate(row) if row else None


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


def require_live(database: Database, key: Key) -> None:
    if not live(database, [key.id]):
        raise ServiceError(
            "unauthenticated", "the API key was revoked or has expired; ask an admin for a new one"
        )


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
