"""How well workers can share a cone volume, and what that means for a far larger one."""

import math
from itertools import product

import numpy as np

from benchmarks.output import Rows
from benchmarks.volumes import cases, large
from benchmarks.volumes.watching import watched
from core.methods.auto import Auto
from core.pipeline.cutting import IDLE_MEMORY, Cutter
from core.pipeline.sampling import other_rows, sample_layout
from core.preparation import scan_from_arrays
from core.projection import Geometry
from core.projection.geometry import within
from store.jobs.pace import speed


def workers() -> Rows:
    """`auto` on 640 × 320² of cement from 100 views, on workers of one core"""
    yield ["Workers", "Slabs", "Sweeps", "Seconds", "Times faster", "Time left is off by, %"]
    (views, beam), times = cases.cement_cone(640, 320, 100), []
    for count in (1, 2):
        run = watched(views, {"geometry": beam, "method": "auto"}, count, cores=1)
        times.append(run.seconds)
        figures = run.seconds, times[0] / run.seconds, round(100 * run.worst_estimate)
        yield [count, run.report["slabs"], run.report["rounds"], *figures]


class _Plan:
    """What the planner expects of `auto` on a cube in a cone of ±7°, in seconds of one core."""

    def __init__(self, side: int, views: int, memory: int, sweeps: int) -> None:
        blank = np.broadcast_to(np.float32(1), (views, side, side))
        plan, method = (
            scan_from_arrays(blank, Geometry(**cases.narrow_cone(side, views))).plan,
            Auto(across_slices=True),
        )
        cutter = Cutter(plan, layout := plan.layout, method, memory - IDLE_MEMORY - plan.memory)
        first, *others = (sample_layout(cutter, row) for row in (side // 2, *other_rows(cutter, side // 2)))
        self.slabs = len(pieces := cutter.cut().pieces)
        self.choosing = [[errand.seconds for errand in phase] for phase in method.errands(first, others)]
        parts = [layout.part(range(*piece.slices), range(*piece.rows)) for piece in pieces]
        self.sweeps = [[method.sweep_work(part) for part in parts]] * (sweeps + 1)
        # A slab writes its slices, projection and dual. It reads those of all that it sees, and the data.
        seeing = [within(layout.rows_seeing(range(*piece.core)), range(side)) for piece in pieces]
        shared = sum(len(within(rows, range(*piece.rows))) for rows, piece in product(seeing, pieces))
        rows = side + sum(map(len, seeing)) + shared + 2 * sum(part.rows for part in parts)
        slices = len(cutter.domain) + sum(part.slices for part in parts)
        self.moved = (sweeps + 1) * side * (rows * views + slices * side)

    @staticmethod
    def seconds(phases: list[list[float]], workers: int, cores: int) -> float:
        """Each phase waits for its last step."""
        turns = (math.ceil(len(phase) / workers) * np.mean(phase) for phase in phases)
        return sum(max(own, *phase) for own, phase in zip(turns, phases, strict=True)) / speed(cores)


def estimate() -> Rows:
    """An estimate for `auto` on 2048³ from 200 views, on workers of 32 GiB, scaled from the run of 512³"""
    yield ["Cores", "Workers", "Slabs", "Hours", "Of those, choosing", "Through the store, TB", "GB/s"]
    run = large.auto_run()
    small = _Plan(512, 100, 8 * 2**30, run.report["rounds"])
    plan = _Plan(2048, 200, 32 * 2**30, run.report["rounds"])
    factor = run.seconds / _Plan.seconds(small.choosing + small.sweeps, 1, 2)
    moved = sum(run.report["store_bytes"].values()) * plan.moved / small.moved
    for count, cores in ((1, 2), (4, 8), (32, 8)):
        choosing, sweeping = (
            factor * _Plan.seconds(each, count, cores) for each in (plan.choosing, plan.sweeps)
        )
        hours = (choosing + sweeping) / 3600, choosing / 3600
        yield [count * cores, count, plan.slabs, *hours, moved / 1e12, moved / sweeping / 1e9]
