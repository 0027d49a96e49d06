"""Accepting a job. Once its transaction commits, the job is never lost."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import insert, select
from sqlalchemy.exc import IntegrityError

from core.steps import Step
from store.database import Database, Now, new_id
from store.errors import ServiceError
from store.jobs import lifecycle
from store.jobs.models import Inputs, Job, JobType
from store.jobs.overview import overview_of
from store.jobs.queries import WHOLE
from store.settings import Settings
from store.tables import jobs, labels


@dataclass(frozen=True)
class Submission:
    type: JobType
    owner: str
    request: dict[str, Any]
    labels: dict[str, str] = field(default_factory=dict)
    expires_in: float | None = None
    idempotency_key: str | None = None


def earlier(database: Database, submission: Submission) -> Job | None:
    """The job that this member already submitted under the same idempotency key."""
    if submission.idempotency_key is None:
        return None
    same = (jobs.c.owner == submission.owner) & (jobs.c.idempotency_key == submission.idempotency_key)
    with database.reading() as connection:
        row = connection.execute(select(*WHOLE).where(same)).first()
    if row and (row.type, row.request) != (submission.type, submission.request):
        raise ServiceError(
            "conflict", f"was used for job {row.id}, with another request; use a new key", "Idempotency-Key"
        )
    return Job.model_validate(row) if row else None


def submit(
    database: Database,
    submission: Submission,
    inputs: Inputs,
    plan: Sequence[Step],
    settings: Settings,
    reserved: int = 0,
    shape: Sequence[int] | None = None,
) -> tuple[Job, list[str]]:
    """The job, and the ids of its queued steps. `reserved` and `shape` are about its result."""
    job_id = new_id()
    try:
        with database.writing() as connection:
            lifecycle.admit(connection, submission.owner, reserved, settings)
            job = {
                **vars(submission),
                "progress": 0.0,
                "attempts": 0,
                "id": job_id,
                "inputs": inputs.model_dump(exclude_none=True),
                "stage": "",
                "reserved": reserved,
                "overview": overview_of(submission.type, submission.request, None) | {"shape": shape},
            }
            job["subject"] = _subject(submission, inputs)
            row = connection.execute(
                insert(jobs).values(**job, state="queued", created_at=Now()).returning(*WHOLE)
            ).one()
            for name, value in submission.labels.items():
                connection.execute(insert(labels).values(name=name, value=value, job_id=job_id))
            lifecycle.add_steps(connection, job_id, plan)
            return Job.model_validate(row), lifecycle.start(connection, job_id, inputs)
    except IntegrityError:
        if twin := earlier(database, submission):  # it was sent twice at once
            return twin, []
        raise


def _subject(submission: Submission, inputs: Inputs) -> str:
    return str(submission.request.get("name") or next((file.name for file in inputs.files.values()), ""))
