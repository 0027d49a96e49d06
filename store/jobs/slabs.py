"""How far a volume has got, and where the slices are that it has made so far."""

from typing import Any

from sqlalchemy import Connection, select, update

from core.steps import SlabSlices
from store.database import Database, Now
from store.jobs.pace import TimedStep, seconds_left
from store.tables import jobs, steps

_ESTIMATE_SECONDS = 1
NOTHING_YET: dict[str, Any] = {
    "seconds_left": None,
    "slices_done": None,
    "slices_ready": [],
    "round": None,
    "rounds": None,
}


def change_overview(connection: Connection, job_id: str, changes: dict[str, Any]) -> None:
    """The job's row must be locked."""
    this = jobs.c.id == job_id
    if overview := connection.scalar(select(jobs.c.overview).where(this)):  # release 0.1.0 kept none
        connection.execute(update(jobs).where(this).values(overview=overview | changes))


def note_time_left(connection: Connection, job_id: str) -> None:
    """At most so often, since it reads all the job's steps, and each of its workers has a heartbeat."""
    now, overview = connection.execute(select(Now(), jobs.c.overview).where(jobs.c.id == job_id)).one()
    if not overview or (overview.get("seconds_left") and now - overview["timed_at"] < _ESTIMATE_SECONDS):
        return
    timed = (steps.c[name] for name in TimedStep._fields)
    later = select(*timed).where(steps.c.job_id == job_id, steps.c.phase > 0)
    if rows := connection.execute(later.order_by(steps.c.position)).all():
        left = seconds_left([TimedStep(*row) for row in rows], now)
        change_overview(connection, job_id, {"seconds_left": left and round(left, 1), "timed_at": now})


def note_slices(connection: Connection, job_id: str) -> None:
    if not (slabs := _slabs(connection, job_id)):
        return
    rounds = slabs[-1][0]
    runs: list[list[int]] = []
    for start, stop in sorted({(own.first, own.stop) for _, own, sha256 in slabs if sha256 and own.planes}):
        if runs and runs[-1][1] == start:
            runs[-1][1] = stop
        else:
            runs.append([start, stop])
    changes = {
        "slices_done": sum(len(own.planes) for turn, own, sha256 in slabs if sha256 and turn == rounds),
        "slices_ready": runs,
        "round": _round(connection, job_id, rounds),
        "rounds": rounds,
    }
    change_overview(connection, job_id, changes)


def latest_with(database: Database, job_id: str, index: int) -> tuple[SlabSlices, str] | None:
    """The slab of the latest round that has made this slice, and its artifact."""
    with database.reading() as connection:
        for _, own, sha256 in reversed(_slabs(connection, job_id)):
            if sha256 and own.first <= index < own.stop:
                return own, sha256
    return None


def _slabs(connection: Connection, job_id: str) -> list[tuple[int, SlabSlices, str | None]]:
    """Each slab's round, its slices, and its artifact if it is done and that is still kept."""
    query = select(steps.c.phase, steps.c.arguments, steps.c.state, steps.c.sha256)
    return [
        (phase, SlabSlices.model_validate(arguments["slices"]), sha256 if state == "done" else None)
        for phase, arguments, state, sha256 in connection.execute(
            query.where(steps.c.job_id == job_id, steps.c.phase > 0).order_by(steps.c.position)
        )
        if "slices" in arguments
    ]


def _round(connection: Connection, job_id: str, rounds: int) -> int:
    unfinished = select(steps.c.phase).where(steps.c.job_id == job_id, steps.c.state != "done")
    return min(connection.scalar(unfinished.order_by(steps.c.phase).limit(1)) or 1, rounds)
