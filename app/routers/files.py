"""/v1/files"""

from pathlib import PurePosixPath
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from app import cuts
from app.routers.queries import Paging, Picture
from app.services import Reader, Service, Services, Submitter
from app.transfer import derived, downloads, intake, uploads
from core.details import Lifetime
from core.formats import OutputFormat
from core.options import Options
from core.text import ONE_LINE, Line
from store import files, links
from store.errors import ServiceError
from store.files import File
from store.links import Link
from store.members import Usage, used_bytes
from store.records import Page

router = APIRouter(tags=["files"])


class UploadOptions(Options):
    name: Line | None = Field(None, description="The file's name, with its ending.")
    expires_in: Lifetime | None = Field(None, description="Seconds after which the file is deleted.")


class Registration(UploadOptions):
    path: str = Field(
        min_length=1,
        max_length=4096,
        pattern=ONE_LINE,
        description="As the service's machines see it, or relative to a source folder.",
    )


class Conversion(Options):
    format: OutputFormat | None = Field(
        None,
        description="Convert the file's array; by default, its own bytes. zarr (OME-Zarr) and tiff16 "
        "(16-bit slices) come as a zip of the folder's contents.",
    )
    array: Line | None = Field(None, description="Which array to convert, if the file holds several.")


class Download(Conversion):
    name: Line | None = Field(None, description="The name under which a browser saves it.")


class Plane(Picture):
    array: Line | None = Field(None, description="Which array, if the file holds several.")
    axis: int | None = Field(
        None, ge=0, le=2, description="The axis that `index` counts along: a scan's rows, or else 0."
    )
    index: int | None = Field(None, ge=0, le=10**9, description="Which plane; by default the middle one.")


@router.post("/v1/files", status_code=201, openapi_extra=uploads.OPENAPI)
async def upload_file(
    service: Service,
    key: Submitter,
    options: Annotated[UploadOptions, Query()],
    request: Request,
    response: Response,
) -> File:
    """Store the body as a file. `contents` in the reply says what was found inside."""
    async with uploads.receive(request, service, key.name) as upload:
        name = uploads.base_name(options.name or upload.name)
        file = await intake.keep_upload(service, key, upload.path, name, options.expires_in)
    response.headers["Location"] = f"/v1/files/{file.id}"
    return file


@router.post("/v1/files/register", status_code=201)
async def register_file(service: Service, key: Submitter, scan: Registration, response: Response) -> File:
    """Use a file or a folder in one of the service's source folders, with no upload and no copy."""
    name = scan.name and uploads.base_name(scan.name)
    file = await intake.register(service, key, scan.path, name, scan.expires_in)
    response.headers["Location"] = f"/v1/files/{file.id}"
    return file


@router.get("/v1/usage")
def get_usage(service: Service, key: Reader) -> Usage:
    """The storage that you use, and your quota."""
    with service.database.reading() as connection:
        return Usage(used=used_bytes(connection, key.name), quota=service.store.settings.member_quota)


@router.get("/v1/files")
def list_files(service: Service, key: Reader, paging: Annotated[Paging, Query()]) -> Page[File]:
    """Your uploads and results, newest first."""
    return files.find(service.database, key, paging.cursor, paging.limit)


@router.get("/v1/files/{file_id}")
def get_file(service: Service, key: Reader, file_id: str) -> File:
    return files.get(service.database, key, file_id)


@downloads.route(router, "/v1/files/{file_id}/content")
async def download_file(
    service: Service,
    key: Reader,
    file_id: str,
    options: Annotated[Conversion, Query()],
    request: Request,
) -> Response:
    """The file's bytes. Supports `Range`, `If-Range` and `If-None-Match`."""
    return await _send(service, request, await service.look_up(files.get, key, file_id), options)


@router.post("/v1/files/{file_id}/links", status_code=201)
def create_link(service: Service, key: Reader, file_id: str, download: Download) -> Link:
    """An address at which a browser can download this one file with no key, for a few minutes."""
    file = files.get(service.database, key, file_id)
    _check(download)
    return links.create(service.database, key, file.id, download.model_dump())


@downloads.route(router, links.PATH + "{token}")
async def download_by_link(service: Service, token: str, request: Request) -> Response:
    """As the file's `content`. A link ends with the key that made it."""
    key, file_id, options = await service.look_up(links.follow, token)
    download = Download.model_validate(options)
    file = await service.look_up(files.get, key, file_id)
    reply = await _send(service, request, file, Conversion(format=download.format, array=download.array))
    if download.name and "Content-Disposition" in reply.headers:
        reply.headers["Content-Disposition"] = downloads.attachment(download.name)
    return reply


def _check(options: Conversion) -> None:
    if options.array and not options.format:
        raise ServiceError("invalid_input", "is needed to take one array out of a file", "format")


async def _send(service: Services, request: Request, file: File, options: Conversion) -> Response:
    _check(options)
    # A job's own files are as `convert` would write them. An upload's name proves nothing.
    if options.format is None or (
        file.job_id and not options.array and file.name.endswith(f".{options.format}")
    ):
        if file.source:
            return await downloads.send_registered(request, service, file)
        return await downloads.send_artifact(request, service, file.sha256, file.name)
    return await derived.send(service, request, file, "convert", options)


@downloads.route(router, "/v1/files/{file_id}/preview")
async def preview_file(
    service: Service, key: Reader, file_id: str, options: Annotated[Plane, Query()], request: Request
) -> Response:
    """One plane of the file's array: a sinogram of a recognised scan, a slice of a volume, or the image."""
    file = await service.look_up(files.get, key, file_id)
    if not options.array and (shape := cuts.volume_shape(file)):
        plane = await service.cuts.read(
            file.sha256, shape, options.axis or 0, options.index, options.max_side
        )
        return await downloads.send_plane(
            request, service, plane, options.format, PurePosixPath(file.name).stem
        )
    return await derived.send(service, request, file, "preview", options)


@router.delete("/v1/files/{file_id}", status_code=204)
def delete_file(service: Service, key: Submitter, file_id: str) -> None:
    """Refused while an unfinished job needs the file."""
    files.remove(service.database, files.get(service.database, key, file_id).id)
