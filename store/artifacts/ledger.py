"""Which artifacts are in use, and the collection of the rest. No transaction here waits on storage.

An artifact is in use while a row refers to it or somebody *holds* it, as its writer does until such a row
is committed. Collecting turns its row into a *discard*, and then deletes the bytes. While the discard lasts,
the same bytes are stored under another name, so even a deletion that arrives late cannot hit them.

Unused bytes stay for a grace period, except *brief* ones: the files that steps pass on, and checkpoints.
"""

import secrets
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from sqlalchemy import ColumnElement, Connection, and_, delete, exists, insert, literal, select, update

from store.artifacts.checksums import Sealed
from store.database import Database, Now, upsert
from store.errors import DATABASE_ERRORS
from store.tables import ARTIFACT_REFERENCES, artifacts, discards, holds, steps

# How long a name stays out of use after a deletion that may still be on its way.
_QUARANTINE_SECONDS = 86_400
_AT_ONCE = 32  # artifacts in one transaction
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

    def enter(self, artifact: Sealed, holder: str, lasting: bool, is_brief: bool) -> str:
        """Hold an artifact that is about to be written, and give the name to write it under."""
        with self._database.writing() as connection:
            name = _enter(connection, artifact, is_brief)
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
        return self._collect(found, overdue, remove)

    def collect_brief(self, remove: Callable[[str], None]) -> int:
        """It looks at nothing else, so it can follow every phase of a job."""
        is_brief = artifacts.c.unused_since == 0
        with self._database.reading() as connection:
            found = connection.scalars(select(artifacts.c.sha256).where(is_brief, _IS_UNUSED)).all()
        return self._collect(found, is_brief, remove) if found else 0

    def _collect(
        self, found: Sequence[str], is_due: ColumnElement[bool], remove: Callable[[str], None]
    ) -> int:
        for first in range(0, len(found), _AT_ONCE):
            these = select(artifacts.c.sha256).where(artifacts.c.sha256.in_(found[first : first + _AT_ONCE]))
            with self._database.writing() as connection:
                # The lock comes first, so that the next statement sees every hold that was taken before it.
                locked = connection.scalars(these.with_for_update(skip_locked=True)).all()
                gone = delete(artifacts).where(artifacts.c.sha256.in_(locked), _IS_UNUSED, is_due)
                rows = connection.execute(gone.returning(artifacts.c.sha256, artifacts.c.suffix)).all()
                if names := [{"name": stored_name(*row)} for row in rows]:
                    connection.execute(insert(discards).values(tries=0, due_at=0, is_done=False), names)
        count = 0
        while taken := self._take_discards():
            for name in taken:
                remove(name)
            self._end_discards(taken)
            count += len(taken)
        return count

    def _take_discards(self) -> dict[str, int]:
        """Some that no other collector has, each with the number of this try."""
        is_due = (discards.c.due_at <= Now()) & ~discards.c.is_done
        due = select(discards.c.name).where(is_due).limit(_AT_ONCE).with_for_update(skip_locked=True)
        take = update(discards).values(tries=discards.c.tries + 1, due_at=Now() + 3 * self._lease)
        with self._database.writing() as connection:
            these = take.where(discards.c.name.in_(connection.scalars(due).all()))
            return dict(connection.execute(these.returning(discards.c.name, discards.c.tries)).all())

    def _end_discards(self, taken: dict[str, int]) -> None:
        with self._database.writing(is_durable=False) as connection:
            for name, tries in sorted(taken.items()):
                ours = (discards.c.name == name) & (discards.c.tries == tries)
                if tries == 1:
                    connection.execute(delete(discards).where(ours))
                else:
                    done = {"is_done": True, "due_at": Now() + _QUARANTINE_SECONDS}
                    connection.execute(update(discards).where(ours).values(done))


def _enter(connection: Connection, artifact: Sealed, is_brief: bool = False) -> str:
    """Make or lock the artifact's row, and give its name in storage."""
    # Bytes that were ever stored for more than a step keep their grace.
    fresh = {"checksums": artifact.checksums} | ({} if is_brief else {"unused_since": None})
    upsert(connection, artifacts, artifact.model_dump() | {"unused_since": 0 if is_brief else None}, fresh)
    this = artifacts.c.sha256 == artifact.sha256
    name = stored_name(artifact.sha256, connection.scalar(select(artifacts.c.suffix).where(this)))
    if connection.scalar(select(discards.c.name).where(discards.c.name == name)):
        connection.execute(update(artifacts).where(this).values(suffix=(suffix := secrets.token_hex(4))))
        return stored_name(artifact.sha256, suffix)
    return name
