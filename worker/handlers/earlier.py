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
        self._fetched: dict[int, Path] = {}
        self._fetching = threading.Lock()
        self._counting = threading.Lock()
        self.failures: list[Exception] = []
        self.moved = StoreBytes()

    def outputs(self) -> list[EarlierOutput]:
        return [
            EarlierOutput(
                each.report,
                each.notices,
                partial(self._fetch, number, str(each.sha256), each.lasting),
                each.kind,
                each.arguments,
                partial(self._fill, str(each.sha256)),
            )
            for number, each in enumerate(self._work.claim.earlier)
        ]

    def _fetch(self, number: int, sha256: str, is_lasting: bool) -> Path:
        with self._noting_failure(), self._fetching:
            is_new = number not in self._fetched
            if is_lasting or not self._artifacts.is_remote:
                self._fetched[number] = self._artifacts.fetch(sha256, verify=is_new)
            elif is_new:  # in the machine's cache, it would outlast its use by an hour
                self._artifacts.copy(
                    self._artifacts.find(sha256), path := self._work.folder / f"earlier-{number}"
                )
                self._fetched[number] = path
        with self._counting:
            self.moved.read += self._fetched[number].stat().st_size if is_new else 0
        return self._fetched[number]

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
