"""How well workers can share a cone volume, and what each of its steps costs."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache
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
from core.methods.auto import Auto
from core.pipeline.cutting import IDLE_MEMORY, Cutter
from core.preparation import scan_from_arrays
from core.projection import Geometry, Simulation, simulate

_SIDE, _VIEWS, _MEMORY = 192, 48, 600  # MiB


def _scan() -> tuple[Array, dict]:
    beam, truth = cases.narrow_cone(_SIDE, _VIEWS), cases.core_sample("cement", (_SIDE,) * 3)
    scan = simulate(truth, Geometry(**beam), Simulation(noise=0.01, rays=_SIDE, rows=_SIDE))
    return scan.sinogram.swapaxes(0, 1), beam


def workers() -> Rows:
    """TV of 192³ in a cone of ±7°, from 48 views, on workers of one core and 600 MiB"""
    yield ["Workers", "Slabs", "Rounds", "Seconds", "Times faster"]
    (views, beam), times = _scan(), []
    for count in (1, 2):
        with (
            warm_service(count, cores=1, job_memory=f"{_MEMORY}MiB") as service,
            tomolex.Client(service.url, service.key) as client,
        ):
            job, began = client.reconstruct(views, geometry=beam, method="tv"), time.perf_counter()
            report = job.wait().report
            times.append(time.perf_counter() - began)
        yield [count, report["slabs"], report["rounds"], times[-1], times[0] / times[-1]]


@cache
def _phases() -> dict[str, Array]:
    """Each phase's steps, seconds, and volumes read and written."""
    totals, process = defaultdict(lambda: np.zeros(4)), psutil.Process()

    def counters() -> Array:
        moved = np.array([process.io_counters().read_chars, process.io_counters().write_chars])
        return np.array([0, time.perf_counter(), *moved / (4 * _SIDE**3)])

    def measured(kind: str, step: Callable) -> Callable:
        def run(job: pipeline.Job, attempt: pipeline.Attempt) -> object:
            before, made = counters(), step(job, attempt)
            name = f"round {1 + attempt.arguments['round']}" if kind == "slab" else "choose"
            totals[name] += counters() - before + [1, 0, 0, 0]
            return made

        return run

    views, beam = _scan()
    tomolex.reconstruct(
        views[::2, 84:108], geometry=cases.narrow_cone(_SIDE, _VIEWS // 2), method="auto", progress=False
    )
    steps = {kind: measured(kind, step) for kind, step in pipeline.STEPS.items() if kind != "join"}
    with (
        threads(1),
        patch.dict(pipeline.STEPS, steps),
        patch.dict("os.environ", TOMOLEX_JOB_MEMORY=f"{_MEMORY}MiB"),
    ):
        before = counters()
        tomolex.reconstruct(views, geometry=beam, method="auto", progress=False)
        return totals | {"join": counters() - before - sum(totals.values()) * [0, 1, 1, 1] + [1, 0, 0, 0]}


def phases() -> Rows:
    """`auto` on the same cone, on one core. Reads and writes are of slabs, in volumes of 192³"""
    yield ["Phase", "Steps", "Seconds", "Read", "Written"]
    for name, (count, *figures) in _phases().items():
        yield [name, round(count), *map(float, figures)]


def _planned(side: int, views: int, memory: int) -> tuple[float, Array, int]:
    """The work that the planner expects for the sample and for each slab, and its number of rounds."""
    blank = np.broadcast_to(np.float32(1), (views, side, side))
    plan = scan_from_arrays(blank, Geometry(**cases.narrow_cone(side, views))).plan
    cutter = Cutter(plan, plan.layout, Auto(across_slices=True), memory - IDLE_MEMORY - plan.memory)
    cut = cutter.cut()
    return cutter.work(cutter.sample(side // 2)), np.array([*map(cutter.work, cut.pieces)]), cut.rounds


def estimate() -> Rows:
    """An estimate for `auto` on 2048³ from 128 views, scaled from those phases, on workers of 32 GiB"""
    yield ["Cores", "Workers", "Slabs", "Rounds", "Hours", "Of those, in one worker"]
    choosing, first, *middle, last, join = (figures[1] for figures in _phases().values())
    small_sample, small_slabs, _ = _planned(_SIDE, _VIEWS, _MEMORY * 2**20)
    sample, slabs, rounds = _planned(2048, 128, 32 * 2**30)
    slabs *= (first + (rounds - 2) * np.mean(middle) + last) / small_slabs.sum()
    for count, cores in ((1, 2), (4, 8), (32, 8)):
        serial = choosing * sample / small_sample / cores + join * (2048 / _SIDE) ** 3
        shared = max(slabs.sum() / count, slabs.max()) / cores
        yield [count * cores, count, len(slabs), rounds, (serial + shared) / 3600, serial / 3600]
