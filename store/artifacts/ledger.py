"""Which artifacts are in use, and the collection of the rest. No transaction here waits on storage.

An artifact is in use while a row refers to it or somebody *holds* it, as its writer does until such a row
is committed. Collecting turns its row into a *discard*, and then deletes the bytes. While the discard lasts,
the same bytes are stored under another name, so even a deletion that arrives late cannot hit them.
"""

import secrets
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import Connection, and_, delete, exists, insert, literal, select, update

from store.artifacts.checksums import Sealed
from store.database import Database, Now, upsert
from store.errors import DATABASE_ERRORS
from store.tables import ARTIFACT_REFERENCES, artifacts, discards, holds, steps

# How long a name stays out of use after a deletion that may still be on its way.
_QUARANTINE_SECONDS = 86_400
# A step's token holds for as long as it is the step's, and needs no renewing.
_IS_LIVE = (holds.c.until > Now()) | holds.c.holder.in_(
    select(steps.c.token).where(steps.c.state == "running", steps.c.token.is_not(None))
)
_IS_UNUSED = and_(
    *(~exists().where(column == artifacts.c.sha256) for column in ARTIFACT_REFERENCES),
    ~exists().where(holds.c.sha256 == artifacts.c.sha256, _IS_LIVE),
)


def stored_name(sha256: str, suffix: str | None) -> str:
    return f"{sha256}-{suffix}" if suffix else sha256


class Ledger:
    def __init__(self, database: Database, lease: float) -> None:
        self._database, self._lease = database, lease

    @contextmanager
    def holder(self) -> Iterator[str]:
        """A name under which to hold artifacts until the block ends, or soon after this process does."""
        holder, over = secrets.token_hex(16), threading.Event()

        def renew() -> None:
            while not over.wait(self._lease):
                with suppress(*DATABASE_ERRORS), self._database.writing() as connection:
                    connection.execute(update(holds).where(own).values(until=Now() + 3 * self._lease))

        own = holds.c.holder == holder
        threading.Thread(target=renew, daemon=True).start()
        try:
            yield holder
        finally:
            over.set()
            with suppress(*DATABASE_ERRORS), self._database.writing() as connection:
                connection.execute(delete(holds).where(own))

    def enter(self, artifact: Sealed, holder: str, lasting: bool) -> str:
        """Hold an artifact that is about to be written, and give the name to write it under."""
        with self._database.writing() as connection:
            name = _enter(connection, artifact)
            until = {"until": Now() + 3 * self._lease if lasting else 0}
            upsert(connection, holds, {"holder": holder, "sha256": artifact.sha256, **until}, until)
            return name

    def confirm(self, artifact: Sealed, holder: str, name: str) -> bool:
        """Whether the hold lasted through the writing. If not, what was written is left to be collected."""
        held = select(holds.c.until).where(holds.c.holder == holder, holds.c.sha256 == artifact.sha256)
        with self._database.reading() as connection:
            if connection.execute(held).first():
                return True
        with self._database.writing() as connection:
            if _enter(connection, artifact) != name:
                again = {"due_at": Now(), "is_done": False, "tries": discards.c.tries + 1}
                upsert(connection, discards, {"name": name, **again, "tries": 0}, again)
        return False

    def hold(self, hashes: Iterable[str], holder: str) -> None:
        """Hold those of these artifacts that are still there."""
        wanted = sorted(hashes)
        for first in range(0, len(wanted), 500):
            found = select(literal(holder), artifacts.c.sha256, Now() + 3 * self._lease).where(
                artifacts.c.sha256.in_(wanted[first : first + 500])
            )
            with self._database.writing() as connection:
                locked = found.with_for_update(read=True)
                connection.execute(insert(holds).from_select(["holder", "sha256", "until"], locked))

    def let_go(self, sha256: str, holder: str) -> None:
        with self._database.writing() as connection:
            connection.execute(delete(holds).where(holds.c.holder == holder, holds.c.sha256 == sha256))

    def collect(self, grace: float, remove: Callable[[str], None]) -> int:
        overdue, unmarked = artifacts.c.unused_since <= Now() - grace, artifacts.c.unused_since.is_(None)
        due = select(discards.c.name).where(discards.c.due_at <= Now(), ~discards.c.is_done)
        with self._database.reading() as connection:
            found = connection.scalars(select(artifacts.c.sha256).where(overdue, _IS_UNUSED)).all()
            fresh = connection.scalars(select(artifacts.c.sha256).where(unmarked, _IS_UNUSED)).all()
        for sha256 in fresh:
            with self._database.writing() as connection:
                this = artifacts.c.sha256 == sha256
                connection.execute(update(artifacts).where(this, _IS_UNUSED).values(unused_since=Now()))
        with self._database.writing() as connection:
            connection.execute(delete(holds).where(~_IS_LIVE, holds.c.until < Now() - 3 * self._lease))
            connection.execute(delete(discards).where(discards.c.is_done, discards.c.due_at <= Now()))
        for sha256 in found:
            this = artifacts.c.sha256 == sha256
            with self._database.writing() as connection:
                # The lock comes first, so that the next statement sees every hold that was taken before it.
                connection.execute(select(artifacts.c.size).where(this).with_for_update())
                gone = delete(artifacts).where(this, _IS_UNUSED, overdue).returning(artifacts.c.suffix)
                if row := connection.execute(gone).first():
                    name = stored_name(sha256, row.suffix)
                    connection.execute(insert(discards).values(name=name, tries=0, due_at=0, is_done=False))
        with self._database.reading() as connection:
            names = connection.scalars(due).all()
        return sum(self._discard(name, remove) for name in names)

    def _discard(self, name: str, remove: Callable[[str], None]) -> bool:
        this = discards.c.name == name
        take = update(discards).where(this, discards.c.due_at <= Now(), ~discards.c.is_done)
        with self._database.writing() as connection:
            tries = connection.scalar(
                take.values(tries=discards.c.tries + 1, due_at=Now() + 3 * self._lease).returning(
                    discards.c.tries
                )
            )
        if tries is None:  # another collector has it
            return False
        remove(name)
        with self._database.writing() as connection:
            ours = this & (discards.c.tries == tries)
            if tries == 1:
                connection.execute(delete(discards).where(ours))
            else:
                done = {"is_done": True, "due_at": Now() + _QUARANTINE_SECONDS}
                connection.execute(update(discards).where(ours).values(done))
        return True


def _enter(connection: Connection, artifact: Sealed) -> str:
    """Make or lock the artifact's row, and give its name in storage."""
    fresh = {"unused_since": None, "checksums": artifact.checksums}
    upsert(connection, artifacts, artifact.model_dump(), fresh)
    this = artifacts.c.sha256 == artifact.sha256
    name = stored_name(artifact.sha256, connection.scalar(select(artifacts.c.suffix).where(this)))
    if connection.scalar(select(discards.c.name).where(discards.c.name == name)):
        connection.execute(update(artifacts).where(this).values(suffix=(suffix := secrets.token_hex(4))))
        return stored_name(artifact.sha256, suffix)
    return name
