"""Waiting for jobs to move. Two queries serve all who wait, and a wait ends with its key."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress

from starlette.concurrency import run_in_threadpool

from store import keys
from store.database import Database
from store.errors import DATABASE_ERRORS
from store.jobs import queries
from store.jobs.models import JobSummary, State
from store.tables import UNFINISHED

Position = tuple[State, float, str]
# Looks are frequent just after a wait begins, since many jobs are short, and then slow down.
QUICKEST, SLOWEST = 0.01, 0.1


class Watcher:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._waits: dict[asyncio.Event, tuple[str, str, Callable[[Position], bool]]] = {}
        self._looking: asyncio.Task[None] | None = None
        self._pause = QUICKEST
        self.closing = False

    async def until_ended(self, job: JobSummary, key: keys.Key, seconds: float) -> None:
        await self._wait(job.id, key, lambda position: position[0] not in UNFINISHED, seconds)

    async def until_moved(self, job: JobSummary, key: keys.Key, seconds: float) -> None:
        await self._wait(
            job.id, key, lambda position: position != (job.state, job.progress, job.stage), seconds
        )

    async def _wait(
        self, job_id: str, key: keys.Key, is_over: Callable[[Position], bool], seconds: float
    ) -> None:
        over = asyncio.Event()
        self._waits[over] = (job_id, key.id, is_over)
        self._pause = QUICKEST
        if not self._looking or self._looking.done():
            self._looking = asyncio.create_task(self._look())
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(over.wait(), seconds)
        finally:
            del self._waits[over]

    def _ask(self, job_ids: set[str], key_ids: set[str]) -> tuple[Mapping[str, Position], set[str]]:
        return queries.positions(self._database, job_ids), keys.live(self._database, key_ids)

    async def _look(self) -> None:
        while self._waits:
            waits = dict(self._waits)
            with suppress(*DATABASE_ERRORS):
                job_ids, key_ids = {wait[0] for wait in waits.values()}, {wait[1] for wait in waits.values()}
                positions, live = (
                    ({}, set()) if self.closing else await run_in_threadpool(self._ask, job_ids, key_ids)
                )
                for over, (job_id, key_id, is_over) in waits.items():
                    if key_id not in live or job_id not in positions or is_over(positions[job_id]):
                        over.set()
            await asyncio.sleep(self._pause)
            self._pause = min(SLOWEST, self._pause * 1.05)
