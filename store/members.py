"""What members share: the workers' time, in turns, and the storage, within an optional quota."""

from pydantic import Field
from sqlalchemy import Connection, case, exists, func, select

from store.database import Database, Now, upsert
from store.errors import ServiceError
from store.records import Record
from store.tables import UNFINISHED, files, jobs, members, steps, uploads


class Usage(Record):
    used: int = Field(description="Bytes of your files, unfinished uploads and unfinished jobs' results.")
    quota: int | None = Field(description="The most that you may use; null for no limit.")


def _lock(connection: Connection, name: str) -> None:
    """Until the transaction ends, nothing else is added to this member's things."""
    upsert(connection, members, {"name": name, "worked": 0}, {"name": name})


def used_bytes(connection: Connection, name: str) -> int:
    sums = (
        select(func.sum(files.c.size)).where(files.c.owner == name, files.c.source.is_(None)),
        select(func.sum(uploads.c.size)).where(uploads.c.owner == name),
        select(func.sum(jobs.c.reserved)).where(jobs.c.owner == name, jobs.c.state.in_(UNFINISHED)),
    )
    return sum(int(connection.scalar(query) or 0) for query in sums)


def require_quota(connection: Connection, name: str, more: int, quota: int | None) -> None:
    """Call it in the transaction that adds `more` bytes, before it does."""
    if quota is None:
        return
    _lock(connection, name)
    if (used := used_bytes(connection, name)) + max(more, 1) > quota:
        raise ServiceError(
            "over_quota",
            f"you use {used:,} bytes of your quota of {quota:,}, and this needs {more:,} more; delete "
            "files, jobs or unfinished uploads, or ask an admin to raise TOMOLEX_MEMBER_QUOTA",
        )


def arrive(connection: Connection, name: str) -> None:
    """Before a job is queued. A member who had none starts level with the others, and saves up no turns."""
    _lock(connection, name)
    is_active = exists().where(jobs.c.owner == members.c.name, jobs.c.state.in_(UNFINISHED))
    if connection.scalar(select(members.c.name).where(members.c.name == name, is_active)):
        return
    level = connection.scalar(select(func.min(members.c.worked)).where(is_active))
    if level is None:
        level = connection.scalar(select(func.max(members.c.worked)))
    behind = (members.c.name == name) & (members.c.worked < level)
    connection.execute(members.update().where(behind).values(worked=level))


def charge(database: Database, name: str, seconds: float) -> None:
    with database.writing(is_durable=False) as connection:
        upsert(connection, members, {"name": name, "worked": seconds}, {"worked": members.c.worked + seconds})


def next_step(database: Database) -> str | None:
    """The id of the step whose turn it is.

    The turn is the member's who has the fewest workers now, then the least of their time so far, then the
    fewest steps waiting. Among a member's own, whole jobs go before slabs, and older jobs before newer.
    """
    is_ready = (steps.c.state == "queued") & (steps.c.queued_at <= Now())
    waiting, running = (func.count(case((which, 1))) for which in (is_ready, steps.c.state == "running"))
    whose = (
        select(jobs.c.owner)
        .select_from(steps.join(jobs).outerjoin(members, members.c.name == jobs.c.owner))
        .where(steps.c.state.in_(UNFINISHED))
        .group_by(jobs.c.owner)
        .having(waiting > 0)
        .order_by(running, func.coalesce(func.max(members.c.worked), 0), waiting, func.min(jobs.c.id))
    )
    which = (
        select(steps.c.id)
        .select_from(steps.join(jobs))
        .where(is_ready, jobs.c.owner == whose.limit(1).correlate(None).scalar_subquery())
        .order_by(steps.c.bulk, steps.c.job_id, steps.c.position)
    )
    with database.reading() as connection:
        step_id: str | None = connection.scalar(which.limit(1))
    return step_id
