"""The team's library: named dictionaries in numbered versions, whose files never change or go."""

import re
from typing import Any

from pydantic import BaseModel, Field, computed_field
from sqlalchemy import ColumnElement, Connection, insert, select, true, update

from core.details import Details
from core.options import Report
from core.text import NAME
from store import tables
from store.database import Database, Now, upsert
from store.errors import ServiceError
from store.keys import Key, is_admin
from store.records import Page, Record, Time, page_of
from store.tables import UNFINISHED, dictionaries, dictionary_names, jobs

_REFERENCE = re.compile(rf"({NAME})(?:@([1-9][0-9]{{0,8}}))?")


class Changes(Details):
    """What is left out stays as it is."""

    retired: bool | None = Field(
        None, description="A retired version is not listed, and is used only when named with its number."
    )


class NewDictionary(BaseModel):
    name: str
    details: Details
    sha256: str
    atoms_sha256: str
    summary: Report
    provenance: Report


class DictionarySummary(Record):
    name: str
    version: int
    author: str
    description: str
    tags: list[str]
    private: bool
    retired: bool
    created_at: Time
    sha256: str = Field(description="Of the exported file.")
    atoms_sha256: str = Field(exclude=True)
    summary: Report = Field(description="The model's type and size.")

    @computed_field(description="name@version, which always means this version.")  # type: ignore[prop-decorator]
    @property
    def id(self) -> str:
        return f"{self.name}@{self.version}"


class Dictionary(DictionarySummary):
    provenance: Report = Field(description="The training files, the options and the software's version.")
    versions: list[int] = Field(description="All versions of this name that you can see.")


def _belongs_to(key: Key) -> ColumnElement[bool]:
    """The member's own versions, and those that an admin added to the member's name."""
    names = select(dictionary_names.c.name).where(dictionary_names.c.owner == key.name)
    admins = select(tables.keys.c.name).where(tables.keys.c.role == "admin")
    added = dictionaries.c.name.in_(names) & dictionaries.c.author.in_(admins)
    return key.owned(dictionaries.c.author) | added


def _visible(key: Key) -> ColumnElement[bool]:
    return ~dictionaries.c.private | _belongs_to(key)


def _owner(connection: Connection, name: str) -> str | None:
    """A new name is held for the member who is learning it."""
    named = select(dictionary_names.c.owner).where(dictionary_names.c.name == name)
    saving = jobs.c.request[("method", "save_as")].as_string() == name
    learning = select(jobs.c.owner).where(
        jobs.c.state.in_(UNFINISHED), (jobs.c.type == "learn") & (jobs.c.subject == name) | saving
    )
    owner: str | None = connection.scalar(named) or connection.scalar(learning.order_by(jobs.c.id).limit(1))
    return owner


def _taken(name: str, field: str) -> ServiceError:
    return ServiceError("conflict", f"{name!r} belongs to another member; choose another name", field)


def require_name(database: Database, key: Key, name: str, field: str = "name") -> None:
    """A bare name means its newest version, so only the name's owner or an admin may add one."""
    with database.reading() as connection:
        owner = _owner(connection, name)
    if owner is not None and not key.owns(owner):
        raise _taken(name, field)


def require_name_for_job(connection: Connection, member: str, name: str, field: str) -> None:
    """The same for a job, which has its member's rights whoever retries it."""
    if _owner(connection, name) not in (None, member) and not is_admin(connection, member):
        raise _taken(name, field)


def add(connection: Connection, author: str, new: NewDictionary) -> str:
    """Store the name's next version, and return name@version. After a refusal, roll back."""
    names = dictionary_names
    first = {"name": new.name, "owner": _owner(connection, new.name) or author, "last_version": 1}
    upsert(connection, names, first, {"last_version": names.c.last_version + 1})
    require_name_for_job(connection, author, new.name, "name")  # under the lock on the name's row
    owner, version = connection.execute(
        select(names.c.owner, names.c.last_version).where(names.c.name == new.name)
    ).one()
    before = connection.execute(
        select(dictionaries).where(dictionaries.c.name == new.name, dictionaries.c.version == version - 1)
    ).first()
    values: dict[str, Any] = {"description": "", "tags": [], "private": bool(before and before.private)}
    # Release 0.1.0 could let a stranger add a version, whose private words are not the owner's to inherit.
    if before and (
        not before.private or before.author in (author, owner) or is_admin(connection, before.author)
    ):
        values = {name: getattr(before, name) for name in values}
    values |= new.details.model_dump(exclude_none=True) | new.model_dump(exclude={"details"})
    connection.execute(
        insert(dictionaries).values(**values, version=version, author=author, retired=False, created_at=Now())
    )
    return f"{new.name}@{version}"


def get(database: Database, key: Key, reference: str) -> Dictionary:
    """name@version, or for a bare name the newest version that is not retired."""
    name, version, retired = _versions(database, key, reference)
    version = version or max((number for number in retired if not retired[number]), default=None)
    if version is None:
        raise ServiceError("not_found", f"{name!r} is retired; name a version, such as {name}@{max(retired)}")
    return _read(database, name, version, sorted(retired))


def change(database: Database, key: Key, reference: str, changes: Changes) -> Dictionary:
    """Change one version, or for a bare name all that are the member's."""
    name, version, retired = _versions(database, key, reference)
    chosen = dictionaries.c.version == version if version else true()
    values = {"name": name, **changes.model_dump(exclude_none=True)}
    query = update(dictionaries).where(dictionaries.c.name == name, chosen, _belongs_to(key))
    with database.writing() as connection:
        changed = connection.scalars(query.values(values).returning(dictionaries.c.version)).all()
    if not changed:
        raise ServiceError("forbidden", f"only its author or an admin can change {reference}")
    return _read(database, name, max(changed), sorted(retired))


def _versions(database: Database, key: Key, reference: str) -> tuple[str, int | None, dict[int, bool]]:
    """The name and version in `reference`, and whether each visible version of the name is retired."""
    if not (match := _REFERENCE.fullmatch(reference)):
        raise ServiceError("not_found", f"{reference[:80]!r} names no dictionary; give name or name@version")
    name, version = match[1], int(match[2]) if match[2] else None
    query = select(dictionaries.c.version, dictionaries.c.retired).where(dictionaries.c.name == name)
    with database.reading() as connection:
        retired = {row.version: row.retired for row in connection.execute(query.where(_visible(key)))}
    if not retired:
        raise ServiceError(
            "not_found", f"there is no dictionary {name!r}; list the dictionaries, or learn it"
        )
    if version and version not in retired:
        raise ServiceError("not_found", f"there is no {reference}; the newest is {name}@{max(retired)}")
    return name, version, retired


def _read(database: Database, name: str, version: int, versions: list[int]) -> Dictionary:
    query = select(dictionaries).where(dictionaries.c.name == name, dictionaries.c.version == version)
    with database.reading() as connection:
        return Dictionary(**connection.execute(query).one()._asdict(), versions=versions)


def find(
    database: Database, key: Key, words: str, tags: list[str], retired: bool, cursor: str | None, limit: int
) -> Page[DictionarySummary]:
    """The newest matching version of each name, in order of name."""
    query = (
        select(*(dictionaries.c[name] for name in DictionarySummary.model_fields))
        .where(_visible(key), dictionaries.c.retired == retired)
        .where(dictionaries.c.name > cursor if cursor else true())
        .order_by(dictionaries.c.name, dictionaries.c.version.desc())
    )
    # Matched here, because SQLite folds the case of ASCII only. A team's library is small.
    newest: dict[str, DictionarySummary] = {}
    with database.reading() as connection:
        for row in connection.execute(query).all():
            text = " ".join([row.name, row.author, row.description, *row.tags]).casefold()
            tagged = {tag.casefold() for tag in tags} <= {tag.casefold() for tag in row.tags}
            if row.name not in newest and tagged and all(word in text for word in words.casefold().split()):
                newest[row.name] = DictionarySummary.model_validate(row)
            if len(newest) > limit:
                break
    return page_of(list(newest.values()), limit, "name")
