"""Which workers are alive, and how many are busy on a machine."""

from sqlalchemy import Connection, delete, func, select

from store.database import Database, Now, upsert
from store.tables import steps, workers

ANNOUNCE_SECONDS = 5
_GONE = workers.c.seen_at < Now() - 3 * ANNOUNCE_SECONDS


def announce(database: Database, worker_id: str, host: str, cores: int) -> None:
    with database.writing(is_durable=False) as connection:
        seen = {"seen_at": Now(), "host": host, "cores": cores}
        upsert(connection, workers, {"id": worker_id, **seen}, seen)
        connection.execute(delete(workers).where(_GONE))


def withdraw(database: Database, worker_id: str) -> None:
    with database.writing() as connection:
        connection.execute(delete(workers).where(workers.c.id == worker_id))


def count_alive(database: Database) -> int:
    with database.reading() as connection:
        return connection.execute(select(func.count()).where(~_GONE)).scalar_one()


def around(connection: Connection, host: str) -> tuple[int, int, int]:
    """How many workers are alive, how many of them on `host`, and the cores that those share."""
    is_here = workers.c.host == host
    counts = select(func.count(), func.count().filter(is_here), func.max(workers.c.cores).filter(is_here))
    alive, here, cores = connection.execute(counts.where(~_GONE)).one()
    return alive or 1, here or 1, cores or 1


def count_busy(database: Database, host: str) -> int:
    """Those that are free count too as far as steps are queued, since they are about to take them."""
    running = select(func.count()).where(steps.c.state == "running", steps.c.host == host)
    queued = select(func.count()).where(steps.c.state == "queued", steps.c.queued_at <= Now())
    here = select(func.count()).where(workers.c.host == host, ~_GONE)
    with database.reading() as connection:
        counts = select(*(each.scalar_subquery() for each in (running, queued, here)))
        busy, waiting, alive = connection.execute(counts).one()
    return int(max(busy, min(busy + waiting, alive)))
