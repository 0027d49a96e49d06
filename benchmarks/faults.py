"""Jobs on a team's deployment whose parts are killed, emptied and paused at random.

    python -m benchmarks.faults [--jobs 200] [--seed 0]

Every accepted job must end with exactly one result, equal to that of an undisturbed run.
"""

import argparse
import hashlib
import json
import random
import signal
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil
from skimage import data

from tests.servers import S3, Postgres, Server, eventually
from tests.service import Api, Command, checked
from tests.team import Team

LEASE_SECONDS = 2
JOBS_PER_FAULT = 4
PATIENCE = 600
Request = tuple[str, dict[str, Any]]


@dataclass
class Findings:
    jobs: int
    faults: Counter[str]
    restarted: int  # jobs that lost an attempt to a fault
    problems: list[str]


def requests_for(api: Api, count: int) -> list[Request]:
    """Learning, slices, volumes in slabs and simulations. No two give the same result."""
    picture = data.brick() / 255
    training, image = api.upload(picture[:200, :200]), api.upload(picture[300:428, 300:428])
    geometry = {"angles": {"stop": 180, "count": 30, "unit": "deg"}}
    sinogram = api.run("simulate", {"image": image, "geometry": geometry, "noise": 0.01})["files"]["sinogram"]
    stack = api.upload(api.download(sinogram)[:, None] * np.linspace(1, 2, 24, dtype="f4")[:, None])
    model = {"components": 20, "patches": 20_000}
    api.run("learn", {"name": "brick", "images": [training], "model": model})

    def request(number: int) -> Request:
        scan = {"geometry": geometry | {"centre": 90.5 + number / 1000}, "image": {"shape": [128, 128]}}
        if number % 5 == 0:
            return "learn", {
                "name": f"brick-{number}",
                "images": [training],
                "model": model | {"seed": number},
            }
        if number % 5 == 1:
            return "simulate", {"image": image, "geometry": geometry, "noise": 0.01, "seed": number}
        if number % 5 == 2:
            return "reconstruct", {"scan": {"file": stack}, **scan, "method": {"type": "tv", "weight": 1}}
        method = {"type": "tv"} if number % 5 == 3 else {"type": "dictionary", "dictionary": "brick"}
        return "reconstruct", {"scan": {"file": sinogram}, **scan, "method": method}

    return [request(number) for number in range(count)]


class Faults:
    """Each harms one part, and then does what an operator's service manager would: start it again."""

    def __init__(self, team: Team, chance: random.Random) -> None:
        self._team, self._chance = team, chance
        self.kinds: dict[str, Callable[[], None]] = {
            "worker killed": lambda: self._signal(
                self._busy_worker(), "tomolex.launcher.part", signal.SIGKILL
            ),
            "compute child killed": lambda: self._signal(
                self._busy_worker(), "worker.compute", signal.SIGKILL
            ),
            "worker's machine lost": lambda: self._restart_command(self._busy_worker()),
            "worker paused past its lease": self._pause_worker,
            "API killed": lambda: self._restart_command(team.server),
            "broker killed": lambda: self._restart_server(team.broker),
            "broker emptied": self._empty_broker,
            "database killed": lambda: self._restart_server(team.postgres),
        }

    def shuffled(self) -> Iterator[str]:
        """Without end, each kind once before any comes again."""
        while True:
            yield from self._chance.sample(list(self.kinds), len(self.kinds))

    def _busy_worker(self) -> Command:
        """One that has just begun a step, so that the fault costs work. Failing that, any."""
        seen = {worker: worker.log.stat().st_size for worker in self._team.workers}
        deadline = time.monotonic() + 20
        while time.monotonic() < deadline:
            for worker, offset in seen.items():
                with worker.log.open("rb") as log:
                    log.seek(offset)
                    if b'"started"' in (log.readlines() or [b""])[-1]:
                        return worker
            time.sleep(0.005)
        return self._chance.choice(self._team.workers)

    def _signal(self, command: Command, module: str, number: int) -> None:
        for process in command.family(module):
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def _pause_worker(self) -> None:
        worker = self._busy_worker()
        self._signal(worker, "tomolex.launcher.part", signal.SIGSTOP)
        time.sleep(LEASE_SECONDS + 2.5)
        self._signal(worker, "tomolex.launcher.part", signal.SIGCONT)

    def _restart_command(self, command: Command) -> None:
        for process in command.family():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        command.stop()
        command.start()

    def _restart_server(self, server: Server) -> None:
        self._busy_worker()
        server.kill()
        time.sleep(self._chance.uniform(0.2, 1.5 * LEASE_SECONDS))
        server.start()

    def _empty_broker(self) -> None:
        self._busy_worker()
        self._team.broker.empty()


def _insist(api: Api, method: str, url: str, **options: Any) -> Any:
    """What a careful client does: send again while the service is away. Any other failure is a finding."""

    def attempt() -> httpx.Response | None:
        reply = api.request(method, url, **options)
        return None if reply.status_code == 503 else checked(reply, 202 if method == "POST" else 200)

    return eventually(attempt, PATIENCE, ignoring=[httpx.TransportError]).json()


def _submit(api: Api, request: Request, key: str) -> str:
    type, body = request
    return str(_insist(api, "POST", f"/v1/jobs/{type}", json=body, headers={"Idempotency-Key": key})["id"])


def _ended(api: Api, job_id: str) -> dict[str, Any]:
    def look() -> Any:
        job = _insist(api, "GET", f"/v1/jobs/{job_id}", params={"wait": 10})
        return job["finished_at"] and job

    return dict(eventually(look, PATIENCE))


def _everything(api: Api, url: str) -> list[dict[str, Any]]:
    items, query = [], {"limit": 500}
    while True:
        page = _insist(api, "GET", url, params=query)
        items += page["items"]
        if not page["next_cursor"]:
            return items
        query["cursor"] = page["next_cursor"]


def _fingerprint(api: Api, job: dict[str, Any]) -> Any:
    """The hash of each file as it is downloaded, or else the error."""
    if not job["result"]:
        return job["error"]
    return {role: hashlib.sha256(api.content(id)).hexdigest() for role, id in job["result"]["files"].items()}


def _duplicates(api: Api, jobs: list[dict[str, Any]], earlier: int) -> Iterator[str]:
    if (count := len(_everything(api, "/v1/jobs")) - earlier) != len(jobs):
        yield f"{len(jobs)} requests made {count} jobs"
    written = Counter(file["job_id"] for file in _everything(api, "/v1/files"))
    for job in jobs:
        if job["result"] and written[job["id"]] != len(job["result"]["files"]):
            yield f"job {job['id']} wrote {written[job['id']]} files"
    yield from (
        f"there is {each['id']}" for each in _everything(api, "/v1/dictionaries") if each["version"] > 1
    )


def fault_run(folder: Path, count: int, seed: int, s3: S3) -> Findings:
    # A job fails after `max_attempts` lost workers, by design. Here one job may meet any number of faults.
    settings = {"lease_seconds": LEASE_SECONDS, "max_attempts": 1000}
    with (
        Postgres() as postgres,
        Team(folder, postgres, s3, **settings) as team,
        ThreadPoolExecutor(1) as pool,
    ):
        api, faults, made = team.api, Faults(team, random.Random(seed)), Counter[str]()
        requests = requests_for(api, count)
        earlier, ids = len(_everything(api, "/v1/jobs")), list[str]()
        numbered, kinds = enumerate(requests), faults.shuffled()
        while batch := list(islice(numbered, JOBS_PER_FAULT)):
            made[kind := next(kinds)] += 1
            fault = pool.submit(faults.kinds[kind])
            ids += [_submit(api, request, f"request-{number}") for number, request in batch]
            fault.result()
            _ended(api, ids[-len(batch)])  # the next fault finds the rest under way
        jobs = [_ended(api, job_id) for job_id in ids]
        problems = [f"job {job['id']} {job['state']}: {job['error']}" for job in jobs if not job["result"]]
        problems += _duplicates(api, jobs, earlier)
        # Before the calm run, which would write any missing artifact again.
        disturbed = [_fingerprint(api, job) for job in jobs]
        calm = [api.submit(*request) for request in requests]
        for job, found, twin in zip(jobs, disturbed, calm, strict=True):
            if found != _fingerprint(api, _ended(api, twin)):
                problems.append(f"job {job['id']} differs from an undisturbed run: {job['request']}")
            if job != api.job(job["id"]):
                problems.append(f"job {job['id']} changed after its end")
        return Findings(len(jobs), made, sum(job["attempts"] > 1 for job in jobs), problems)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, help="keep the processes' logs and folders here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, S3() as s3:
        (folder := (options.logs or Path(scratch)).resolve()).mkdir(parents=True, exist_ok=True)
        findings = fault_run(folder, options.jobs, options.seed, s3)
    print(json.dumps(vars(findings), indent=1))
    raise SystemExit(bool(findings.problems))


if __name__ == "__main__":
    main()
