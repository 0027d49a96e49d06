"""The faults that `benchmarks.faults` causes in a team's deployment."""

import random
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import psutil

from tests.servers import Server, eventually
from tests.service import Command
from tests.team import Team

LEASE_SECONDS = CALL_SECONDS = 2
DAMAGED_INPUT, DAMAGED_SLAB = "input damaged", "slab damaged"
_WORKER, _CHILD = "tomolex.launcher.part", "worker.compute"
# The next step reads these, and has not begun.
_FRESH_SLABS = """
    SELECT sha256 FROM steps AS done WHERE kind = 'slab' AND state = 'done' AND sha256 IS NOT NULL
    AND EXISTS (SELECT FROM steps WHERE job_id = done.job_id AND phase = done.phase + 1 AND state = 'waiting')
"""


class Harms:
    """Each harms one part, and then does what an operator's service manager would: start it again."""

    def __init__(self, team: Team, chance: random.Random) -> None:
        self._team, self._chance = team, chance
        self.kinds: dict[str, Callable[[], None]] = {
            "worker killed": lambda: _signal(self._busy_worker(), _WORKER, signal.SIGKILL),
            "compute child killed": lambda: _signal(self._busy_worker(), _CHILD, signal.SIGKILL),
            "worker's machine lost": lambda: _restart(self._busy_worker()),
            "worker paused past its lease": self._pause_worker,
            "API killed": lambda: _restart(team.server),
            "broker killed": partial(self._restart_server, team.broker),
            "database killed": partial(self._restart_server, team.postgres),
            "broker emptied": partial(self._while_busy, team.broker.empty),
            **{f"{part} frozen": partial(self._freeze, part) for part in team.proxies},
            **{
                f"{part}'s connections silenced": partial(self._while_busy, team.proxies[part].silence)
                for part in ("broker", "database")
            },
            DAMAGED_INPUT: lambda: None,  # the run calls `damage` between the upload and the job
            DAMAGED_SLAB: self._damage_slab,
            "cached copies damaged": self._damage_caches,
        }

    def shuffled(self) -> Iterator[str]:
        """Without end, each kind once before any comes again."""
        while True:
            yield from self._chance.sample(list(self.kinds), len(self.kinds))

    def damage(self, sha256: str) -> None:
        """Flip a bit of the stored object, cut it short, or delete it."""
        bucket = self._team.bucket
        for name in [each["path"] for each in bucket.list().collect() if each["path"].startswith(sha256)]:
            content = bytes(bucket.get(name).bytes())
            damaged = self._chance.choice([self._flipped(content), content[:-1], None])
            bucket.put(name, damaged) if damaged else bucket.delete(name)

    def _flipped(self, content: bytes) -> bytes:
        at = self._chance.randrange(len(content))
        return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]

    def _damage_slab(self) -> None:
        self.damage(eventually(lambda: self._team.ask(_FRESH_SLABS), 600)[0])

    def _damage_caches(self) -> None:
        """The workers' copies of uploads and dictionaries."""
        self._busy_worker()
        inputs = set(self._team.ask("SELECT sha256 FROM files"))
        for worker in self._team.workers:
            for path in worker.log.with_suffix("").glob("cache/*"):
                with suppress(FileNotFoundError):
                    if path.name in inputs:
                        (new := path.with_suffix(".new")).write_bytes(self._flipped(path.read_bytes()))
                        new.replace(path)

    def _busy_worker(self) -> Command:
        """One that has just begun a step, so that the fault costs work. Failing that, any."""
        seen = {worker: worker.log.stat().st_size for worker in self._team.workers}
        deadline = time.monotonic() + 20
        while time.monotonic() < deadline:
            for worker, offset in seen.items():
                with worker.log.open("rb") as log:
                    log.seek(offset)
                    if b'"started"' in log.read():
                        return worker
            time.sleep(0.005)
        return self._chance.choice(self._team.workers)

    def _while_busy(self, harm: Callable[[], None]) -> None:
        self._busy_worker()
        harm()

    def _pause_worker(self) -> None:
        worker = self._busy_worker()
        _signal(worker, _WORKER, signal.SIGSTOP)
        time.sleep(LEASE_SECONDS + 2.5)
        _signal(worker, _WORKER, signal.SIGCONT)

    def _freeze(self, part: str) -> None:
        """For longer than a call may take. What was sent meanwhile arrives late."""
        self._busy_worker()
        with self._team.proxies[part].frozen():
            time.sleep(CALL_SECONDS + self._chance.uniform(0.5, 2.5))

    def _restart_server(self, server: Server) -> None:
        self._busy_worker()
        server.kill()
        time.sleep(self._chance.uniform(0.2, 1.5 * LEASE_SECONDS))
        server.start()


def _signal(command: Command, module: str, number: int) -> None:
    for process in command.family(module):
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def _restart(command: Command) -> None:
    for process in command.family():
        with suppress(psutil.NoSuchProcess):
            process.kill()
    command.stop()
    command.start()
