"""The background rounds that every worker makes, so that no one process is needed for recovery."""

import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from store import housekeeping, workers
from store.database import new_id
from store.errors import DATABASE_ERRORS, ServiceError, explain
from store.jobs import lifecycle
from store.store import Store
from worker.publish import Publisher
from worker.runner import Runner

SWEEP_SECONDS = 1
# A worker that stays idle while steps wait is deaf. It first stops counting as alive, and then ends, so
# that its supervisor starts another.
_DEAF_SECONDS, _HOPELESS_SECONDS = 4, 40
log = logging.getLogger(__name__)


class Sweeper:
    def __init__(self, store: Store, publisher: Publisher, runner: Runner) -> None:
        self._store = store
        self._publisher = publisher
        self._runner = runner
        self._stopping = runner.stopping
        self._worker_id = new_id()
        self._lapsed: set[tuple[str, float]] = set()
        self._deaf_since: float | None = None

    def start(self) -> None:
        # A thread each, so that a slow collection delays no recovery.
        rounds = (
            (self._announce, workers.ANNOUNCE_SECONDS),
            (self.recover, SWEEP_SECONDS),
            (self._free, SWEEP_SECONDS),
            (self._tidy, housekeeping.interval(self._store)),
        )
        for arguments in rounds:
            threading.Thread(target=self._repeat, args=arguments, daemon=True).start()

    def leave(self) -> None:
        with suppress(*DATABASE_ERRORS):
            workers.withdraw(self._store.database, self._worker_id)

    def recover(self) -> None:
        database = self._store.database
        # A lease is taken only when two rounds in a row found it lapsed. So after an outage or a freeze of
        # the database, live workers have time to renew theirs.
        before, self._lapsed = self._lapsed, set()
        lapsed = lifecycle.lapsed_leases(database)
        for job_id in lifecycle.expire_leases(database, lapsed & before, self._store.settings.max_attempts):
            log.warning("the lease ran out", extra={"job": job_id})
        self._lapsed = lapsed
        # Fewer messages than steps means that some were lost. Spare ones do no harm.
        if (queued := lifecycle.count_queued(database, SWEEP_SECONDS)) and (
            lacking := queued - self._publisher.backlog()
        ) > 0:
            self._publisher.wake(lacking)

    def _announce(self) -> None:
        """A worker counts as alive only while it could take a step and do it."""
        try:
            self._require_hearing()
            if self._runner.met_outage:
                self._store.artifacts.storage.check()
        except ServiceError:
            self.leave()
            raise
        workers.announce(self._store.database, self._worker_id, self._runner.host, self._runner.cores)

    def _require_hearing(self) -> None:
        since, self._deaf_since = self._deaf_since or time.monotonic(), None
        self._publisher.backlog()
        idle_since = self._runner.idle_since
        if idle_since is None or time.monotonic() - idle_since < _DEAF_SECONDS:
            return
        if lifecycle.count_queued(self._store.database, _DEAF_SECONDS):
            self._deaf_since = since
            if time.monotonic() - max(since, idle_since) > _HOPELESS_SECONDS and self._runner.idle_since:
                log.error("this worker hears nothing from the broker, and ends")
                os._exit(1)
            raise ServiceError("unavailable", "steps wait, and this worker hears nothing from the broker")

    def _free(self) -> None:
        """What a volume's phases leave behind would soon fill a disk."""
        self._runner.rest()
        self._store.artifacts.collect_brief()

    def _tidy(self) -> None:
        housekeeping.tidy_machine(self._store)
        housekeeping.tidy_store(self._store)

    def _repeat(self, action: Callable[[], None], seconds: float) -> None:
        reported = None
        while not self._stopping.is_set():
            try:
                action()
                reported = None
            except Exception as error:
                if (failure := explain(error)) != reported:
                    log.warning("%s", failure.detail, exc_info=failure.code == "internal")
                reported = failure
            self._stopping.wait(seconds)
