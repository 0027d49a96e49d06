"""Sending stored bytes in constant memory, with ranges and ETags."""

import hashlib
import io
import re
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from itertools import chain
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse

from app.http import problems
from app.services import Services
from core.arrays import Array
from store.artifacts import DamagedError, LocalBytes
from store.artifacts.checksums import Read
from store.artifacts.folder import read_range
from store.errors import Failure, ServiceError
from store.files import File, listing

# Up to this size, damage is found before the reply begins. Beyond, it breaks the reply off just before it.
VERIFY_FIRST = 64 * 2**20
_IN_MEMORY = 2**21
# Only types that a browser cannot run, since the name is the uploader's choice.
_TYPES = {
    ".png": "image/png",
    ".tif": "image/tiff",
    ".tiff": "image/tiff",
    ".json": "application/json",
    ".csv": "text/csv",
}
Handler = Callable[..., Awaitable[Response]]
_BYTES: dict[str, Any] = {"*/*": {}}
RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {"description": "The bytes.", "content": _BYTES},
    206: {"description": "The bytes in `Range`.", "content": _BYTES},
    304: {"description": "`If-None-Match` holds the current ETag."},
}


def route(router: APIRouter, path: str) -> Callable[[Handler], Handler]:
    """A download answers HEAD too."""

    def add(handler: Handler) -> Handler:
        router.get(path, response_class=Response, responses=RESPONSES)(handler)
        router.head(path, include_in_schema=False)(handler)
        return handler

    return add


async def send_artifact(request: Request, service: Services, sha256: str, name: str) -> Response:
    def send() -> Response:
        artifact = service.store.artifacts.find(sha256)
        read = partial(service.store.artifacts.read, artifact)
        return _send(request, service, read, artifact.size, sha256, name)

    return await service.lanes.sending.run(send)


async def send_local(request: Request, service: Services, local: LocalBytes, name: str) -> Response:
    def read(start: int, stop: int) -> Iterator[bytes]:
        try:
            yield from local.read(partial(read_range, local.path), start, stop)
        except DamagedError:
            raise local.lost() from None

    return await service.lanes.sending.run(_send, request, service, read, local.size, local.sha256, name)


async def send_registered(request: Request, service: Services, file: File) -> Response:
    def send() -> Response:
        found = listing(service.store.artifacts, file.sha256)
        if found.is_folder:
            raise ServiceError("invalid_input", "is needed to download from a registered folder", "format")
        service.store.sources.check(found)
        read = partial(service.store.sources.read, found.entries[0])
        return _send(request, service, read, file.size, file.sha256, file.name)

    return await service.lanes.sending.run(send)


async def send_plane(request: Request, service: Services, plane: Array, format: str, stem: str) -> Response:
    def send() -> Response:
        if format == "png":
            from core.figures import preview_png  # slow to import

            content = preview_png(plane)
        else:
            np.save(buffer := io.BytesIO(), np.ascontiguousarray(plane, "<f4"))
            content = buffer.getvalue()
        version, name = hashlib.sha256(content).hexdigest(), f"{stem}.{format}"
        return _send(
            request, service, lambda start, stop: iter([content[start:stop]]), len(content), version, name
        )

    return await service.lanes.sending.run(send)


def attachment(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9@._-]", "_", name)
    return f"attachment; filename=\"{plain}\"; filename*=UTF-8''{quote(name, safe='')}"


def _send(request: Request, service: Services, read: Read, size: int, version: str, name: str) -> Response:
    etag = f'"{version}"'
    headers = {"ETag": etag, "Accept-Ranges": "bytes", "Cache-Control": "private, no-cache"}
    if etag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    wanted = (
        _range(request.headers.get("range", ""), size)
        if request.headers.get("if-range", etag) == etag
        else None
    )
    start, stop = wanted or (0, size)
    if wanted and start >= stop:
        failure = Failure(code="bad_range", detail=f"Range: the file has only {size} bytes", field="Range")
        return problems.respond(failure, {"Content-Range": f"bytes */{size}"})
    if wanted:
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
    headers["Content-Disposition"] = attachment(name)
    headers["Content-Length"] = str(stop - start)
    status = 206 if wanted else 200
    kind = _TYPES.get(PurePosixPath(name).suffix.lower(), "application/octet-stream")
    if request.method == "HEAD":
        return Response(None, status, headers, kind)
    if stop - start <= _IN_MEMORY:
        return Response(b"".join(read(start, stop)), status, headers, kind)
    if stop - start <= VERIFY_FIRST:
        deque(read(start, stop), 0)
    blocks = read(start, stop)
    first = next(blocks)  # while a failure can still be a problem document
    return StreamingResponse(service.lanes.sending.each(chain([first], blocks)), status, headers, kind)


def _range(header: str, size: int) -> tuple[int, int] | None:
    """Start and stop of a single range. HTTP lets a server answer any other kind with the whole."""
    if not (match := re.fullmatch(r"bytes=([0-9]{0,18})-([0-9]{0,18})", header.strip())):
        return None
    first, last = match.groups()
    if not first:
        return (max(0, size - int(last)), size) if last else None
    if last and int(last) < int(first):
        return None
    return int(first), min(int(last) + 1, size) if last else size
