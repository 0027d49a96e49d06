"""/v1/jobs"""

from collections.abc import AsyncIterator, Callable
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, BackgroundTasks, Header, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from app.planning import PLANNERS, Planning
from app.routers.queries import Paging, Picture
from app.services import Reader, Service, Submitter
from app.transfer import downloads
from core.options import Options
from core.text import LABEL, Name
from store import keys
from store.artifacts import DamagedError
from store.database import Database
from store.errors import DATABASE_ERRORS, ServiceError
from store.jobs import lifecycle, queries, slabs, submission
from store.jobs.models import Job, JobSummary, JobType, State
from store.records import Page
from store.tables import UNFINISHED

router = APIRouter(tags=["jobs"])

KEEP_ALIVE_SECONDS = 15
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern=r"^[ -~]{1,255}$",
        description="The same request sent again with this key returns the first job, and starts no other.",
    ),
]


class Filters(Paging):
    state: State | None = None
    type: JobType | None = None
    owner: Name | None = Field(None, description="For admins, who see everyone's jobs.")
    label: list[Annotated[str, Field(pattern=LABEL)]] = Field(
        [], max_length=8, description="name=value; repeat it to require several."
    )


class Waiting(Options):
    wait: float = Field(
        0, ge=0, le=3600, description="Seconds for which to hold the reply until the job ends."
    )


class Slice(Picture):
    index: int = Field(0, ge=0, le=10**9, description="One of the job's `slices_ready`.")


def _submitter(job_type: JobType, model: Any, plan: Any) -> Callable[..., Job]:
    def submit(
        service: Service,
        key: Submitter,
        body: model,
        request: Request,
        response: Response,
        afterwards: BackgroundTasks,
        idempotency_key: IdempotencyKey = None,
    ) -> Job:
        asked = body.model_dump(mode="json", exclude_unset=True, by_alias=True)
        new = submission.Submission(job_type, key.name, asked, body.labels, body.expires_in, idempotency_key)
        # The repeat comes first, as it holds even if the job's files have since been deleted.
        if not (job := submission.earlier(service.database, new)):
            planning = Planning(service.store, service.limits, key, body)
            steps = plan(planning, body)
            job, queued = submission.submit(
                service.database,
                new,
                planning.inputs,
                steps,
                service.store.settings,
                planning.result_size,
                planning.shape,
            )
            afterwards.add_task(service.wake_workers, len(queued))
        request.state.job_id = job.id
        response.headers["Location"] = f"/v1/jobs/{job.id}"
        return job

    return submit


for _type, (_model, _plan) in PLANNERS.items():
    router.post(f"/v1/jobs/{_type}", status_code=202, name=_type, description=_model.__doc__)(
        _submitter(_type, _model, _plan)
    )


@router.get("/v1/jobs")
def list_jobs(service: Service, key: Reader, filters: Annotated[Filters, Query()]) -> Page[JobSummary]:
    """Your jobs, newest first, without their requests and results."""
    labelled = [(name, value) for name, _, value in (label.partition("=") for label in filters.label)]
    return queries.find(service.database, key, labelled=labelled, **filters.model_dump(exclude={"label"}))


def _get_again(database: Database, key: keys.Key, job_id: str) -> Job:
    """The key is checked after the job is read, so that it learns nothing from after its end."""
    job = queries.get(database, key, job_id)
    keys.require_live(database, key)
    return job


@router.get("/v1/jobs/{job_id}")
async def get_job(service: Service, key: Reader, job_id: str, waiting: Annotated[Waiting, Query()]) -> Job:
    job = await service.look_up(queries.get, key, job_id)
    if waiting.wait and job.state in UNFINISHED:
        await service.watcher.until_ended(job, key, waiting.wait)
        job = await service.look_up(_get_again, key, job_id)
    return job


@router.get(
    "/v1/jobs/{job_id}/events",
    response_class=StreamingResponse,
    responses={200: {"description": "Server-sent events.", "content": {"text/event-stream": {}}}},
)
async def follow_job(service: Service, key: Reader, job_id: str) -> Response:
    """An event at once and at each change, whose data is the job. The stream ends with the job."""
    first = await service.look_up(queries.get, key, job_id)

    async def events() -> AsyncIterator[str]:
        job, sent = first, None
        while not service.watcher.closing:
            yield ": waiting\n\n" if job == sent else f"data: {job.model_dump_json()}\n\n"
            if (sent := job).state not in UNFINISHED:
                return
            await service.watcher.until_moved(job, key, KEEP_ALIVE_SECONDS)
            try:
                job = await service.look_up(_get_again, key, job_id)
            except DATABASE_ERRORS:
                continue
            except ServiceError:  # the job is deleted, or the key has ended
                return

    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(), media_type="text/event-stream", headers=headers)


@downloads.route(router, "/v1/jobs/{job_id}/preview")
async def preview_job(
    service: Service, key: Reader, job_id: str, options: Annotated[Slice, Query()], request: Request
) -> Response:
    """A slice of a volume that is not finished. It is the newest version, which may be a draft."""
    job = await service.look_up(queries.get, key, job_id)
    latest = partial(service.lanes.cutting.run, slabs.latest_with, service.database, job.id, options.index)
    slab = await latest()
    while slab:
        try:
            plane = await service.cuts.of_slab(*slab, options.index, options.max_side)
        except DamagedError:
            tried, slab = slab, await latest()  # a newer one may have come, and this one been deleted
            if slab == tried:
                raise
        else:
            return await downloads.send_plane(
                request, service, plane, options.format, f"slice-{options.index}"
            )
    fix = "ask for the preview of its image file" if job.result else "choose one of its slices_ready"
    raise ServiceError("conflict", f"the job has no slice {options.index} in the making; {fix}", "index")


@router.post("/v1/jobs/{job_id}/cancel")
def cancel_job(service: Service, key: Submitter, job_id: str) -> Job:
    """Stop a job. One that has already ended stays as it is."""
    lifecycle.cancel(service.database, queries.get(service.database, key, job_id).id)
    return queries.get(service.database, key, job_id)


@router.post("/v1/jobs/{job_id}/retry", status_code=202)
def retry_job(service: Service, key: Submitter, job_id: str, afterwards: BackgroundTasks) -> Job:
    """Queue a failed or cancelled job again. It keeps its id, and for a while its finished work."""
    job = queries.get(service.database, key, job_id)
    queued = lifecycle.retry(service.database, job.id, service.store.settings)
    afterwards.add_task(service.wake_workers, len(queued))
    return queries.get(service.database, key, job_id)


@router.delete("/v1/jobs/{job_id}", status_code=204)
def delete_job(service: Service, key: Submitter, job_id: str) -> None:
    """Delete a job that has ended, and the files that it wrote. A dictionary that it learned stays."""
    lifecycle.remove(service.database, queries.get(service.database, key, job_id).id)
