"""One worker's hold on a step: claim it, heartbeat while the child computes, and record how it ended."""

import logging
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from store import members, workers
from store.errors import DATABASE_ERRORS, Failure, ServiceError, explain
from store.jobs import lifecycle, pace
from store.jobs.models import Claim, Outcome
from store.store import Store
from worker.publish import Publisher
from worker.runtime.child import Child, Message
from worker.runtime.processes import usable_cores

HEARTBEAT_SECONDS = 0.3
# How long a child has to stop by itself, which keeps it warm, before it is killed.
STOP_SECONDS = 0.7
OUTAGE_DELAY = 2
# A job's next phase is worth waiting for so long with a child that holds much memory.
_HEAVY_SECONDS = 10
ADVICE = {
    "time_limit": "; make the job smaller, or raise TOMOLEX_JOB_SECONDS",
    "memory_limit": "; make the job smaller, or raise TOMOLEX_JOB_MEMORY",
}

log = logging.getLogger(__name__)
Value = TypeVar("Value")


class _StoppedError(Exception):
    """This worker must not go on with the step."""


class Runner:
    def __init__(self, store: Store, publisher: Publisher) -> None:
        self.store = store
        self.stopping = threading.Event()
        self.child = Child("worker.compute", store.settings.environment())
        self._publisher = publisher
        self.host = socket.gethostname()
        self.cores = store.settings.cores or usable_cores()
        self.idle_since: float | None = time.monotonic()
        self.met_outage = False  # in its last step
        self._child_job: str | None = None  # that of the child's last step
        self._working = threading.Lock()

    def threads(self) -> int:
        """This worker's share of the machine: all of it while no other worker is busy."""
        return max(1, self.cores // max(1, workers.count_busy(self.store.database, self.host)))

    def run(self) -> None:
        """Do the steps whose turn it is, until none is queued."""
        database, settings = self.store.database, self.store.settings
        self.idle_since = None
        try:
            with self._working, suppress(_StoppedError):
                while not self.stopping.is_set() and (
                    claim := self._insist(
                        lambda: lifecycle.claim_next(database, self.host, settings.lease_seconds)
                    )
                ):
                    began = time.monotonic()
                    self._attempt(claim)
                    with suppress(*DATABASE_ERRORS):
                        members.charge(database, claim.owner, time.monotonic() - began)
                    if self.met_outage:  # other workers may be able to do the rest
                        break
        finally:
            self.idle_since = time.monotonic()

    def rest(self) -> None:
        """Give memory back if no step has come for a while. Any thread may call this."""
        since = self.idle_since
        if since and time.monotonic() - since > _HEAVY_SECONDS and self._working.acquire(blocking=False):
            try:
                self._lighten()
            finally:
                self._working.release()

    def _is_heavy(self) -> bool:
        return self._child_job is not None and self.child.memory() > self.store.settings.job_memory // 2

    def _lighten(self) -> None:
        """Memory that one large job leaves behind must not count against the next."""
        if self._is_heavy():
            self.child.restart()
        self._child_job = None

    def _attempt(self, claim: Claim) -> None:
        database = self.store.database
        about = {"job": claim.job_id, "step": claim.kind, "attempt": claim.attempt}
        log.info("started", extra=about)
        began, goes_on, self.met_outage = time.monotonic(), False, False
        try:
            outcome, effort = self._compute(claim)
            queued = self._insist(lambda: self._commit(claim, outcome, effort))
            if queued is None:
                raise _StoppedError
        except _StoppedError:
            log.info("stopped: cancelled, taken over or shutting down", extra=about)
            self._insist(lambda: lifecycle.release(database, claim, "waiting for another worker"))
        except Exception as error:
            failure = explain(error)
            unexpected = failure.code == "internal" and not isinstance(error, ServiceError)
            log.warning("%s", failure.detail, extra={**about, "code": failure.code}, exc_info=unexpected)
            self._insist(lambda: self._record(claim, failure))
        else:
            log.info("finished", extra={**about, "seconds": round(time.monotonic() - began, 3)})
            goes_on = not outcome.files
            with suppress(*DATABASE_ERRORS):  # this worker looks for a step by itself
                if queued and (others := workers.count_alive(database) - 1) > 0:
                    self._publisher.wake(min(len(queued), others))
        if not goes_on:
            self._lighten()

    def _compute(self, claim: Claim) -> tuple[Outcome, float]:
        """The step's outcome and effort. A job's steps share a child, whose caches serve them all."""
        settings = self.store.settings
        if self._child_job != claim.job_id:
            self._lighten()
        was_heavy, self._child_job = self._is_heavy(), claim.job_id
        lease = _Lease(self, claim, threads := self._insist(self.threads))
        request = {**claim.model_dump(), "threads": threads}
        try:
            reply = self.child.call(request, settings.job_seconds, settings.job_memory, lease.watch)
        except ServiceError as error:
            if was_heavy and error.failure.code == "memory_limit":  # it gets a new child before it fails
                self.child.restart()
                raise _StoppedError from None
            raise
        if reply is None:
            raise _StoppedError
        return Outcome.model_validate(reply), lease.effort()

    def _commit(self, claim: Claim, outcome: Outcome, effort: float) -> list[str] | None:
        if outcome.anew:
            return lifecycle.start_anew(self.store.database, claim, outcome.anew)
        if outcome.lost:
            return lifecycle.start_again(self.store.database, claim, self.store.settings.max_attempts)
        return lifecycle.commit(self.store.database, claim, outcome, effort)

    def _record(self, claim: Claim, failure: Failure) -> None:
        database = self.store.database
        if failure.code == "unavailable":
            self.met_outage = True
            lifecycle.release(database, claim, f"waiting, as {failure.detail}", OUTAGE_DELAY)
        elif failure.code == "crashed":
            lifecycle.abandon(database, claim, failure.detail, self.store.settings.max_attempts)
        else:
            detail = failure.detail + ADVICE.get(failure.code, "")
            lifecycle.fail(database, claim, failure.model_copy(update={"detail": detail}))

    def _insist(self, action: Callable[[], Value]) -> Value:
        """Wait out a database outage, so that finished work is not thrown away."""
        while True:
            try:
                return action()
            except DATABASE_ERRORS:
                if self.stopping.wait(HEARTBEAT_SECONDS):
                    raise _StoppedError from None


class _Lease:
    """Passes the child's notes to the database, and the database's verdict to the child."""

    def __init__(self, runner: Runner, claim: Claim, threads: int) -> None:
        self._runner = runner
        self._claim = claim
        self._position: Message = {"progress": 0.0, "stage": "starting", "checkpoint": claim.checkpoint}
        self._next_beat = time.monotonic() + HEARTBEAT_SECONDS
        self._kill_at: float | None = None
        self._threads, self._effort, self._counted_to = threads, claim.effort, time.monotonic()

    def effort(self) -> float:
        """So far, as `pace` counts it."""
        since, self._counted_to = self._counted_to, time.monotonic()
        self._effort += (self._counted_to - since) * pace.speed(self._threads)
        return self._effort

    def watch(self, note: Message) -> None:
        self._position |= note
        now = time.monotonic()
        if self._runner.stopping.is_set() or (self._kill_at and now > self._kill_at):
            raise _StoppedError
        if now >= self._next_beat and not self._kill_at:
            with suppress(*DATABASE_ERRORS):  # work goes on through an outage
                self._beat()
            self._next_beat = time.monotonic() + HEARTBEAT_SECONDS

    def _beat(self) -> None:
        store, child = self._runner.store, self._runner.child
        self._position["effort"] = self.effort()
        if lifecycle.heartbeat(store.database, self._claim, store.settings.lease_seconds, **self._position):
            self._threads = self._runner.threads()
            child.control(threads=self._threads)
        else:
            child.control(stop=True)
            self._kill_at = time.monotonic() + STOP_SECONDS
