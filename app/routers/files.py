"""/v1/files"""

import hashlib
from pathlib import PurePosixPath
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app import downloads, uploads
from app.inspector import Task
from app.routers.queries import Paging
from app.services import Reader, Service, Services, Submitter
from core.details import Lifetime
from core.formats import OutputFormat
from core.options import Options
from core.text import Line
from store import files
from store.errors import ServiceError
from store.files import File, NewFile
from store.records import Page

router = APIRouter(tags=["files"])


class UploadOptions(Options):
    name: Line | None = Field(None, description="The file's name, with its ending.")
    expires_in: Lifetime | None = Field(None, description="Seconds after which the file is deleted.")


class Conversion(Options):
    format: OutputFormat | None = Field(
        None, description="Convert the file's array; by default, its own bytes."
    )
    array: Line | None = Field(None, description="Which array to convert, if the file holds several.")


class Plane(Options):
    format: Literal["png", "npy"] = Field("png", description="An 8-bit picture, or the values as float32.")
    array: Line | None = Field(None, description="Which array, if the file holds several.")
    axis: int | None = Field(
        None, ge=0, le=2, description="The axis that `index` counts along: a scan's rows, or else 0."
    )
    index: int | None = Field(None, ge=0, le=10**9, description="Which plane; by default the middle one.")
    max_side: int = Field(
        1024, ge=1, le=65_536, description="A longer side is thinned to this. A PNG has at most 1024."
    )


@router.post("/v1/files", status_code=201, openapi_extra=uploads.OPENAPI)
async def upload_file(
    service: Service,
    key: Submitter,
    options: Annotated[UploadOptions, Query()],
    request: Request,
    response: Response,
) -> File:
    """Store the body as a file. `contents` in the reply says what was found inside."""
    async with uploads.receive(request, service.store) as upload:
        name = uploads.base_name(options.name or upload.name)
        contents = await service.inspector.ask("describe", upload.path, name=name)

        def keep() -> File:
            artifact = service.store.artifacts.put(upload.path, upload.sha256)
            new = NewFile(**vars(artifact), name=name, contents=contents)
            with service.database.writing() as connection:
                return files.add(connection, key.name, new, expires_in=options.expires_in)

        file = await run_in_threadpool(keep)
    response.headers["Location"] = f"/v1/files/{file.id}"
    return file


@router.get("/v1/files")
def list_files(service: Service, key: Reader, paging: Annotated[Paging, Query()]) -> Page[File]:
    """Your uploads and results, newest first."""
    return files.find(service.database, key, paging.cursor, paging.limit)


@router.get("/v1/files/{file_id}")
def get_file(service: Service, key: Reader, file_id: str) -> File:
    return files.get(service.database, key, file_id)


@router.get("/v1/files/{file_id}/content", response_class=Response, responses=downloads.RESPONSES)
async def download_file(
    service: Service,
    key: Reader,
    file_id: str,
    options: Annotated[Conversion, Query()],
    request: Request,
) -> Response:
    """The file's bytes. Supports `Range`, `If-Range` and `If-None-Match`."""
    file = await service.look_up(files.get, key, file_id)
    if options.array and not options.format:
        raise ServiceError("invalid_input", "is needed to take one array out of a file", "format")
    # A job's own files are as `convert` would write them. An upload's name proves nothing.
    if options.format is None or (
        file.job_id and not options.array and file.name.endswith(f".{options.format}")
    ):
        return await run_in_threadpool(
            downloads.send_artifact, request, service.store, file.sha256, file.name
        )
    return await _send_derived(service, request, file, "convert", options)


@router.get("/v1/files/{file_id}/preview", response_class=Response, responses=downloads.RESPONSES)
async def preview_file(
    service: Service, key: Reader, file_id: str, options: Annotated[Plane, Query()], request: Request
) -> Response:
    """One plane of the file's array: a sinogram of a recognised scan, a slice of a volume, or the image."""
    file = await service.look_up(files.get, key, file_id)
    return await _send_derived(service, request, file, "preview", options)


async def _send_derived(
    service: Services, request: Request, file: File, task: Task, options: Conversion | Plane
) -> Response:
    """What the inspector makes is cached, so that a download can go on in ranges of the same bytes."""
    if file.contents is None:
        raise ServiceError("invalid_input", f"{file.name!r} holds no array; download it as it is")
    scratch = service.store.scratch
    entry = hashlib.sha256(f"{file.id} {task} {options.model_dump_json()}".encode()).hexdigest()[:32]
    if not (path := scratch.cached(entry)):
        verify = task != "preview" or file.size <= downloads.VERIFY_FIRST  # one plane should not cost all
        source = await run_in_threadpool(service.store.artifacts.fetch, file.sha256, verify)
        with scratch.folder() as folder:
            await service.inspector.ask(task, source, name=file.name, target=folder / entry, **vars(options))
            path = scratch.cached(entry) or (folder / entry).replace(scratch.cache / entry)
    version, name = (
        f"{entry}-{path.stat().st_mtime_ns:x}",
        f"{PurePosixPath(file.name).stem}.{options.format}",
    )
    return await run_in_threadpool(downloads.send_file, request, path, version, name)


@router.delete("/v1/files/{file_id}", status_code=204)
def delete_file(service: Service, key: Submitter, file_id: str) -> None:
    """Refused while an unfinished job needs the file."""
    files.remove(service.database, files.get(service.database, key, file_id).id)
