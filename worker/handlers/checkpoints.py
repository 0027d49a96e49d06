"""Where long work keeps its state between attempts."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from core.arrays import Array
from worker.handlers.work import Work

_LONGEST_WAIT = 240  # seconds


class StoredCheckpoint:
    """A step's state as an artifact. It is saved every so many `leases`, and less often if that is slow."""

    def __init__(self, work: Work, leases: float = 0.25) -> None:
        self._work = work
        self._interval = min(work.store.settings.lease_seconds * leases, _LONGEST_WAIT)
        self._due = time.monotonic() + self._interval
        self.resumed = False

    def load(self) -> dict[str, Array] | None:
        if not self._work.claim.checkpoint:
            return None
        self.resumed = True
        with np.load(self._work.store.artifacts.fetch(self._work.claim.checkpoint)) as saved:
            return dict(saved)

    def save(self, state: Mapping[str, Any]) -> None:
        if (began := time.monotonic()) < self._due:
            return
        with self._work.store.scratch.folder() as folder:
            np.savez(folder / "state.npz", allow_pickle=False, **state)
            self._work.note_checkpoint(self._work.store.artifacts.put(folder / "state.npz").sha256)
        ended = time.monotonic()
        self._due = ended + max(self._interval, min(20 * (ended - began), _LONGEST_WAIT))
