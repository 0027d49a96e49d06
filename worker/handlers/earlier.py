"""The files of earlier steps, read from the artifact store."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from core.pipeline import EarlierOutput
from core.steps import StoreBytes
from store.artifacts.artifacts import Stored
from worker.handlers.work import Work


class EarlierFiles:
    """For one attempt. It keeps the store's `failures`, which the pipeline may reword as the scan's."""

    def __init__(self, work: Work) -> None:
        self._work, self._artifacts = work, work.store.artifacts
        self._found: dict[str, Stored] = {}
        self._fetched: set[int] = set()
        self._counting = threading.Lock()
        self.failures: list[Exception] = []
        self.moved = StoreBytes()

    def outputs(self) -> list[EarlierOutput]:
        return [
            EarlierOutput(
                each.report,
                each.notices,
                partial(self._fetch, number, str(each.sha256)),
                each.kind,
                each.arguments,
                partial(self._fill, str(each.sha256)),
            )
            for number, each in enumerate(self._work.claim.earlier)
        ]

    def _fetch(self, number: int, sha256: str) -> Path:
        with self._noting_failure():
            path = self._artifacts.fetch(sha256, verify=number not in self._fetched)
        with self._counting:
            self.moved.read += 0 if number in self._fetched else path.stat().st_size
            self._fetched.add(number)
        return path

    def _fill(self, sha256: str, offset: int, buffer: memoryview) -> None:
        with self._noting_failure():
            if sha256 not in self._found:
                self._found[sha256] = self._artifacts.find(sha256)
            self._artifacts.fill(self._found[sha256], offset, buffer)
        with self._counting:
            self.moved.read += len(buffer)

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.failures.append(error)
            raise
