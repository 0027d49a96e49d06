"""/health, /ready and /metrics"""

import asyncio
from collections.abc import Callable, Mapping

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field
from sqlalchemy import select

from app.services import Reader, Service, Services
from core.version import VERSION
from store import tables, workers
from store.errors import ServiceError, explain

router = APIRouter(tags=["status"])

PROBE_SECONDS = 4


class Status(BaseModel):
    version: str
    parts: list[str] = Field(description="The parts that were checked, all of which work.")


def _database(service: Services) -> None:
    with service.database.reading() as connection:
        connection.execute(select(tables.keys.c.id).limit(1))


def _artifacts(service: Services) -> None:
    service.store.artifacts.storage.check()


def _broker(service: Services) -> None:
    service.publisher.backlog()


def _workers(service: Services) -> None:
    if not workers.count_alive(service.database):
        raise ServiceError(
            "unavailable", "no worker can take work; start one with `tomolex worker`, or see its log"
        )


_TO_ACCEPT = {"database": _database, "artifacts": _artifacts}
_TO_RUN = {**_TO_ACCEPT, "broker": _broker, "workers": _workers}


async def _failure(service: Services, check: Callable[[Services], None]) -> str | None:
    """Whoever probes will not wait as long as a call may take."""
    seconds = min(PROBE_SECONDS, service.store.settings.call_seconds)
    try:
        await asyncio.wait_for(service.lanes.probing.run(check, service), seconds)
    except TimeoutError:
        return f"gave no answer within {seconds:g} s"
    except Exception as error:
        return explain(error).detail
    return None


async def _status(service: Services, checks: Mapping[str, Callable[[Services], None]]) -> Status:
    causes = await asyncio.gather(*(_failure(service, check) for check in checks.values()))
    failures = {part: cause for part, cause in zip(checks, causes, strict=True) if cause}
    if "database" in failures:  # it is what knows of the workers
        failures.pop("workers", None)
    if failures:
        raise ServiceError("unavailable", ". ".join(f"{part}: {cause}" for part, cause in failures.items()))
    return Status(version=VERSION, parts=list(checks))


@router.get("/health")
async def health(service: Service) -> Status:
    """200 when jobs can be accepted; otherwise 503, naming the part that fails. Needs no key."""
    return await _status(service, _TO_ACCEPT)


@router.get("/ready")
async def ready(service: Service) -> Status:
    """200 when jobs will also run; otherwise 503, naming the part that fails. Needs no key."""
    return await _status(service, _TO_RUN)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: Service, _: Reader) -> Response:
    """For Prometheus."""
    return Response(service.metrics.render(), media_type=CONTENT_TYPE_LATEST)
