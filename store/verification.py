"""Finding damaged bytes, and saying whose they are."""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

from pydantic import BaseModel
from sqlalchemy import Connection, select, union

from store import files as stored_files
from store.artifacts import DamagedError
from store.errors import ServiceError
from store.store import Store
from store.tables import ARTIFACT_REFERENCES, artifacts, dictionaries, files, steps

IS_REFERRED_TO = artifacts.c.sha256.in_(union(*map(select, ARTIFACT_REFERENCES)))


class Damage(BaseModel):
    """`things` are the files, dictionaries and jobs that the bytes belong to, in words."""

    sha256: str
    cause: str = "damaged or missing"
    things: list[str]

    def lines(self) -> list[str]:
        return [f"{thing}: {self.cause}" for thing in self.things]


def verify(store: Store, progress: Callable[[float, str], None]) -> tuple[int, list[Damage]]:
    """Read all that is referred to. Returns how many artifacts that is, and what is wrong."""
    with store.database.reading() as connection:
        sizes = dict(
            connection.execute(select(artifacts.c.sha256, artifacts.c.size).where(IS_REFERRED_TO)).all()
        )
        registered = connection.scalars(select(files.c.sha256).where(files.c.source.is_not(None))).all()
    damaged, done, total = [], 0, max(1, sum(sizes.values()))
    for sha256, size in sizes.items():
        try:
            deque(store.artifacts.read(store.artifacts.find(sha256), 0, size), 0)
        except DamagedError:
            damaged.append(sha256)
        progress((done := done + size) / total, "")
    changed = {}
    for sha256 in set(registered).difference(damaged):
        try:
            with suppress(DamagedError):  # deleted since
                store.sources.check(stored_files.listing(store.artifacts, sha256))
        except ServiceError as error:
            if error.failure.code != "source_changed":
                raise
            changed[sha256] = error.failure.detail
    with store.database.reading() as connection:
        found = name_damage(connection, [*damaged, *changed])
    return len(sizes), [
        each.model_copy(update={"cause": changed.get(each.sha256, each.cause)}) for each in found
    ]


def name_damage(connection: Connection, hashes: Iterable[str]) -> list[Damage]:
    """Bytes that belong to nothing any more are left out."""
    found = [Damage(sha256=sha256, things=_things(connection, sha256)) for sha256 in hashes]
    return [each for each in found if each.things]


def _things(connection: Connection, sha256: str) -> list[str]:
    in_files = select(files.c.id, files.c.name, files.c.owner, files.c.job_id).where(files.c.sha256 == sha256)
    in_library = select(dictionaries.c.name, dictionaries.c.version, dictionaries.c.author).where(
        (dictionaries.c.sha256 == sha256) | (dictionaries.c.atoms_sha256 == sha256)
    )
    in_jobs = select(steps.c.job_id).where(steps.c.sha256 == sha256).distinct()
    return [
        *(
            f"file {id} ({name!r} of {owner}{f', from job {job}' if job else ''})"
            for id, name, owner, job in connection.execute(in_files.order_by(files.c.id))
        ),
        *(f"dictionary {name}@{number} (of {by})" for name, number, by in connection.execute(in_library)),
        *(f"work in progress of job {job}, which computes it again" for job in connection.scalars(in_jobs)),
    ]
