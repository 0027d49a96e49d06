"""How far a job has got, and how long it will take. The job's row must be locked."""

from sqlalchemy import ColumnElement, Connection, func, select, update

from store import workers
from store.database import Now
from store.jobs import pace
from store.jobs.overview import change_overview
from store.tables import UNFINISHED, jobs, steps

# An estimate reads all the job's steps, and each of its workers has a heartbeat. So there is a pause after
# it, which is longer for more steps. Beyond a few steps, progress waits for the next estimate too.
_LEAST_PAUSE, _PAUSE_FOR_A_STEP, _FEW_STEPS = 0.25, 1e-4, 500
# The pace is that of so many steps, and more for many workers: steady, and yet able to follow a change.
_RECENT_STEPS, _RECENT_FOR_A_WORKER = 24, 3


def finished_share(job_id: str) -> ColumnElement[float]:
    mean = func.sum(steps.c.share * steps.c.progress) / func.sum(steps.c.share)
    return select(mean).where(steps.c.job_id == job_id).scalar_subquery()


def note_progress(connection: Connection, job_id: str, host: str) -> None:
    """Other machines are taken to be like `host`."""
    this = jobs.c.id == job_id
    now, kind, overview = connection.execute(select(Now(), jobs.c.type, jobs.c.overview).where(this)).one()
    overview = overview or {}
    is_due = now >= overview.get("due_at", 0) or overview.get("seconds_left") is None
    if is_due or overview.get("steps", 0) <= _FEW_STEPS:
        connection.execute(update(jobs).where(this).values(progress=finished_share(job_id)))
    if is_due and overview and kind == "reconstruct":
        crew = _crew(connection, job_id, host)
        left = pace.seconds_left(_runs(connection, job_id, crew), _pending(connection, job_id), crew, now)
        count = connection.execute(select(func.count()).where(steps.c.job_id == job_id)).scalar_one()
        due_at = now + max(_LEAST_PAUSE, _PAUSE_FOR_A_STEP * count)
        changes = {"seconds_left": left and max(0.1, round(left, 1)), "steps": count, "due_at": due_at}
        change_overview(connection, job_id, changes)


def _crew(connection: Connection, job_id: str, host: str) -> pace.Crew:
    counted = select(steps.c.state, func.count()).where(
        steps.c.state.in_(UNFINISHED), steps.c.job_id != job_id
    )
    others = dict(connection.execute(counted.group_by(steps.c.state)).all())
    return pace.Crew(*workers.around(connection, host), others.get("running", 0), others.get("queued", 0))


def _runs(connection: Connection, job_id: str, crew: pace.Crew) -> list[pace.Run]:
    timed = select(*(steps.c[name] for name in pace.Run._fields)).where(steps.c.job_id == job_id)
    latest = timed.where(steps.c.state == "done").order_by(steps.c.phase.desc(), steps.c.ended_at.desc())
    rows = [
        *connection.execute(latest.limit(max(_RECENT_STEPS, _RECENT_FOR_A_WORKER * crew.workers))),
        *connection.execute(timed.where(steps.c.state == "running")),
    ]
    # Neither an earlier release's steps nor those before a retry say anything of the present.
    return [pace.Run(*row) for row in rows if row.effort and row.started_at]


def _pending(connection: Connection, job_id: str) -> list[pace.Pending]:
    shares = func.count(), func.sum(steps.c.share), func.max(steps.c.share)
    query = (
        select(steps.c.phase, steps.c.kind, *shares, func.min(steps.c.queued_at))
        .where(steps.c.job_id == job_id, steps.c.state.in_(("waiting", "queued")))
        .group_by(steps.c.phase, steps.c.kind)
        .order_by(steps.c.phase, func.min(steps.c.position))
    )
    return [pace.Pending(*row) for row in connection.execute(query)]
