"""Cone volumes that are far larger than a worker's memory, on the real service."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import tomolex
from benchmarks.output import Rows
from benchmarks.volumes import cases
from core.projection import Geometry, ImageGrid, lay_out
from core.quality import relative_error
from tests.core import spheres
from tests.service import Service

_VIEWS = 32


def large() -> Rows:
    """TV of spheres in a cone of ±7°, from 32 views: two workers of 1 GiB, and one is killed on the way"""
    yield ["Voxels", "Slabs", "Rounds", "Attempts", "Seconds", "Peak resident, MiB", "Error, %"]
    for side in (256, 512):
        beam = cases.narrow_cone(side, _VIEWS)
        layout = lay_out(Geometry(**beam), ImageGrid(), _VIEWS, side, side)
        balls = spheres.scaled(0.55 * side)
        views = spheres.line_integrals(balls, layout).swapaxes(0, 1)
        views += np.random.default_rng(0).normal(0, 0.01 * np.sqrt(np.mean(views**2)), views.shape)
        with (
            tempfile.TemporaryDirectory() as folder,
            Service(folder, workers=2, job_memory="1GiB") as service,
            tomolex.Client(service.url, service.key) as client,
        ):
            job, began = client.reconstruct(views, geometry=beam, method="tv"), time.monotonic()
            peak, seen = _watched(service, job.id)
            seconds, result = time.monotonic() - began, job.wait()
            error = relative_error(result.image, spheres.voxels(balls, layout))
        slabs, rounds = result.report["slabs"], result.report["rounds"]
        yield [f"{side}³", slabs, rounds, seen["attempts"], round(seconds), peak // 2**20, 100 * error]


def _watched(service: Service, job_id: str) -> tuple[int, dict]:
    """The most memory that a compute process held, and the ended job."""
    peak, has_killed = 0, False
    while not (seen := service.api.job(job_id))["finished_at"]:
        children = service.family("worker.compute")
        with suppress(psutil.NoSuchProcess, FileNotFoundError):
            for child in children:
                status = Path(f"/proc/{child.pid}/status").read_text().splitlines()
                peak = max([peak, *(1024 * int(line.split()[1]) for line in status if "VmHWM" in line)])
            if seen["progress"] > 0.4 and not has_killed:
                max(children, key=lambda child: child.memory_info().rss).parent().kill()
                has_killed = True
        time.sleep(1)
    return peak, seen
