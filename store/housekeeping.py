"""Removing what has expired, and the artifacts and scratch files that nothing needs."""

import logging
import shutil
from contextlib import suppress
from pathlib import Path

from sqlalchemy import select

from store import files, tables, uploads
from store.artifacts.folder import Folder
from store.database import Now
from store.errors import ServiceError
from store.jobs import lifecycle
from store.store import Store

log = logging.getLogger(__name__)


def interval(store: Store) -> float:
    """Seconds between two rounds."""
    return min(60, store.settings.collect_seconds)


def tidy_machine(store: Store) -> None:
    store.scratch.tidy()
    store.scratch.evict(_grace(store, store.scratch.cache))
    uploads.tidy(store)


def tidy_store(store: Store) -> None:
    for table, remove in ((tables.jobs, lifecycle.remove), (tables.files, files.remove)):
        with store.database.reading() as connection:
            expired = connection.scalars(select(table.c.id).where(table.c.expires_at < Now())).all()
        for expired_id in expired:
            with suppress(ServiceError):  # a job needs it; it goes in a later round
                remove(store.database, expired_id)
    storage = store.artifacts.storage
    grace = _grace(store, storage.root) if isinstance(storage, Folder) else store.settings.collect_seconds
    lifecycle.free_scratch(store.database, grace)
    if collected := store.artifacts.collect(grace):
        log.info("collected %d artifacts", collected)


def _grace(store: Store, folder: Path) -> float:
    """How long unused bytes stay. Whoever deletes from a full disk should not wait an hour for room."""
    usage = shutil.disk_usage(folder)
    return interval(store) if usage.free < usage.total / 10 else store.settings.collect_seconds
