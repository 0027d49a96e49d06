"""Large cone volumes on the real service."""

from functools import cache

import numpy as np

from benchmarks.output import Rows
from benchmarks.volumes import cases
from benchmarks.volumes.watching import Watched, watched
from core.arrays import Array
from core.quality import relative_error

_COLUMNS = ["Slabs", "Sweeps", "Seconds", "All slices shown, s", "Peak, GiB", "Read, GB", "Written, GB"]
_COLUMNS += ["Time left is off by, %", "Progress, %", "Error, %"]


def _figures(run: Watched) -> list[object]:
    moved = (count / 1e9 for count in run.report["store_bytes"].values())
    times = (round(each) for each in (run.seconds, run.all_shown))
    off = (round(100 * each) for each in (run.worst_estimate, run.worst_progress))
    return [
        run.report["slabs"],
        run.report["rounds"],
        *times,
        run.peak / 2**30,
        *moved,
        *off,
        100 * run.score,
    ]


def _cement_error(image: Array) -> float:
    """It leaves out the ends, which some views miss."""
    end = len(image) // 8
    return relative_error(image[end:-end], cases.core_sample("cement", image.shape)[end:-end])


def _ball_error(image: Array) -> float:
    """Of the mean inside the ball, against its known attenuation."""
    side = len(image)
    middle = slice(3 * side // 8, 5 * side // 8)
    return abs(float(image[middle, middle, middle].mean(dtype=float)) * side - 1)


def _ball(side: int, views: int) -> tuple[Array, dict]:
    """A noisy ball on the axis, which all views show alike."""
    beam, rng = cases.narrow_cone(side, views), np.random.default_rng(0)
    across = (np.arange(side) - (side - 1) / 2) * beam["detector_spacing"]
    aside = np.hypot(across, across[:, None])
    missed_by = beam["source_origin"] * aside / np.hypot(aside, beam["source_detector"])
    shadow = 2 / side * np.sqrt(((0.4 * side) ** 2 - missed_by**2).clip(0))
    scan = np.empty((views, side, side), np.float32)
    for view in scan:
        view[:] = shadow + 0.01 * rng.standard_normal(view.shape, np.float32)
    return scan, beam


@cache
def auto_run() -> Watched:
    views, beam = cases.cement_cone(512, 512, 100)
    return watched(views, {"geometry": beam, "method": "auto"}, score=_cement_error)


def large() -> Rows:
    """Cones of ±7° on one worker with all cores and the default memory"""
    yield ["Work", *_COLUMNS]
    views, beam = _ball(1024, 800)
    run = watched(views, {"geometry": beam, "method": "fbp"}, score=_ball_error)
    del views
    yield ["FDK, 1024³ from 800 views", *_figures(run)]
    yield ["`auto`, 512³ of cement from 100 views", *_figures(auto_run())]


def cramped() -> Rows:
    """TV of 384³ of cement from 32 views, on two workers of 1 GiB, of which one is killed on the way"""
    yield ["Attempts", *_COLUMNS]
    views, beam = cases.cement_cone(384, 384, 32)
    run = watched(views, {"geometry": beam, "method": "tv"}, 2, _cement_error, kills=True, job_memory="1GiB")
    yield [run.attempts, *_figures(run)]
