"""Previews and conversions. They are cached, so that a download can go on in ranges of the same bytes."""

import hashlib
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

from fastapi import Request, Response
from pydantic import ValidationError

from app.sandbox.inspector import Task
from app.services import Services
from app.transfer import downloads
from core.formats import ZIP_ENDINGS
from store import files
from store.artifacts import LocalBytes, seal
from store.errors import ServiceError
from store.files import File
from store.sources import Listing


async def send(service: Services, request: Request, file: File, task: Task, options: Any) -> Response:
    if file.contents is None:
        raise ServiceError("invalid_input", f"{file.name!r} holds no array; download it as it is")
    entry = hashlib.sha256(f"{file.id} {task} {options.model_dump_json()}".encode()).hexdigest()[:32]
    name = f"{PurePosixPath(file.name).stem}.{ZIP_ENDINGS.get(options.format, options.format)}"
    if made := await service.lanes.sending.run(_cached, service, file, entry):
        with suppress(ServiceError):  # the copy was damaged, and is gone now
            return await downloads.send_local(request, service, made, name)
    lane = service.lanes.previewing if task == "preview" else service.lanes.converting
    made = await lane.run(_make, service, file, entry, task, vars(options))
    return await downloads.send_local(request, service, made, name)


def source_of(service: Services, file: File) -> LocalBytes | Listing:
    """Where on this machine the inspector finds the file."""
    artifacts = service.store.artifacts
    return files.listing(artifacts, file.sha256) if file.source else artifacts.local(file.sha256)


def _cached(service: Services, file: File, entry: str) -> LocalBytes | None:
    """An entry holds the checksums of the bytes, which are cached under their own hash."""
    store = service.store
    with suppress(FileNotFoundError, ValidationError):
        if path := store.scratch.cached(f"{entry}.json"):
            made = LocalBytes.model_validate_json(path.read_bytes())
            if file.source:
                store.sources.check(files.listing(store.artifacts, file.sha256))
            return made if store.scratch.cached(made.sha256) == made.path else None
    return None


def _make(service: Services, file: File, entry: str, task: Task, options: dict[str, Any]) -> LocalBytes:
    if made := _cached(service, file, entry):  # by a request that was ahead in the queue
        return made
    store, source = service.store, source_of(service, file)
    with store.scratch.folder() as folder:
        service.inspector.ask(task, source, name=file.name, target=folder / "made", **options)
        sealed = seal(folder / "made")
        path = (folder / "made").replace(store.scratch.cache / sealed.sha256)
        made = LocalBytes(**sealed.model_dump(), path=path, is_copy=True)
        (folder / "entry").write_text(made.model_dump_json())
        (folder / "entry").replace(store.scratch.cache / f"{entry}.json")
    return made
