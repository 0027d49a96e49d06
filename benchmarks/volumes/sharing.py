"""How well workers can share a cone volume, and what each of its steps costs."""

import time
from collections import defaultdict
from collections.abc import Callable
from unittest.mock import patch

import numpy as np
import psutil

import tomolex
from benchmarks.output import Rows
from benchmarks.service import warm_service
from benchmarks.speed import threads
from benchmarks.volumes import cases
from core import pipeline
from core.arrays import Array
from core.projection import Geometry, Simulation, simulate

_SIDE, _VIEWS, _MEMORY = 192, 48, "600MiB"


def _scan() -> tuple[Array, dict]:
    beam = {"beam": "cone", "source_origin": 4 * _SIDE, "source_detector": 8 * _SIDE, "detector_spacing": 2}
    beam["angles"] = {"stop": 360, "count": _VIEWS, "unit": "deg"}
    truth = cases.core_sample("cement", (_SIDE,) * 3)
    scan = simulate(truth, Geometry(**beam), Simulation(noise=0.01, rays=_SIDE, rows=_SIDE))
    return scan.sinogram.swapaxes(0, 1), beam


def workers() -> Rows:
    """TV of 192³ in a cone of ±7°, from 48 views, on workers of one core and 600 MiB"""
    yield ["Workers", "Slabs", "Rounds", "Seconds", "Times faster"]
    (views, beam), times = _scan(), []
    for count in (1, 2):
        with (
            warm_service(count, cores=1, job_memory=_MEMORY) as service,
            tomolex.Client(service.url, service.key) as client,
        ):
            job, began = client.reconstruct(views, geometry=beam, method="tv"), time.perf_counter()
            report = job.wait().report
            times.append(time.perf_counter() - began)
        yield [count, report["slabs"], report["rounds"], times[-1], times[0] / times[-1]]


def phases() -> Rows:
    """`auto` on the same cone, on one core. Reads and writes are of slabs, in volumes of 192³"""
    yield ["Phase", "Steps", "Seconds", "Read", "Written"]
    totals, process = defaultdict(lambda: np.zeros(4)), psutil.Process()

    def counters() -> Array:
        moved = np.array([process.io_counters().read_chars, process.io_counters().write_chars])
        return np.array([0, time.perf_counter(), *moved / (4 * _SIDE**3)])

    def measured(kind: str, step: Callable) -> Callable:
        def run(job: pipeline.Job, attempt: pipeline.Attempt) -> object:
            before, made = counters(), step(job, attempt)
            name = f"round {1 + attempt.arguments['round']}" if kind == "slab" else kind
            totals[name] += counters() - before + [1, 0, 0, 0]
            return made

        return run

    views, beam = _scan()
    steps = {kind: measured(kind, step) for kind, step in pipeline.STEPS.items() if kind != "join"}
    with threads(1), patch.dict(pipeline.STEPS, steps), patch.dict("os.environ", TOMOLEX_JOB_MEMORY=_MEMORY):
        tomolex.reconstruct(views, geometry=beam, method="auto", progress=False)
    for name, (count, *figures) in totals.items():
        yield [name.replace(pipeline.FIRST.kind, "settle"), round(count), *map(float, figures)]
