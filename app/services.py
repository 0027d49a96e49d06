"""What the routes work with, and the dependencies that hand it to them."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Request, Security
from fastapi.security import HTTPBearer
from starlette.concurrency import run_in_threadpool

from app.cuts import Cuts
from app.lanes import Lanes
from app.metrics import Metrics
from app.sandbox.inspector import Inspector
from app.watcher import Watcher
from store.errors import ServiceError
from store.keys import Key, Role
from store.limits import LimitSettings
from store.store import Store
from worker.publish import Publisher

Found = TypeVar("Found")


class Services:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.database = store.database
        self.limits = LimitSettings()
        self.publisher = Publisher(store.settings)
        self.inspector = Inspector(store.settings)
        self.previewer = Inspector(store.settings, "app.sandbox.previewing")  # it starts when first needed
        self.previewing: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)  # by member
        self.lanes = Lanes()
        self.finishing: dict[str, asyncio.Task[None]] = {}  # resumable uploads that are being stored
        self.cuts = Cuts(store, self.lanes)
        self.watcher = Watcher(store.database)
        self.metrics = Metrics(store.database)

    async def wake_workers(self, steps: int) -> None:
        self.lanes.waking.submit(self.publisher.wake, steps)

    async def look_up(self, query: Callable[..., Found], *arguments: Any) -> Found:
        """Read one row by its index. SQLite does that sooner than a thread takes to wake, and never waits."""
        if self.database.is_sqlite:
            return query(self.database, *arguments)
        return await run_in_threadpool(query, self.database, *arguments)


async def _services(request: Request) -> Services:
    services: Services = request.app.state.services
    return services


# The gate checks the key. This only tells OpenAPI about it.
_BEARER = HTTPBearer(scheme_name="key", auto_error=False)


def _with_role(role: Role) -> Any:
    async def member(request: Request, _: Annotated[object, Security(_BEARER)]) -> Key:
        key: Key = request.state.key
        if not key.has_role(role):
            raise ServiceError(
                "forbidden", f"this takes a key with the role {role}, and yours has {key.role}"
            )
        return key

    return Depends(member)


Service = Annotated[Services, Depends(_services)]
Reader = Annotated[Key, _with_role("read")]
Submitter = Annotated[Key, _with_role("submit")]
Admin = Annotated[Key, _with_role("admin")]
