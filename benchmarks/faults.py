"""Jobs on a team's deployment whose parts are killed, frozen, silenced and damaged at random.

    python -m benchmarks.faults [--jobs 1000] [--faults 200] [--seed 0]

Every accepted job must end with exactly one result, equal to that of an undisturbed run, or with the stated
error for its damaged input. Once the jobs and files are deleted, only the dictionaries may be left.
"""

import argparse
import hashlib
import io
import json
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import httpx
import numpy as np
from skimage import data

from benchmarks.harms import CALL_SECONDS, DAMAGED_INPUT, DAMAGED_SLAB, LEASE_SECONDS, Harms
from tests.core import volumes
from tests.servers import S3, Postgres, eventually
from tests.service import Api
from tests.team import Team

PATIENCE = 600
SETTINGS = {
    "lease_seconds": LEASE_SECONDS,
    "call_seconds": CALL_SECONDS,
    "collect_seconds": 5,  # the collector works among the jobs
    "job_memory": "400MiB",  # a small cone is cut into slabs
    "max_queued_jobs": 10**6,
}
# Besides those whose slab is damaged, there is a cone with every so many faults.
FAULTS_PER_CONE = 40
Request = tuple[str, dict[str, Any]]
Document = dict[str, Any]


@dataclass
class Findings:
    jobs: int = 0
    faults: Counter[str] = field(default_factory=Counter)
    restarted: int = 0  # jobs that lost an attempt to a fault
    most_attempts: int = 0
    cones: int = 0  # solved in sweeps
    damaged_inputs: int = 0
    seconds: int = 0
    problems: list[str] = field(default_factory=list)


class Patient(Api):
    """What a careful client does: send again while the service is away. Any other failure is a finding."""

    def request(self, method: str, url: Any, **options: Any) -> httpx.Response:
        def attempt() -> httpx.Response | None:
            reply = Api.request(self, method, url, **options)
            return None if reply.status_code == 503 else reply

        return eventually(attempt, PATIENCE, ignoring=[httpx.TransportError])

    def submit_once(self, request: Request, key: str) -> str:
        reply = self.post(f"/v1/jobs/{request[0]}", json=request[1], headers={"Idempotency-Key": key})
        return str(reply.raise_for_status().json()["id"])

    def ended(self, job_id: str) -> Document:
        return dict(eventually(lambda: (job := self.job(job_id, wait=10))["finished_at"] and job, PATIENCE))

    def everything(self, resource: str) -> list[Document]:
        items, query = [], {"limit": 500}
        while True:
            page = self.get(f"/v1/{resource}", params=query).json()
            items += page["items"]
            if not page["next_cursor"]:
                return items
            query["cursor"] = page["next_cursor"]

    def fingerprint(self, job: Document) -> Any:
        """The hash of each file as it is downloaded, or else the error."""
        if not job["result"]:
            return job["error"]
        return {
            role: hashlib.sha256(self.content(id)).hexdigest() for role, id in job["result"]["files"].items()
        }


class Requests:
    """Small jobs, no two with the same result, and cones in sweeps, which repeat each other's bytes."""

    def __init__(self, api: Api) -> None:
        picture = data.brick() / 255
        self._training, self._image = api.upload(picture[:100, :100]), api.upload(picture[300:332, 300:332])
        self._geometry = {"angles": {"stop": 180, "count": 12, "unit": "deg"}}
        self._sinogram = api.run(*self.small(1))["files"]["sinogram"]
        self._values = api.download(self._sinogram)
        self._stack = api.upload(self._values[:, None] * np.linspace(1, 2, 3, dtype="f4")[:, None])
        api.run("learn", self.small(0)[1] | {"name": "brick"})
        narrow = volumes.CONE | {"source_origin": 2000, "source_detector": 4000}
        views, self._cone = volumes.request(volumes.foam(1, (180, 128, 128)), 3, narrow)
        self._cone["scan"] = {"file": api.upload(views)}

    def small(self, number: int) -> Request:
        if number % 5 == 0:
            model = {"components": 8, "patches": 4000, "seed": number}
            return "learn", {"name": f"brick-{number}", "images": [self._training], "model": model}
        if number % 5 == 1:
            noise = {"noise": 0.01, "seed": number}
            return "simulate", {"image": self._image, "geometry": self._geometry, **noise}
        if number % 5 == 2:
            return self.of_scan(self._stack, {"type": "tv", "weight": 1 + number / 1000})
        if number % 5 == 3:
            return self.of_scan(self._sinogram, {"type": "tv", "sharpness": number / 10**4})
        method = {"type": "dictionary", "dictionary": "brick", "strength": 1 + number / 1000}
        return self.of_scan(self._sinogram, method)

    def cone(self, number: int) -> Request:
        method = {"type": "tv", "weight": 1 + number // 250, "iterations": 1}
        return "reconstruct", self._cone | {"method": method}

    def of_scan(self, file: str, method: Document) -> Request:
        scan = {"scan": {"file": file}, "geometry": self._geometry, "image": {"shape": [32, 32]}}
        return "reconstruct", scan | {"method": method}

    def own_scan(self, number: int) -> bytes:
        np.save(buffer := io.BytesIO(), self._values * (2 + number))
        return buffer.getvalue()


class Run:
    def __init__(self, team: Team, api: Patient, seed: int) -> None:
        self._team, self._api, self._harms = team, api, Harms(team, random.Random(seed))
        self._requests, self._earlier = Requests(api), len(api.everything("jobs"))
        self._jobs: dict[str, Request] = {}
        self._damaged: dict[str, bytes] = {}  # each job's input as it should be
        self.findings = Findings()

    def disturb(self, jobs: int, faults: int, pool: ThreadPoolExecutor) -> None:
        """Each fault comes with a batch of jobs, and finds the last batch's stragglers under way."""
        batches = np.array_split(range(jobs), faults)
        for turn, (batch, kind) in enumerate(zip(batches, self._harms.shuffled(), strict=False), 1):
            first, *others = batch.tolist()
            fault = pool.submit(self._harms.kinds[kind])
            if kind == DAMAGED_INPUT:
                self._submit_damaged(first)
            else:
                is_cone = kind == DAMAGED_SLAB or turn % FAULTS_PER_CONE == 0
                self._submit((self._requests.cone if is_cone else self._requests.small)(first))
            ids = [self._submit(self._requests.small(number)) for number in others]
            fault.result()
            self._api.ended(ids[-1])
            self.findings.faults[kind] += 1
            print(f"{turn} of {faults}: {kind}", file=sys.stderr)

    def problems(self) -> Iterator[str]:
        api, findings = self._api, self.findings
        jobs = [api.ended(job_id) for job_id in self._jobs]
        findings.jobs, findings.damaged_inputs = len(jobs), len(self._damaged)
        findings.restarted = sum(job["attempts"] > 1 for job in jobs)
        findings.most_attempts = max(job["attempts"] for job in jobs)
        findings.cones = sum(job["result"]["report"].get("rounds", 1) > 1 for job in jobs if job["result"])
        for job in jobs:
            if (job["error"] or {}).get("code") != (
                "corrupted_artifact" if job["id"] in self._damaged else None
            ):
                yield f"job {job['id']} {job['state']}: {job['error']}"
        yield from self._duplicates(jobs)
        yield from self._repair()
        yield from self._differences([api.ended(job["id"]) if job["error"] else job for job in jobs])
        yield from self._leftovers()

    def _submit(self, request: Request) -> str:
        job_id = self._api.submit_once(request, f"request-{len(self._jobs)}")
        self._jobs[job_id] = request
        return job_id

    def _submit_damaged(self, number: int) -> None:
        file = self._api.upload(content := self._requests.own_scan(number))
        self._harms.damage(hashlib.sha256(content).hexdigest())
        self._damaged[self._submit(self._requests.of_scan(file, {"type": "fbp"}))] = content

    def _duplicates(self, jobs: list[Document]) -> Iterator[str]:
        if (count := len(self._api.everything("jobs")) - self._earlier) != len(jobs):
            yield f"{len(jobs)} requests made {count} jobs"
        written = Counter(file["job_id"] for file in self._api.everything("files"))
        for job in jobs:
            if written[job["id"]] != len(job["result"]["files"] if job["result"] else ()):
                yield f"job {job['id']} wrote {written[job['id']]} files"
        for dictionary in self._api.everything("dictionaries"):
            if dictionary["version"] > 1:
                yield f"there is {dictionary['id']}"

    def _repair(self) -> Iterator[str]:
        """`verify` names just the damaged inputs. Each is then uploaded again, and its job retried."""
        verdict = eventually(lambda: self._team.run("verify", "--json").stdout, PATIENCE)
        found = {each["sha256"] for each in json.loads(verdict)["damaged"]}
        if found != {hashlib.sha256(content).hexdigest() for content in self._damaged.values()}:
            yield f"verify found {sorted(found)}"
        for job_id, content in self._damaged.items():
            self._api.upload(content)
            self._api.post(f"/v1/jobs/{job_id}/retry")

    def _differences(self, jobs: list[Document]) -> Iterator[str]:
        api = self._api
        # Before the calm run, which would write any missing artifact again.
        disturbed = [api.fingerprint(job) for job in jobs]
        distinct = {json.dumps(request): request for request in self._jobs.values()}
        twins = {text: api.submit_once(each, f"calm-{n}") for n, (text, each) in enumerate(distinct.items())}
        calm = {text: api.fingerprint(api.ended(twin)) for text, twin in twins.items()}
        for job, found in zip(jobs, disturbed, strict=True):
            if not job["result"] or found != calm[json.dumps(self._jobs[job["id"]])]:
                yield f"job {job['id']} differs from an undisturbed run: {job['request']}"
            if job != api.job(job["id"]):
                yield f"job {job['id']} changed after its end"

    def _leftovers(self) -> list[str]:
        team = self._team
        for resource in ("jobs", "files"):
            for each in self._api.everything(resource):
                self._api.delete(f"/v1/{resource}/{each['id']}")
        kept = set(team.ask("SELECT sha256 FROM dictionaries UNION SELECT atoms_sha256 FROM dictionaries"))
        folders = [command.log.with_suffix("") for command in (team.server, *team.workers)]

        def left() -> list[str]:
            objects = Counter(each["path"][:64] for each in team.bucket.list().collect())
            rows = {
                table: team.ask(f"SELECT * FROM {table}") for table in ("steps", "holds", "pins", "files")
            }
            return [
                *(f"the object {name} is left" for name in objects - Counter(kept)),
                *(f"the object {name} is lost" for name in kept - set(objects)),
                *(
                    f"the row of {name} is left"
                    for name in set(team.ask("SELECT sha256 FROM artifacts")) - kept
                ),
                *(f"{len(found)} {table} are left" for table, found in rows.items() if found),
                *(f"{path} is left" for folder in folders for path in folder.glob("*/*")),
            ]

        with suppress(AssertionError):
            eventually(lambda: time.sleep(1) or not left(), 180)
        return left()


def fault_run(folder: Path, jobs: int, faults: int, seed: int, s3: S3) -> Findings:
    began = time.monotonic()
    with (
        ThreadPoolExecutor(1) as pool,  # it ends last, since what its thread restarts dies with that thread
        Postgres() as postgres,
        Team(folder, postgres, s3, **SETTINGS) as team,
        Patient(team.api.url, team.api.key) as api,
    ):
        run = Run(team, api, seed)
        run.disturb(jobs, faults, pool)
        run.findings.problems += run.problems()
    run.findings.seconds = round(time.monotonic() - began)
    return run.findings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1000)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, help="keep the processes' logs and folders here")
    options = parser.parse_args()
    if not 1 <= options.faults <= options.jobs / 2:
        parser.error("give at least one fault, and two jobs for each")
    with tempfile.TemporaryDirectory() as scratch, S3() as s3:
        (folder := (options.logs or Path(scratch)).resolve()).mkdir(parents=True, exist_ok=True)
        findings = fault_run(folder, options.jobs, options.faults, options.seed, s3)
    print(json.dumps(vars(findings), indent=1))
    raise SystemExit(bool(findings.problems))


if __name__ == "__main__":
    main()
