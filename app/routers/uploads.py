"""/v1/uploads: tus 1.0.0, with its extensions for creation, expiration and termination."""

import base64
from contextlib import suppress
from datetime import UTC
from email.utils import format_datetime
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, Request, Response
from pydantic import AliasChoices, ConfigDict, Field, ValidationError

from app.http.gate import TUS_VERSION
from app.services import Reader, Service, Services, Submitter
from app.transfer import intake
from app.transfer.uploads import BLOCK, base_name, require_size
from core.details import Lifetime
from core.options import Options
from core.text import Line
from store import files, uploads
from store.errors import ServiceError, explain_fields
from store.keys import Key
from store.records import Page
from store.uploads import NewUpload, Upload

router = APIRouter(tags=["uploads"])

_TYPE = "application/offset+octet-stream"
_BODY = {"requestBody": {"content": {_TYPE: {"schema": {"type": "string", "format": "binary"}}}}}
_MOST = 2**62


def _require_version(
    version: Annotated[str, Header(alias="Tus-Resumable", description=TUS_VERSION)] = "",
) -> None:
    if version != TUS_VERSION:
        raise ServiceError("unsupported_version", f"should be {TUS_VERSION}", "Tus-Resumable")


_TUS: dict[str, Any] = {"dependencies": [Depends(_require_version)], "response_class": Response}


class _Metadata(Options):
    model_config = ConfigDict(extra="ignore")  # stock clients add their own

    filename: Line = Field("upload", validation_alias=AliasChoices("filename", "name"))
    expires_in: Lifetime | None = None
    fingerprint: Line | None = None


@router.options("/v1/uploads", status_code=204)
def describe_uploads(service: Service, _: Reader) -> Response:
    """The protocol's version and extensions, and the largest size."""
    largest = str(int(service.store.settings.max_file_size))
    headers = {"Tus-Extension": "creation,expiration,termination", "Tus-Max-Size": largest}
    return Response(status_code=204, headers=headers)


@router.get("/v1/uploads")
def list_uploads(service: Service, key: Reader) -> Page[Upload]:
    """Your unfinished uploads, newest first."""
    return Page(items=uploads.find(service.store, key), next_cursor=None)


@router.post("/v1/uploads", status_code=201, **_TUS)
async def begin_upload(
    service: Service,
    key: Submitter,
    size: Annotated[int, Header(alias="Upload-Length", ge=1, le=_MOST, description="Bytes in all.")],
    metadata: Annotated[
        str,
        Header(
            alias="Upload-Metadata",
            pattern=r"^[ -~]{0,4096}$",
            description="`filename`, and optionally `expires_in` and `fingerprint`, each in Base64.",
        ),
    ] = "",
) -> Response:
    """Begin an upload at `Location`. With the fingerprint of one that is unfinished, that one is returned."""
    require_size(size, service.store.settings.max_file_size)
    given = _parse(metadata)
    new = NewUpload(
        name=base_name(given.filename),
        size=size,
        fingerprint=given.fingerprint,
        tus_metadata=metadata,
        expires_in=given.expires_in,
    )
    upload = await service.lanes.receiving.run(uploads.begin, service.store, key.name, new)
    return Response(status_code=201, headers={"Location": f"/v1/uploads/{upload.id}", **_state(upload)})


@router.head("/v1/uploads/{upload_id}", **_TUS)
async def get_upload(service: Service, key: Reader, upload_id: str) -> Response:
    """`Upload-Offset` says how much has arrived. It equals `Upload-Length` once the file is stored."""
    return Response(headers=await service.lanes.receiving.run(_current_state, service, key, upload_id))


@router.patch("/v1/uploads/{upload_id}", status_code=204, openapi_extra=_BODY, **_TUS)
async def continue_upload(
    service: Service,
    key: Submitter,
    upload_id: str,
    offset: Annotated[int, Header(alias="Upload-Offset", ge=0, le=_MOST, description="Where these go.")],
    request: Request,
) -> Response:
    """Add bytes. After the last, the reply waits until the file is stored, under the upload's own id."""
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != _TYPE:
        raise ServiceError("unsupported_type", f"should be {_TYPE}", "Content-Type")
    lane = service.lanes.receiving
    if upload := await lane.run(uploads.get, service.store, key, upload_id):
        if offset != upload.offset:
            raise uploads.wrong_offset(upload.offset)
        _require_within(upload, offset + int(request.headers.get("content-length", 0)))
        if await _receive(service, request, upload) == upload.size:
            try:
                await intake.finish(service, upload)
            except ServiceError as error:
                if error.failure.code != "not_found":  # another process may have stored it
                    raise
    state = await lane.run(_current_state, service, key, upload_id)
    if not upload and offset != (size := int(state["Upload-Length"])):
        raise uploads.wrong_offset(size)
    return Response(status_code=204, headers=state)


@router.delete("/v1/uploads/{upload_id}", status_code=204, **_TUS)
def delete_upload(service: Service, key: Submitter, upload_id: str) -> Response:
    """Give up an unfinished upload."""
    if upload_id not in {upload.id for upload in uploads.find(service.store, key)}:
        raise uploads.missing(upload_id)
    uploads.remove(service.store, upload_id)
    return Response(status_code=204)


async def _receive(service: Services, request: Request, upload: Upload) -> int:
    """Add the body, or as much of it as arrives. Returns the offset after it."""
    lane, offset, block = service.lanes.receiving, upload.offset, bytearray()

    async def write() -> None:
        nonlocal offset
        piece = bytes(block)
        block.clear()
        await lane.run(uploads.append, service.store, upload, offset, piece)
        offset += len(piece)

    await lane.run(uploads.keep_alive, service.store, upload)
    try:
        async for chunk in request.stream():
            _require_within(upload, offset + len(block) + len(chunk))
            block += chunk
            if len(block) >= BLOCK:
                await write()
    finally:
        if block:
            await write()
        await lane.run(uploads.keep_alive, service.store, upload)
    return offset


def _require_within(upload: Upload, end: int) -> None:
    if end > upload.size:
        raise ServiceError("over_limit", f"the body goes past the upload's length of {upload.size:,} bytes")


def _current_state(service: Services, key: Key, upload_id: str) -> dict[str, str]:
    if upload := uploads.get(service.store, key, upload_id):
        return _state(upload)
    with suppress(ServiceError):
        size = str(files.get(service.database, key, upload_id).size)
        return {"Upload-Offset": size, "Upload-Length": size, "Cache-Control": "no-store"}
    raise uploads.missing(upload_id)


def _state(upload: Upload) -> dict[str, str]:
    return {
        "Upload-Offset": str(upload.offset),
        "Upload-Length": str(upload.size),
        "Upload-Expires": format_datetime(upload.expires_at.astimezone(UTC), usegmt=True),
        "Cache-Control": "no-store",
    } | ({"Upload-Metadata": upload.tus_metadata} if upload.tus_metadata else {})


def _parse(metadata: str) -> _Metadata:
    pairs = [pair.strip().partition(" ") for pair in metadata.split(",")]
    try:
        given = {name: base64.b64decode(value.strip(), validate=True) for name, _, value in pairs if value}
    except ValueError:
        raise ServiceError(
            "bad_request",
            "should be names and Base64 values, as in `filename c2Nhbi5oNQ==`",
            "Upload-Metadata",
        ) from None
    texts = {name: value.decode(errors="replace") for name, value in given.items()}
    try:
        return _Metadata.model_validate(texts)
    except ValidationError as error:
        raise ServiceError.of(explain_fields(error.errors(), texts)) from None
