"""What every request passes through: the key, the rate and size limits, errors, metrics and the log.

It is middleware, not a dependency, because FastAPI reads a JSON body before it runs any dependency.
"""

import asyncio
import logging
import math
import time
from contextlib import suppress

from fastapi import Response
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.http import problems
from app.services import Services
from store import keys, links
from store.errors import DATABASE_ERRORS, Failure, ServiceError, explain

MAX_JSON_BYTES = 8 * 2**20
_KEYED = ("/v1/", "/metrics")
_UPLOADS = ("/v1/files", "/v1/dictionaries")
_RESUMABLE = "/v1/uploads"
_KEY_SECONDS = 1
log = logging.getLogger(__name__)

TUS_VERSION = "1.0.0"


class RateLimit:
    """A token bucket for each key."""

    def __init__(self, per_second: float) -> None:
        self._rate = per_second
        self._burst = max(1, 2 * per_second)
        self._buckets: dict[str, tuple[float, float]] = {}

    def take(self, key_id: str) -> float:
        """0 if the request may pass; otherwise the seconds until one may."""
        now = time.monotonic()
        tokens, then = self._buckets.get(key_id, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._rate)
        self._buckets[key_id] = (tokens - 1 if tokens >= 1 else tokens, now)
        return max(0, (1 - tokens) / self._rate)


class _Transfer:
    """A body in either direction. It ends with its key, and one that comes in also when it falls silent."""

    def __init__(self, services: Services, key: keys.Key, receive: Receive, send: Send) -> None:
        self._services, self._key, self._receive, self._send = services, key, receive, send
        self._checked_at, self._is_coming = time.monotonic(), True

    async def receive(self) -> Message:
        if not self._is_coming:  # what is left to hear is that the client has gone
            return await self._receive()
        seconds = self._services.store.settings.silence_seconds
        try:
            async with asyncio.timeout(seconds):
                message = await self._receive()
        except TimeoutError:
            raise ServiceError(
                "timed_out", f"no more of the body came for {seconds:g} s; send it again, or resume it"
            ) from None
        self._is_coming = message.get("more_body", False)
        await self._check_key()
        return message

    async def send(self, message: Message) -> None:
        if message.get("more_body"):
            await self._check_key()
        await self._send(message)

    async def _check_key(self) -> None:
        if time.monotonic() - self._checked_at > _KEY_SECONDS:
            with suppress(*DATABASE_ERRORS):
                await self._services.look_up(keys.require_live, self._key)
            self._checked_at = time.monotonic()


class Gate:
    def __init__(self, app: ASGIApp, services: Services) -> None:
        self._app = app
        self._services = services
        self._rate_limit = RateLimit(services.store.settings.requests_per_second)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), None

        async def noting_status(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                MutableHeaders(scope=message)["X-Content-Type-Options"] = "nosniff"
                if _path(scope).startswith(_RESUMABLE):  # on refusals too
                    MutableHeaders(scope=message).update(
                        dict.fromkeys(("Tus-Resumable", "Tus-Version"), TUS_VERSION)
                    )
            await send(message)

        try:
            await self._admit(scope, receive, noting_status)
        except ClientDisconnect:
            pass
        except Exception as error:
            failure = explain(error)
            if failure.code == "internal":
                log.exception("unexpected error")
            if status is None:
                await problems.respond(failure)(scope, receive, noting_status)
            else:  # left unfinished, the reply breaks its connection, which is the only way left to say so
                log.warning("a reply was broken off, as %s", failure.detail)
        finally:
            self._record(scope, status, time.perf_counter() - began)
        return None

    async def _admit(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = _path(scope)
        if path.startswith(_KEYED):
            key = await self._authenticate(path, Headers(scope=scope))
            scope.setdefault("state", {})["key"] = key
            if wait := self._rate_limit.take(key.id):
                return await self._too_fast(wait)(scope, receive, send)
            transfer = _Transfer(self._services, key, receive, send)
            receive, send = transfer.receive, transfer.send
            is_upload = path in _UPLOADS or path.startswith(f"{_RESUMABLE}/")
            if scope["method"] in ("POST", "PATCH") and not is_upload:
                receive = await _as_json(scope, receive)
        return await self._app(scope, receive, send)

    async def _authenticate(self, path: str, headers: Headers) -> keys.Key:
        if path.startswith(links.PATH):  # the only route there sends the link's own file
            return (await self._services.look_up(links.follow, path.removeprefix(links.PATH)))[0]
        scheme, _, secret = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not secret.strip():
            raise ServiceError(
                "unauthenticated", "send your API key in the header `Authorization: Bearer KEY`"
            )
        return await self._services.look_up(keys.authenticate, secret.strip())

    def _too_fast(self, wait: float) -> Response:
        rate = self._services.store.settings.requests_per_second
        detail = f"this key is past {rate:g} requests a second; slow down, and follow jobs with `wait`"
        failure = Failure(code="too_many_requests", detail=detail)
        return problems.respond(failure, {"Retry-After": str(math.ceil(wait))})

    def _record(self, scope: Scope, status: int | None, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", None)
        status = status or 499  # the client left
        self._services.metrics.observe(
            scope["method"] if route else "other", route or "other", status, seconds
        )
        # Polling would drown the rest.
        if scope["method"] not in ("GET", "HEAD") or status >= 400:
            state = scope.get("state", {})
            about = {
                "member": state["key"].name if "key" in state else None,
                "job": state.get("job_id") or scope.get("path_params", {}).get("job_id"),
                "seconds": round(seconds, 3),
            }
            log.info("request", extra={"method": scope["method"], "route": route, "status": status, **about})


def _path(scope: Scope) -> str:
    return str(scope["path"].removeprefix(scope.get("root_path", "")))


async def _as_json(scope: Scope, receive: Receive) -> Receive:
    """Read a bounded body, and call it JSON whatever its label: `curl -d` calls it a form."""
    body = bytearray()
    async for chunk in Request(scope, receive).stream():
        body += chunk
        if len(body) > MAX_JSON_BYTES:
            raise ServiceError(
                "over_limit", f"the body is over {MAX_JSON_BYTES >> 20} MiB; upload arrays to /v1/files"
            )
    MutableHeaders(scope=scope)["Content-Type"] = "application/json"
    pending: list[Message] = [{"type": "http.request", "body": bytes(body)}]

    async def replay() -> Message:
        return pending.pop() if pending else await receive()

    return replay
