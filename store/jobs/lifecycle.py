"""Every change of a job's state.

A step is waiting, queued, running or done. Each transaction locks the job's row before it touches a step,
so two never deadlock, and a step's last commit is the job's one result.
"""

import secrets
from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, delete, false, func, insert, select, true, update
from sqlalchemy.exc import IntegrityError

from core.notices import Notice, messages
from core.steps import Step, following
from store import dictionaries, files, members
from store.database import Database, Now
from store.errors import Failure, ServiceError
from store.jobs import slabs
from store.jobs.models import Claim, Earlier, Inputs, Outcome, Result, State
from store.jobs.overview import NOTHING_YET, change_overview, overview_of
from store.jobs.progress import finished_share, note_progress
from store.settings import Settings
from store.tables import UNFINISHED, artifacts, jobs, pins, steps

NAME_TAKEN = Notice.warning(
    "dictionary_not_saved",
    "method.save_as",
    "The dictionary was not saved, as another member took its name. "
    "Import the job's dictionary file under another name.",
)

AnyRow = Row[*tuple[Any, ...]]
_UNHELD = {"token": None, "host": None, "lease_until": None}


def admit(connection: Connection, owner: str, reserved: int, settings: Settings) -> None:
    """Before a job is queued: refuse it if its member is at a limit, and else give them their place."""
    members.arrive(connection, owner)
    members.require_quota(connection, owner, reserved, settings.member_quota)
    max_queued = settings.max_queued_jobs
    count = select(func.count()).where(jobs.c.owner == owner, jobs.c.state.in_(UNFINISHED))
    if connection.execute(count).scalar_one() >= max_queued:
        raise ServiceError(
            "too_many_requests", f"you have {max_queued} unfinished jobs, the limit; wait for one to end"
        )


def start(connection: Connection, job_id: str, inputs: Inputs) -> list[str]:
    """Pin the job's files and queue its first unfinished phase. Returns the ids of the queued steps."""
    try:
        if inputs.files:
            connection.execute(insert(pins).values(job_id=job_id), [{"file_id": id} for id in inputs.files])
    except IntegrityError:
        raise ServiceError("conflict", "a file that the job needs was deleted; submit a new job") from None
    return _queue_next_phase(connection, job_id)


def add_steps(connection: Connection, job_id: str, plan: Sequence[Step], first: int = 0) -> None:
    rows = [
        step.model_dump()
        | {"id": f"{job_id}.{position}", "position": position, "has_slices": "slices" in step.arguments}
        for position, step in enumerate(plan, first)
    ]
    if rows:
        connection.execute(insert(steps).values(job_id=job_id, state="waiting", progress=0, attempts=0), rows)


def cancel(database: Database, job_id: str) -> None:
    """A job that has ended stays as it is. A worker learns of the change at its next heartbeat."""
    with database.writing() as connection:
        if (job := _lock(connection, job_id)) and job.state in UNFINISHED:
            _end(connection, job_id, "cancelled")


def retry(database: Database, job_id: str, settings: Settings) -> list[str]:
    """Queue a failed or cancelled job again, with such slabs and checkpoints as it still has."""
    with database.writing() as connection:
        job = _lock(connection, job_id, jobs.c.type, jobs.c.request, jobs.c.reserved)
        if not job or job.state not in ("failed", "cancelled"):
            raise ServiceError("conflict", "only a failed or cancelled job can be retried; submit a new one")
        if job.type == "learn":
            dictionaries.require_name_for_job(connection, job.owner, job.request.get("name", ""), "name")
        elif name := (job.request.get("method") or {}).get("save_as"):
            dictionaries.require_name_for_job(connection, job.owner, name, "method.save_as")
        admit(connection, job.owner, job.reserved or 0, settings)
        connection.execute(update(steps).where(steps.c.job_id == job_id).values(attempts=0, started_at=None))
        if job.error and job.error["code"] == "corrupted_artifact":  # it may be one of those that we kept
            _forget_work(connection, job_id)
        _set(connection, job_id, progress=finished_share(job_id))
        _set(connection, job_id, state="queued", attempts=0, error=None, finished_at=None, expires_at=None)
        inputs = connection.execute(select(jobs.c.inputs).where(jobs.c.id == job_id)).scalar_one()
        return start(connection, job_id, Inputs.model_validate(inputs))


def remove(database: Database, job_id: str) -> None:
    """Delete a job that has ended, with the files that it wrote."""
    try:
        with database.writing() as connection:
            if (job := _lock(connection, job_id)) and job.state in UNFINISHED:
                raise ServiceError("conflict", f"the job is {job.state}; cancel it first")
            connection.execute(delete(jobs).where(jobs.c.id == job_id))
    except IntegrityError:
        raise ServiceError(
            "conflict", "an unfinished job needs a file of this one; wait for that job, or cancel it"
        ) from None


def free_scratch(database: Database, ended_for: float) -> None:
    """Give up the slabs and checkpoints of jobs that ended so long ago. A retry computes them again."""
    is_due = jobs.c.state.in_(("failed", "cancelled")) & (jobs.c.finished_at <= Now() - ended_for)
    kept = select(steps.c.sha256).where(steps.c.sha256.is_not(None))
    with database.reading() as connection:
        found = connection.scalars(select(jobs.c.id).join(steps).where(is_due, steps.c.sha256 > "")).all()
    for job_id in set(found):
        with database.writing() as connection:
            job = _lock(connection, job_id, is_due.label("is_due"), jobs.c.finished_at)
            if job and job.is_due:
                # They have waited their time already. Rows that are locked are being written again.
                own = select(artifacts.c.sha256).where(
                    artifacts.c.sha256.in_(kept.where(steps.c.job_id == job_id))
                )
                free = artifacts.c.sha256.in_(own.with_for_update(skip_locked=True).correlate(None))
                connection.execute(update(artifacts).where(free).values(unused_since=job.finished_at))
                _forget_work(connection, job_id)


def claim_next(database: Database, host: str, lease: float) -> Claim | None:
    """Take the step whose turn it is, if any is queued."""
    while step_id := members.next_step(database):
        if taken := claim(database, step_id, host, lease):
            return taken
    return None


def claim(database: Database, step_id: str, host: str, lease: float) -> Claim | None:
    """Take a queued step. None means that another worker was quicker."""
    job_id = step_id.partition(".")[0]
    with database.writing(is_durable=False) as connection:
        job = _lock(connection, job_id, jobs.c.type, jobs.c.request, jobs.c.inputs, jobs.c.attempts)
        step = connection.execute(
            update(steps)
            .where(steps.c.id == step_id, steps.c.state == "queued")
            .values(state="running", token=secrets.token_hex(16), attempts=steps.c.attempts + 1)
            .values(host=host, lease_until=Now() + lease, started_at=Now(), ended_at=None)
            .returning(steps)
        ).first()
        if not job or not step:
            return None
        started = func.coalesce(jobs.c.started_at, Now())
        _set(
            connection, job_id, state="running", started_at=started, attempts=max(job.attempts, step.attempts)
        )
        return Claim(
            job_id=job_id,
            step_id=step_id,
            token=step.token,
            attempt=step.attempts,
            owner=job.owner,
            type=job.type,
            kind=step.kind,
            arguments=step.arguments,
            request=job.request,
            inputs=job.inputs,
            host=host,
            checkpoint=step.sha256,
            effort=(step.effort or 0) if step.sha256 else 0,
            earlier=_earlier(connection, job_id, step.phase),
        )


def heartbeat(
    database: Database,
    claim: Claim,
    lease: float,
    progress: float,
    stage: str,
    checkpoint: str | None,
    effort: float | None = None,
) -> bool:
    """Extend the lease and record progress. False means stop: the job was cancelled or given to another."""
    with database.writing(is_durable=False) as connection:
        position = {"progress": progress, "sha256": checkpoint, "effort": effort}
        if not _change(connection, claim, lease_until=Now() + lease, **position):
            return False
        _set(connection, claim.job_id, stage=stage)
        note_progress(connection, claim.job_id, claim.host)
        return True


def commit(
    database: Database, claim: Claim, outcome: Outcome, effort: float | None = None
) -> list[str] | None:
    """Record a step's outcome, and return the steps that can start. None means that the claim had lapsed."""
    with database.writing() as connection:
        job_id = claim.job_id
        made = {"sha256": outcome.sha256, "outcome": outcome.model_dump(mode="json", exclude={"then"})}
        ended = {"state": "done", "progress": 1.0, "effort": effort, "ended_at": Now()}
        if not _change(connection, claim, **ended, **made, **_UNHELD):
            return None
        if moved := outcome.moved:
            read, written = (func.coalesce(own, 0) for own in (jobs.c.bytes_read, jobs.c.bytes_written))
            _set(connection, job_id, bytes_read=read + moved.read, bytes_written=written + moved.written)
        if outcome.then:
            _plan(connection, claim, outcome.then)
        is_phase_over = not _has(connection, job_id, "queued", "running")
        if outcome.then == [] or (is_phase_over and not _has(connection, job_id, "waiting")):
            _succeed(connection, claim, outcome)
            return []
        queued = _queue_next_phase(connection, job_id) if is_phase_over else []
        note_progress(connection, job_id, claim.host)
        if is_phase_over or outcome.then:
            slabs.note_round(connection, job_id)
        if "slices" in claim.arguments or outcome.then:
            slabs.note_slices(connection, job_id)
        return queued


def start_again(database: Database, claim: Claim, max_attempts: int) -> list[str]:
    """What an earlier step made is damaged. Compute all again, unless that has happened too often."""
    with database.writing() as connection:
        if not _change(connection, claim, attempts=steps.c.attempts - 1):
            return []
        own = steps.c.job_id == claim.job_id
        starts = connection.scalar(select(func.max(steps.c.attempts)).where(own, steps.c.phase == 0)) or 0
        _forget_work(connection, claim.job_id)
        if starts < max_attempts:
            _set(connection, claim.job_id, state="queued", progress=0, stage="starting again after damage")
            return _queue_next_phase(connection, claim.job_id)
        detail = f"the job's slabs were damaged in the store {starts} times; check its disks, then retry"
        error = Failure(code="corrupted_artifact", detail=detail)
        _end(connection, claim.job_id, "failed", error=error.model_dump())
        return []


def start_anew(database: Database, claim: Claim, plan: Sequence[Step]) -> list[str] | None:
    """An earlier release planned the job's steps. Drop them and their work, and count no attempt."""
    with database.writing() as connection:
        if not _change(connection, claim, **_UNHELD):
            return None
        _replace(connection, claim.job_id, true(), plan)
        change_overview(connection, claim.job_id, NOTHING_YET)
        _set(connection, claim.job_id, state="queued", progress=0, stage="starting again after an upgrade")
        return _queue_next_phase(connection, claim.job_id)


def fail(database: Database, claim: Claim, failure: Failure) -> None:
    with database.writing() as connection:
        if _change(connection, claim, **_UNHELD):
            _end(connection, claim.job_id, "failed", error=failure.model_dump())


def release(database: Database, claim: Claim, stage: str, delay: float = 0) -> None:
    """Give a step back through no fault of its own, so that the attempt does not count."""
    with database.writing() as connection:
        if _change(connection, claim, attempts=steps.c.attempts - 1):
            _requeue(connection, claim.job_id, claim.step_id, stage, delay)


def abandon(database: Database, claim: Claim, cause: str, max_attempts: int) -> None:
    """The attempt crashed. Queue the step again, unless it has done so too often."""
    with database.writing() as connection:
        if _change(connection, claim, **_UNHELD):
            _retry_or_fail(connection, claim.job_id, claim.step_id, claim.attempt, cause, max_attempts)


def lapsed_leases(database: Database) -> set[tuple[str, float]]:
    """Each step whose worker is silent, with the time at which its lease ran out."""
    query = select(steps.c.id, steps.c.lease_until).where(
        steps.c.state == "running", steps.c.lease_until < Now()
    )
    with database.reading() as connection:
        return {(step_id, until) for step_id, until in connection.execute(query)}


def expire_leases(database: Database, lapsed: Collection[tuple[str, float]], max_attempts: int) -> list[str]:
    """Take back those of the steps whose lease has not been renewed since, and return their jobs' ids."""
    expired = []
    for step_id, until in lapsed:
        job_id = step_id.partition(".")[0]
        same = select(steps.c.attempts).where(steps.c.id == step_id, steps.c.lease_until == until)
        with database.writing() as connection:
            _lock(connection, job_id)
            if (attempts := connection.scalar(same)) is not None:
                cause = "its worker stopped answering"
                _retry_or_fail(connection, job_id, step_id, attempts, cause, max_attempts)
                expired.append(job_id)
    return expired


def count_queued(database: Database, at_least: float) -> int:
    """The steps that have been queued for `at_least` seconds."""
    query = select(func.count()).where(steps.c.state == "queued", steps.c.queued_at <= Now() - at_least)
    with database.reading() as connection:
        return connection.execute(query).scalar_one()


def _lock(connection: Connection, job_id: str, *columns: ColumnElement[Any]) -> AnyRow | None:
    query = select(jobs.c.state, jobs.c.owner, jobs.c.error, *columns).where(jobs.c.id == job_id)
    return connection.execute(query.with_for_update()).first()


def _set(connection: Connection, job_id: str, **values: Any) -> None:
    connection.execute(update(jobs).where(jobs.c.id == job_id).values(values))


def _change(connection: Connection, claim: Claim, **values: Any) -> bool:
    """Lock the job, and change the step if the claim's token is still the current one."""
    _lock(connection, claim.job_id)
    held = update(steps).where(steps.c.id == claim.step_id, steps.c.token == claim.token)
    return connection.execute(held.values(values)).rowcount == 1


def _unfinished(job_id: str) -> ColumnElement[bool]:
    return (steps.c.job_id == job_id) & (steps.c.state != "done")


def _has(connection: Connection, job_id: str, *states: str) -> bool:
    found = select(steps.c.id).where(steps.c.job_id == job_id, steps.c.state.in_(states))
    return connection.scalar(found.limit(1)) is not None


def _earlier(connection: Connection, job_id: str, phase: int) -> list[Earlier]:
    """A query for each group, so that each has an index and none reads the job's other steps."""
    groups = [steps.c.phase == 0] if phase else []
    if phase > 1:
        groups += [
            (steps.c.lasting == true()) & steps.c.phase.between(1, phase - 1),
            (steps.c.lasting == false()) & (steps.c.phase == phase - 1),
        ]
    given = select(steps.c.position, steps.c.kind, steps.c.arguments, steps.c.lasting, steps.c.outcome)
    return [
        Earlier(**row.outcome, kind=row.kind, arguments=row.arguments, lasting=row.lasting or not number)
        for number, group in enumerate(groups)
        for row in sorted(connection.execute(given.where(steps.c.job_id == job_id, group)))
    ]


def _forget_work(connection: Connection, job_id: str) -> None:
    """Only the first step is left, which plans the others anew."""
    _replace(connection, job_id, steps.c.phase > 0, [])
    nothing = {"state": "waiting", "progress": 0, "sha256": None, "outcome": None, "started_at": None}
    connection.execute(update(steps).where(steps.c.job_id == job_id).values(**nothing, **_UNHELD, share=1))
    change_overview(connection, job_id, NOTHING_YET)


def _plan(connection: Connection, claim: Claim, plan: Sequence[Step]) -> None:
    """Put `plan` in place of the phases after the claim's. The job's progress does not move."""
    this = steps.c.id == claim.step_id
    phase = connection.execute(select(steps.c.phase).where(this)).scalar_one()
    later, share = steps.c.phase > phase, None
    if phase:
        share = connection.scalar(
            select(func.sum(steps.c.share)).where(steps.c.job_id == claim.job_id, later)
        )
    else:
        rest = max(0.0, 1 - sum(step.share for step in plan))  # rounding must not make progress negative
        connection.execute(update(steps).where(this).values(share=rest))
    _replace(connection, claim.job_id, later, following(plan, phase, (share or 0.0) if phase else None))


def _replace(connection: Connection, job_id: str, which: ColumnElement[bool], plan: Sequence[Step]) -> None:
    """A worker that holds one of the replaced steps loses its claim."""
    own = steps.c.job_id == job_id
    last = connection.execute(select(func.max(steps.c.position)).where(own)).scalar_one()
    connection.execute(delete(steps).where(own, which))
    add_steps(connection, job_id, plan, last + 1)
    change_overview(connection, job_id, {"due_at": 0})


def _queue_next_phase(connection: Connection, job_id: str) -> list[str]:
    is_waiting = (steps.c.job_id == job_id) & (steps.c.state == "waiting")
    phase = connection.execute(select(func.min(steps.c.phase)).where(is_waiting)).scalar_one()
    # No step will be given these any more, and no preview shows them, so their artifacts may be collected.
    kept = select(steps.c.id, steps.c.phase, steps.c.lasting).where(slabs.has_file(job_id))
    old = {row.id for row in connection.execute(kept) if 0 < row.phase < phase - 1 and not row.lasting}
    if spent := old and old - slabs.shown(connection, job_id):
        connection.execute(update(steps).where(steps.c.id.in_(spent)).values(sha256=None))
    rows = connection.execute(
        update(steps)
        .where(is_waiting, steps.c.phase == phase)
        .values(state="queued", queued_at=Now())
        .returning(steps.c.id, steps.c.position)
    )
    return [row.id for row in sorted(rows, key=lambda row: row.position)]


def _requeue(connection: Connection, job_id: str, step_id: str, stage: str, delay: float = 0) -> None:
    values = {"state": "queued", "queued_at": Now() + delay, **_UNHELD}
    connection.execute(update(steps).where(steps.c.id == step_id).values(values))
    if not _has(connection, job_id, "running"):
        _set(connection, job_id, state="queued", stage=stage)


def _retry_or_fail(
    connection: Connection, job_id: str, step_id: str, attempts: int, cause: str, max_attempts: int
) -> None:
    if attempts < max_attempts:
        _requeue(connection, job_id, step_id, f"waiting for another attempt, as {cause}")
        return
    detail = (
        f"the job was started {attempts} times, and the last time {cause}; "
        "if the machine ran out of memory, use fewer workers or a smaller image, then retry"
    )
    _end(connection, job_id, "failed", error=Failure(code="crashed", detail=detail).model_dump())


def _succeed(connection: Connection, claim: Claim, outcome: Outcome) -> None:
    reference, notices = None, outcome.notices
    try:
        if outcome.dictionary:
            with connection.begin_nested():
                reference = dictionaries.add(connection, claim.owner, outcome.dictionary)
    except ServiceError:
        if claim.type == "learn":
            raise
        # A volume is not thrown away for the name of its by-product.
        notices = [*notices, NAME_TAKEN]
    moved = select(jobs.c.bytes_read.label("read"), jobs.c.bytes_written.label("written"))
    total = connection.execute(moved.where(jobs.c.id == claim.job_id)).one()._asdict()
    result = Result(
        files={
            role: files.add(connection, claim.owner, f, claim.job_id).id for role, f in outcome.files.items()
        },
        dictionary=reference,
        report=outcome.report | ({"store_bytes": total} if outcome.moved else {}),
        warnings=messages(notices),
        notices=notices,
    )
    connection.execute(delete(steps).where(steps.c.job_id == claim.job_id))
    stored = result.model_dump(mode="json")
    overview = overview_of(claim.type, claim.request, stored)
    _end(connection, claim.job_id, "succeeded", progress=1.0, result=stored, overview=overview)


def _end(connection: Connection, job_id: str, state: State, **values: Any) -> None:
    connection.execute(update(steps).where(_unfinished(job_id)).values(state="waiting", **_UNHELD))
    connection.execute(delete(pins).where(pins.c.job_id == job_id))
    change_overview(connection, job_id, {"seconds_left": None})
    expiry = Now() + jobs.c.expires_in
    _set(connection, job_id, state=state, stage="", finished_at=Now(), expires_at=expiry, **values)
