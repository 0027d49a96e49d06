"""Receiving a raw or multipart body into a file, in constant memory."""

import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from fastapi import Request
from pydantic import ByteSize
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from app.services import Services
from store import members
from store.errors import ServiceError
from store.scratch import require_space

BLOCK = 2**20
_BINARY = {"type": "string", "format": "binary"}
_FORM = {"type": "object", "properties": {"file": _BINARY}, "required": ["file"]}
OPENAPI = {
    "requestBody": {
        "required": True,
        "content": {
            "application/octet-stream": {"schema": _BINARY},
            "multipart/form-data": {"schema": _FORM},
        },
    }
}


@dataclass
class Upload:
    path: Path
    name: str = "upload"
    size: int = 0


def base_name(name: str) -> str:
    """The last part of a path from any system, without control characters."""
    return re.sub(r"[\x00-\x1f\x7f]", "_", re.split(r"[/\\]", name)[-1])[-255:] or "upload"


@asynccontextmanager
async def receive(request: Request, service: Services, member: str) -> AsyncIterator[Upload]:
    """The body as a scratch file, which is gone after the block however that ends."""
    store = service.store
    limit = store.settings.max_file_size
    declared = int(request.headers.get("content-length", 0))
    require_size(declared, limit)

    def require_quota(size: int) -> None:
        with store.database.writing() as connection:
            members.require_quota(connection, member, size, store.settings.member_quota)

    if store.settings.member_quota:
        await service.lanes.receiving.run(require_quota, declared)
    with store.scratch.folder() as folder:
        require_space(folder, declared)
        upload, block = Upload(folder / "upload"), bytearray()

        def write() -> None:
            require_space(folder, len(block))
            if store.settings.member_quota and not declared:
                require_quota(upload.size)
            with upload.path.open("ab") as target:
                target.write(block)
            block.clear()

        async for chunk in _file_bytes(request, upload):
            upload.size += len(chunk)
            require_size(upload.size, limit)
            block += chunk
            if len(block) >= BLOCK:
                await service.lanes.receiving.run(write)
        if not upload.size:
            raise ServiceError(
                "invalid_input", "the file is empty; send its bytes, as curl --data-binary @FILE"
            )
        await service.lanes.receiving.run(write)
        yield upload


def require_size(size: int, limit: ByteSize) -> None:
    if size > limit:
        raise ServiceError(
            "over_limit",
            f"the upload has at least {size:,} bytes, and the limit is {limit:,}; "
            "send a part of it, or raise TOMOLEX_MAX_FILE_SIZE",
        )


async def _file_bytes(request: Request, upload: Upload) -> AsyncIterator[bytes]:
    kind, options = parse_options_header(request.headers.get("content-type"))
    if kind.lower() != b"multipart/form-data":
        async for chunk in request.stream():
            yield chunk
        return
    try:
        form = _Form(options.get(b"boundary", b""))
        async for chunk in request.stream():
            yield form.feed(chunk)
    except FormParserError as error:
        raise ServiceError("bad_request", f"the multipart body is malformed: {error}") from None
    if not form.ended or form.name is None:
        raise ServiceError(
            "bad_request", "the multipart body holds no whole file; send it as curl -F file=@FILE"
        )
    upload.name = base_name(form.name)


class _Form:
    """Picks the one file out of a multipart stream."""

    def __init__(self, boundary: bytes) -> None:
        self.name: str | None = None
        self.ended = False
        self._data = bytearray()
        self._header = bytearray()
        self._disposition: dict[bytes, bytes] = {}
        self._parser = MultipartParser(
            boundary,
            {
                "on_header_field": self._on_header,
                "on_header_value": self._on_header,
                "on_header_end": self._on_header_end,
                "on_headers_finished": self._on_headers_finished,
                "on_part_data": lambda data, start, end: self._data.extend(data[start:end]),
                "on_end": lambda: setattr(self, "ended", True),
            },
        )

    def feed(self, chunk: bytes) -> bytes:
        self._data.clear()
        self._parser.write(chunk)
        return bytes(self._data)

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]
        if len(self._header) > 8192:
            raise FormParserError("a header is too long")

    def _on_header_end(self) -> None:
        if self._header.lower().startswith(b"content-disposition"):
            self._disposition = parse_options_header(bytes(self._header[len("content-disposition") :]))[1]
        self._header.clear()

    def _on_headers_finished(self) -> None:
        if self.name is not None:
            raise ServiceError(
                "invalid_input", "the form has several parts; send one file, and options in the query string"
            )
        self.name = self._disposition.get(b"filename", b"").decode(errors="replace")
