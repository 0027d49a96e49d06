"""Running any method on a slab that fits in memory."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.compute import serial_blas
from core.errors import InputError
from core.methods.inputs import Dictionaries, SearchInputs, SolverRun, with_self_trained
from core.methods.method import ChosenParameters, MethodOptions
from core.notices import Notice, messages
from core.options import Report
from core.progress import Progress, portion, silent
from core.projection import Scan
from core.projection.region import Window
from core.solver.prior import Solution
from core.solver.problem import Problem, pose
from core.tuning import trust
from core.tuning.missed import DETAIL_LOST, Missed, find_missed

_CHECKING = 0.05  # of a slab's time


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image of attenuation per length unit, and how it came about."""

    image: Array
    method: MethodOptions
    report: Report
    notices: list[Notice]
    rows: Sequence[int] = ()  # the detector rows that gave `solve` cause to warn
    missed: Missed | None = None  # on the image's grid; every fit has it

    @property
    def warnings(self) -> list[str]:
        return messages(self.notices)


def reconstruct(
    scan: Scan, method: MethodOptions, dictionaries: Dictionaries | None = None, progress: Progress = silent
) -> Reconstruction:
    """Choose the parameters and solve, on one scan. `dictionaries` holds those that the method names.

    The report's `geometry`, `image` and `method` are a request that gives the same image again.
    """
    started, named = time.perf_counter(), dictionaries or {}
    method = method.for_slices(scan.layout.slices > 1, scan.layout.is_cone, kinds_of(method, named))
    chosen = choose_parameters(scan, method, SearchInputs(named), portion(progress, 0, 0.6))
    dictionaries = with_self_trained(named, chosen.self_trained)
    result = solve(scan, chosen.method, dictionaries, SolverRun(), portion(progress, 0.6, 1))
    progress(1.0, "done")

    window = Window.of(scan.layout.shape)

    def as_given(volume: Array) -> Array:
        return np.ascontiguousarray(volume if scan.sinogram.ndim == 3 else volume[0])

    missed = result.missed and result.missed.within(window)  # what only the margin lacks is no loss
    missed = missed and replace(missed, volume=as_given(missed.volume))
    notices = chosen.notices + result.notices + ([DETAIL_LOST] if missed and missed.slices else [])
    report = scan.layout.report() | chosen.report | result.report | {"seconds": time.perf_counter() - started}
    return Reconstruction(as_given(window.cut(result.image)), chosen.method, report, notices, missed=missed)


def kinds_of(method: MethodOptions, dictionaries: Dictionaries) -> dict[str, str]:
    """Give the model's type for each dictionary that the method names, and refuse one that is missing."""
    for name in method.dictionary_names():
        if name not in dictionaries:
            raise InputError(f"there is no dictionary {name!r}; learn it first", "method.dictionary")
    return {name: dictionaries[name].model.type for name in method.dictionary_names()}


def choose_parameters(
    scan: Scan, method: MethodOptions, inputs: SearchInputs, progress: Progress
) -> ChosenParameters:
    """Make the method's automatic choices on a scan, and report them as a request's `method`."""
    with serial_blas():
        chosen = method.choose_parameters(enlarged(scan), inputs, progress)
    report = {"method": chosen.method.model_dump(mode="json"), **chosen.report}
    return replace(chosen, report=report)


def solve(
    scan: Scan, method: MethodOptions, dictionaries: Dictionaries, run: SolverRun, progress: Progress
) -> Reconstruction:
    """Reconstruct a slab with chosen parameters, and check a fit against its data.

    The image is (slice, y, x), in attenuation per length unit. That of a fit includes the scan's margin.
    """
    scan = enlarged(scan) if method.strategy.is_iterative else scan
    with serial_blas():
        solution = method.solve(scan, dictionaries, run, portion(progress, 0, 1 - _CHECKING))
    if not method.strategy.is_iterative or not np.isfinite(solution.image).all():
        return concluded(solution, method, [], None)
    problem = pose(scan, run.normalisation)
    image = problem.from_scan_units(solution.image)
    return concluded(solution, method, *checked(problem, image, problem.residual(image)))


def checked(problem: Problem, image: Array, residual: Array, typical: float = 0) -> tuple[list[int], Missed]:
    """Give the rows that a fit grossly misses, and the map of what it lacks, from its residual Ax − b."""
    with serial_blas():
        return trust.unexplained_rows(problem, residual), find_missed(problem, image, residual, typical)


def concluded(
    solution: Solution, method: MethodOptions, rows: list[int], missed: Missed | None
) -> Reconstruction:
    """Put an image together with what its check found, or refuse one that has overflowed."""
    if not np.isfinite(solution.image).all():
        raise InputError("the image is too large for 32-bit numbers; use a smaller length unit", "geometry")
    notices = [trust.MISFIT_ROWS] if rows else []
    return Reconstruction(solution.image, method, solution.report, notices, rows, missed)


def enlarged(scan: Scan) -> Scan:
    """Add the scan's margin to its grid, or a fit would pile what lies outside into a bright rim."""
    if not scan.margin:
        return scan
    support = None if scan.support is None else np.pad(scan.support, scan.margin)
    return replace(scan, layout=scan.layout.with_margin(scan.margin), support=support, margin=0)
