"""Running any method on a slab that fits in memory."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.compute import serial_blas
from core.errors import InputError
from core.learning import Dictionary
from core.methods.method import Aids, ChosenParameters, MethodOptions
from core.notices import Notice, messages
from core.options import Report
from core.progress import Progress, portion, silent
from core.projection import Layout, Scan
from core.projection.region import Window
from core.solver.problem import pose
from core.tuning import trust
from core.tuning.missed import DETAIL_LOST, Missed, find_missed


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """An image of attenuation per length unit, and how it came about."""

    image: Array
    method: MethodOptions
    report: Report
    notices: list[Notice]
    rows: Sequence[int] = ()  # the detector rows that gave `solve` cause to warn
    missed: Missed | None = None  # on the image's grid; a fit has it, unless it is of a rough round

    @property
    def warnings(self) -> list[str]:
        return messages(self.notices)


def reconstruct(
    scan: Scan,
    method: MethodOptions,
    dictionaries: Mapping[str, Dictionary] | None = None,
    progress: Progress = silent,
) -> Reconstruction:
    """Choose the parameters and solve, on one scan. `dictionaries` holds those that the method names.

    The report's `geometry`, `image` and `method` are a request that gives the same image again.
    """
    started, aids = time.perf_counter(), Aids(dictionaries or {})
    method = method.for_slices(
        scan.layout.slices > 1, bool(scan.layout.cone), kinds_of(method, aids.dictionaries)
    )
    chosen = choose_parameters(scan, method, aids, portion(progress, 0, 0.6))
    result = solve(
        scan, chosen.method, replace(aids, self_trained=chosen.self_trained), portion(progress, 0.6, 1)
    )
    progress(1.0, "done")

    def cut(volume: Array) -> Array:
        volume = np.ascontiguousarray(Window.of(scan.layout.shape).cut(volume))
        return volume if scan.sinogram.ndim == 3 else volume[0]

    missed = result.missed and replace(result.missed, volume=cut(result.missed.volume))
    if missed:  # what only the margin lacks is no loss to the image
        is_marked = np.atleast_1d(missed.volume.any(axis=(-2, -1)))
        missed = replace(missed, slices=[z for z in missed.slices if is_marked[z]])
    notices = chosen.notices + result.notices + ([DETAIL_LOST] if missed and missed.slices else [])
    report = {**scan.layout.report(), **chosen.report, **result.report}
    return Reconstruction(
        cut(result.image),
        result.method,
        report | {"seconds": time.perf_counter() - started},
        notices,
        missed=missed,
    )


def kinds_of(method: MethodOptions, dictionaries: Mapping[str, Dictionary]) -> dict[str, str]:
    """Give the model's type for each dictionary that the method names, and refuse one that is missing."""
    for name in method.dictionary_names():
        if name not in dictionaries:
            raise InputError(f"there is no dictionary {name!r}; learn it first", "method.dictionary")
    return {name: dictionaries[name].model.type for name in method.dictionary_names()}


def choose_parameters(scan: Scan, method: MethodOptions, aids: Aids, progress: Progress) -> ChosenParameters:
    """Make the method's automatic choices on a scan, and report them as a request's `method`."""
    with serial_blas():
        chosen = method.choose_parameters(enlarged(scan) if method.fits_data else scan, aids, progress)
    report = {"method": chosen.method.model_dump(mode="json"), **chosen.report}
    return replace(chosen, report=report)


def solve(scan: Scan, method: MethodOptions, aids: Aids, progress: Progress) -> Reconstruction:
    """Reconstruct a slab with chosen parameters, and check a fit against its data.

    The image is (slice, y, x), in attenuation per length unit. That of a fit includes the scan's margin.
    """
    scan, rows, missed = enlarged(scan) if method.fits_data else scan, [], None
    with serial_blas():
        solution = method.solve(scan, aids, progress)
    if not np.isfinite(solution.image).all():
        raise InputError("the image is too large for 32-bit numbers; use a smaller length unit", "geometry")
    if method.fits_data and not aids.rough:
        problem = pose(scan, aids.normalisation)
        image = problem.from_scan_units(solution.image)
        residual = problem.projector.forward(image) - problem.data
        rows, missed = trust.unexplained_rows(problem, residual), find_missed(problem, image, residual)
    notices = [trust.MISFIT_ROWS] if rows else []
    return Reconstruction(solution.image, method, solution.report, notices, rows, missed)


def enlarged(scan: Scan) -> Scan:
    """Add the scan's margin to its grid, or a fit would pile what lies outside into a bright rim."""
    if not scan.margin:
        return scan
    support = None if scan.support is None else np.pad(scan.support, scan.margin)
    return replace(scan, layout=with_margin(scan.layout, scan.margin), support=support, margin=0)


def with_margin(layout: Layout, margin: int) -> Layout:
    """Widen each slice by so many pixels on every side."""
    return replace(layout, shape=(layout.shape[0] + 2 * margin, layout.shape[1] + 2 * margin))
