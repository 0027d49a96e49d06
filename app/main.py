"""The FastAPI application, and the server that runs it."""

import asyncio
import gc
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from types import FrameType
from typing import Any

import uvicorn
from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.concurrency import run_in_threadpool

from app.http import problems
from app.http.gate import Gate
from app.routers import dictionaries, files, jobs, keys, previews, status, uploads
from app.services import Services
from app.web import add_page
from core.version import VERSION
from store import housekeeping
from store.errors import DATABASE_ERRORS
from store.settings import Settings
from store.store import Store

DESCRIPTION = """CT reconstruction with learned tensor dictionaries.

Upload a file, submit a job that names it, wait for the job, and download the files of its result.
Send your key as `Authorization: Bearer KEY`."""


def create_app(store: Store) -> FastAPI:
    services = Services(store)

    async def keep_tidy() -> None:
        while True:
            with suppress(OSError, *DATABASE_ERRORS):
                await run_in_threadpool(housekeeping.tidy_machine, store)
            await asyncio.sleep(housekeeping.interval(store))

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        tidying = asyncio.create_task(keep_tidy())
        with services.inspector, closing(services.previewer):
            yield
            services.lanes.close()
        tidying.cancel()

    app = FastAPIOffline(
        title="Tomolex",
        version=VERSION,
        description=DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.services = services
    app.add_middleware(Gate, services=services)
    problems.handle_framework_errors(app)
    for module in (jobs, previews, files, uploads, dictionaries, keys, status):
        app.include_router(module.router)
    add_page(app)

    def openapi() -> dict[str, Any]:
        schema = FastAPI.openapi(app)
        problems.document_problems(schema)
        return schema

    app.openapi = openapi  # type: ignore[method-assign]
    return app


def run_api(settings: Settings, listener: socket.socket) -> None:
    """Serve until SIGTERM or Ctrl-C."""
    with Store(settings) as store:
        app = create_app(store)

        class Server(uvicorn.Server):
            def handle_exit(self, sig: int, frame: FrameType | None) -> None:
                app.state.services.watcher.closing = True  # ends the long polls and the event streams
                super().handle_exit(sig, frame)

        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            ws="none",
            timeout_graceful_shutdown=4,
            timeout_keep_alive=75,
        )
        gc.freeze()  # or each full collection walks every imported module, and stalls all requests
        Server(config).run([listener])
