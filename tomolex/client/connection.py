"""HTTP requests that are repeated where that is safe, and fail as `TomolexError`."""

import random
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO, Any
from urllib.parse import quote

import httpx

from tomolex.arguments import Document
from tomolex.bars import Callback
from tomolex.errors import TomolexError, invalid

PASSING = (429, 502, 503, 504)
_UNSENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
# An address that has never answered is more likely mistyped than restarting.
_FIRST_CONTACT_SECONDS = 2
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def route(*parts: str) -> str:
    """The path of /v1/part/part, where no part can add a query or a level."""
    if any(part.strip(".") == "" for part in parts):
        raise invalid("a name or an id is empty")
    return "/v1/" + "/".join(quote(part, safe="@") for part in parts)


class Connection:
    def __init__(self, url: str, key: str, retry_for: float) -> None:
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        try:
            address = httpx.URL(self.url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise invalid(f"{url!r} is no address; give one such as http://ct.example.org:8000", "url")
        if not (key.isascii() and key.isprintable()):
            raise TomolexError(
                "the API key holds characters that no key has; copy it again", "unauthenticated"
            )
        self._retry_for, self._has_answered = retry_for, False
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"},
            # The reply to a large upload or conversion waits until the service has read all of the file.
            timeout=httpx.Timeout(120, connect=10, read=3600),
            trust_env=address.host not in _LOOPBACK,  # a lab's proxy cannot reach this machine's loopback
        )

    def close(self) -> None:
        self._http.close()

    def call(self, method: str, path: str, **options: Any) -> Any:
        """The JSON of the reply to `request`."""
        return self._document(self.request(method, path, **options))

    def request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, Any] | None = None,
        json: Any = None,
        body: Callable[[], Iterable[bytes]] | None = None,
        headers: Mapping[str, str] | None = None,
        repeatable: bool = True,
        is_slow: bool = False,
    ) -> httpx.Response:
        """A successful reply. What is not `repeatable` is sent again only if it surely had no effect."""
        query = {name: value for name, value in (params or {}).items() if value is not None}
        timeout = self._http.timeout if body or is_slow else httpx.Timeout(120, connect=10)
        patience = Patience(self)
        while True:
            try:
                content = body() if body else None
                reply = self._http.request(
                    method,
                    path,
                    params=query or None,
                    json=json,
                    content=content,
                    headers=headers,
                    timeout=timeout,
                )
            except httpx.TransportError as error:
                patience.pause(self.unreachable(error), repeatable or isinstance(error, _UNSENT))
                continue
            self._has_answered = True
            if reply.is_success:
                return reply
            passes = reply.status_code in ((408, *PASSING) if repeatable else (408, 429))
            patience.pause(self.refusal(reply), passes, reply)

    def attempt(
        self, method: str, path: str, headers: Mapping[str, str], body: Iterable[bytes] | None = None
    ) -> httpx.Response:
        """One try, whatever comes of it."""
        timeout = self._http.timeout if body else httpx.Timeout(120, connect=10)
        return self._http.request(method, path, headers=headers, content=body, timeout=timeout)

    def pages(self, path: str, params: Mapping[str, Any]) -> Iterator[Document]:
        """Every item of a list. Each page is fetched when it is reached."""
        cursor = None
        while True:
            page = self.call("GET", path, params={**params, "cursor": cursor})
            yield from page["items"]
            if not (cursor := page["next_cursor"]):
                return

    def download(self, path: str, params: Mapping[str, str], target: IO[bytes], progress: Callback) -> None:
        """Write the reply to `target`. A broken transfer goes on where it stopped."""
        patience, etag, furthest = Patience(self), None, 0
        while True:
            headers = {"Accept-Encoding": "identity"}
            if etag and target.tell():
                headers |= {"Range": f"bytes={target.tell()}-", "If-Range": etag}
            try:
                with self._http.stream("GET", path, params=params, headers=headers) as reply:
                    self._has_answered = True
                    if not reply.is_success:
                        reply.read()
                        patience.pause(self.refusal(reply), reply.status_code in PASSING, reply)
                        continue
                    etag = reply.headers.get("etag")
                    if reply.status_code != 206:
                        target.seek(0)
                        target.truncate()
                    size = target.tell() + int(reply.headers.get("content-length", 0))
                    for block in reply.iter_bytes():
                        target.write(block)
                        progress(target.tell() / max(size, target.tell()), "")
                    return
            except httpx.TransportError as error:
                if target.tell() > furthest:
                    patience, furthest = Patience(self), target.tell()
                patience.pause(self.unreachable(error), True)

    def seconds_to_retry(self) -> float:
        return self._retry_for if self._has_answered else min(self._retry_for, _FIRST_CONTACT_SECONDS)

    def _document(self, reply: httpx.Response) -> Any:
        try:
            return reply.json() if reply.content else None
        except ValueError:
            raise self._stranger(reply) from None

    def refusal(self, reply: httpx.Response) -> TomolexError:
        if not reply.headers.get("content-type", "").startswith("application/problem+json"):
            return self._stranger(reply)
        if reply.request.method == "HEAD":  # its reply has no body
            return TomolexError(f"{self.url} answered {reply.status_code}; try again", "unavailable")
        problem = self._document(reply)
        if "code" not in problem:
            return self._stranger(reply)
        return TomolexError(problem["detail"], problem["code"], problem.get("field"))

    def _stranger(self, reply: httpx.Response) -> TomolexError:
        moved = f", towards {reply.headers['location']}" if reply.has_redirect_location else ""
        return TomolexError(
            f"{self.url} answered {reply.status_code} {reply.reason_phrase}{moved}, but not as Tomolex does; "
            "check the address, and any proxy on the way",
            "unreachable",
        )

    def unreachable(self, error: httpx.TransportError) -> TomolexError:
        return TomolexError(
            f"no answer from {self.url} ({error or type(error).__name__}); "
            "start the service with `tomolex serve`, or give its address in TOMOLEX_URL",
            "unreachable",
        )


class Patience:
    """The pauses between the attempts at one request, which grow until its time is up."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._delay = connection, 0.1
        self._first_failure: float | None = None

    def pause(self, error: TomolexError, may_pass: bool, reply: httpx.Response | None = None) -> None:
        """Wait for the next attempt, or raise `error` if there is to be none."""
        self._first_failure = self._first_failure or time.monotonic()
        left = self._first_failure + self._connection.seconds_to_retry() - time.monotonic()
        asked = reply.headers.get("retry-after", "") if reply is not None else ""
        seconds = int(asked) if asked.isdecimal() else self._delay * random.uniform(0.5, 1)
        if not may_pass or seconds >= left:
            raise error from None
        time.sleep(seconds)
        self._delay = min(2 * self._delay, 5)
