"""Artifacts in an S3 bucket. The endpoint and the credentials come from the usual AWS_ variables."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from obstore.exceptions import BaseError, PermissionDeniedError, UnauthenticatedError
from obstore.store import S3Store

from store.errors import ServiceError

if TYPE_CHECKING:
    from obstore.store import ClientConfig, RetryConfig

PART = 8 * 2**20
MAX_PARTS = 10_000
_CALLS_FOR_A_PART = 8
_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_METADATA_ENDPOINT",
)
log = logging.getLogger(__name__)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except BaseError as error:
        log.warning("S3 failed: %s", str(error).partition("\n")[0])
        refused = isinstance(error, PermissionDeniedError | UnauthenticatedError)
        cause = "refuses our credentials" if refused else "does not answer, or refuses the request"
        raise ServiceError("unavailable", f"the artifact store {cause}; the log has the details") from error


class Bucket:
    def __init__(self, url: str, seconds: float) -> None:
        # Left to itself, the library asks the cloud's metadata address, which elsewhere is a long silence.
        if not any(map(os.environ.get, _CREDENTIALS)):
            raise ServiceError(
                "invalid_input",
                "S3 needs credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
                "TOMOLEX_ARTIFACTS_URL",
            )
        plain = os.environ.get("AWS_ENDPOINT_URL", "").startswith("http://")
        call, part = timedelta(seconds=seconds), timedelta(seconds=_CALLS_FOR_A_PART * seconds)
        retries: RetryConfig = {"max_retries": 3, "retry_timeout": min(call, timedelta(seconds=10))}
        # The library counts the sending of a body as silence, so writing has only the longer limit.
        limits: ClientConfig = {"allow_http": plain, "connect_timeout": call, "timeout": part}
        self._writer = S3Store.from_url(url, client_options=limits, retry_config=retries)
        self._store = S3Store.from_url(
            url, client_options={**limits, "read_timeout": call}, retry_config=retries
        )

    @contextmanager
    def preparing(self, source: Path) -> Iterator[None]:
        """Nothing can be sent before its name is known."""
        yield

    def write(self, name: str, source: Path) -> None:
        part = max(PART, source.stat().st_size // MAX_PARTS + 1)
        with _explained():
            self._writer.put(name, source, chunk_size=part, max_concurrency=3)

    def read(self, name: str, start: int, stop: int) -> Iterator[bytes]:
        # A request for each part, so that a slow reader holds no connection open.
        with _explained():
            stop = min(stop, self._store.head(name)["size"])
            for offset in range(start, stop, PART):
                yield bytes(self._store.get_range(name, start=offset, end=min(offset + PART, stop)))

    def delete(self, name: str) -> None:
        with _explained(), suppress(FileNotFoundError):
            self._store.delete(name)

    def check(self) -> None:
        with _explained():
            self._store.list_with_delimiter("check")
