"""Running one volume on the real service, and watching it as a user would."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

import tomolex
from benchmarks.service import warm_service
from core.arrays import Array


@dataclass(frozen=True)
class Watched:
    """Times count from the end of the upload.

    `worst_estimate` is the largest error of the time left, as a share of the true one, between a fifth and
    nine tenths of the job's time. `worst_progress` is the same for the share of the time that is left.
    """

    seconds: float
    all_shown: float  # when every slice could first be looked at
    peak: int  # the most memory that a compute process held
    worst_estimate: float
    worst_progress: float
    attempts: int
    report: dict
    score: float


def watched(
    views: Array,
    options: dict,
    workers: int = 1,
    score: Callable[[Array], float] | None = None,
    kills: bool = False,
    **settings: object,
) -> Watched:
    """Run the job on a new service. If it `kills`, a worker dies when two fifths are done."""
    with warm_service(workers, **settings) as service, tomolex.Client(service.url, service.key) as client:
        job, began, peak, seen = client.reconstruct(views, **options), time.monotonic(), 0, []
        while not (now := service.api.job(job.id))["finished_at"]:
            seen.append((time.monotonic() - began, now))
            children = service.family("worker.compute")
            with suppress(psutil.NoSuchProcess, FileNotFoundError):
                peak = max([peak, *map(_peak_of, children)])
                if kills and now["progress"] > 0.4:
                    max(children, key=_peak_of).parent().kill()
                    kills = False
            time.sleep(1)
        seconds, result = time.monotonic() - began, job.wait()
        found = score(result.image) if score else 0.0
    whole = [[0, result.report["slices"]]]
    judged = [(seconds - at, each) for at, each in seen if 0.2 < at / seconds < 0.9]
    return Watched(
        seconds,
        next((at for at, each in seen if each["slices_ready"] == whole), seconds),
        peak,
        max(abs((each["seconds_left"] or 0) / left - 1) for left, each in judged),
        max(abs((1 - each["progress"]) * seconds / left - 1) for left, each in judged),
        now["attempts"],
        result.report,
        found,
    )


def _peak_of(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return max((1024 * int(line.split()[1]) for line in status if "VmHWM" in line), default=0)
