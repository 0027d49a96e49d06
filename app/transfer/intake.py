"""From bytes that have arrived, or a path in a source folder, to a member's file."""

import asyncio
from collections.abc import Callable
from functools import partial
from pathlib import Path

from sqlalchemy import Connection

from app.services import Services
from store import files, members, uploads
from store.errors import ServiceError
from store.files import File, NewFile
from store.keys import Key
from store.uploads import Upload

Add = Callable[[Connection, NewFile], File]


async def keep_upload(service: Services, key: Key, path: Path, name: str, expires_in: float | None) -> File:
    def add(connection: Connection, new: NewFile) -> File:
        members.require_quota(connection, key.name, new.size, service.store.settings.member_quota)
        return files.add(connection, key.name, new, expires_in=expires_in)

    return await _keep(service, path, name, add)


async def finish(service: Services, upload: Upload) -> None:
    """Make a file of a whole resumable upload. It goes on if the client leaves, and a retry joins it."""
    if not (task := service.finishing.get(upload.id)):
        task = service.finishing[upload.id] = asyncio.create_task(_finish(service, upload))
        task.add_done_callback(lambda _: service.finishing.pop(upload.id))
    await asyncio.shield(task)


async def _finish(service: Services, upload: Upload) -> None:
    def add(connection: Connection, new: NewFile) -> File:
        if not uploads.close(connection, upload.id):
            raise uploads.missing(upload.id)
        return files.add(connection, upload.owner, new, expires_in=upload.expires_in, file_id=upload.id)

    remove = partial(service.lanes.storing.run, uploads.remove, service.store, upload.id)
    try:
        await _keep(service, uploads.folder(service.store) / upload.id, upload.name, add)
    except FileNotFoundError:
        raise uploads.missing(upload.id) from None
    except ServiceError as error:
        # Whatever an admin can mend leaves it in place, so that it need not be sent again.
        if error.failure.code == "invalid_input":
            await remove()
        raise
    await remove()


async def register(
    service: Services, key: Key, path: str, name: str | None, expires_in: float | None
) -> File:
    store, lanes = service.store, service.lanes
    listing = await lanes.storing.run(store.sources.survey, path, service.limits.max_entries)
    # A link's own name says what it is, as its ending may be all that tells the format.
    name = name or (listing.path.name if listing.is_folder else Path(path).name)
    contents = await lanes.describing.run(partial(service.inspector.ask, "describe", listing, name=name))

    def keep() -> File:
        with store.scratch.folder() as folder, store.artifacts.ledger.holder() as holder:
            (folder / "listing").write_text(listing.model_dump_json(), encoding="utf-8")
            sha256 = store.artifacts.put(folder / "listing", holder).sha256
            new = NewFile(
                sha256=sha256, size=listing.size, name=name, contents=contents, source=str(listing.path)
            )
            with service.database.writing() as connection:
                return files.add(connection, key.name, new, expires_in=expires_in)

    return await lanes.storing.run(keep)


async def _keep(service: Services, path: Path, name: str, add: Add) -> File:
    artifacts = service.store.artifacts
    contents = await service.lanes.describing.run(partial(service.inspector.ask, "describe", path, name=name))

    def keep() -> File:
        with artifacts.ledger.holder() as holder:
            new = NewFile(**vars(artifacts.put(path, holder)), name=name, contents=contents)
            with service.database.writing() as connection:
                return add(connection, new)

    return await service.lanes.storing.run(keep)
