"""Where long work keeps its state between attempts."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from core.arrays import Array
from store.artifacts import DamagedError
from store.errors import DATABASE_ERRORS, ServiceError, explain
from worker.handlers.work import Work

_LONGEST_WAIT = 240  # seconds


class StoredCheckpoint:
    """A step's state as an artifact. It is saved every so many `leases`, and less often if that is slow."""

    def __init__(self, work: Work, leases: float = 0.25) -> None:
        self._work = work
        self._interval = min(work.store.settings.lease_seconds * leases, _LONGEST_WAIT)
        self._due = time.monotonic() + self._interval
        self._held: list[str] = []
        self.resumed = False

    def load(self) -> dict[str, Array] | None:
        if not self._work.claim.checkpoint:
            return None
        try:
            path = self._work.store.artifacts.fetch(self._work.claim.checkpoint)
        except DamagedError:  # the step can do without
            return None
        self.resumed = True
        with np.load(path) as saved:
            return dict(saved)

    def save(self, state: Mapping[str, Any]) -> None:
        if (began := time.monotonic()) < self._due:
            return
        try:
            self._store(state)
        except (ServiceError, *DATABASE_ERRORS) as error:
            if explain(error).code != "unavailable":  # the work goes on through an outage
                raise
        ended = time.monotonic()
        self._due = ended + max(self._interval, min(20 * (ended - began), _LONGEST_WAIT))

    def _store(self, state: Mapping[str, Any]) -> None:
        with self._work.store.scratch.folder() as folder:
            np.savez(folder / "state.npz", allow_pickle=False, **state)
            self._held.append(self._work.put(folder / "state.npz", is_brief=True).sha256)
        self._work.note_checkpoint(self._held[-1])
        # The one before may be in a heartbeat that is still on its way.
        if len(self._held) > 2 and (spent := self._held.pop(0)) not in self._held:
            self._work.store.artifacts.ledger.let_go(spent, self._work.claim.token)
