"""One scan by several methods, as in the paper's Tables 1 to 3."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Array, finite_plane
from core.compute import serial_blas
from core.errors import InputError
from core.figures import side_by_side_png
from core.learning import Dictionary
from core.learning.paper import PaperModel, mean_approximation_error
from core.methods import Reconstruction, reconstruct
from core.methods.method import MethodOptions
from core.methods.running import enlarged
from core.notices import Notice
from core.options import Report
from core.pipeline import Job
from core.pipeline.cutting import rows_to_fit
from core.pipeline.numbering import about_slices
from core.preparation import Choices, Plan
from core.progress import Progress, portion, silent
from core.projection import Projector, Scan
from core.projection.region import Window
from core.quality import relative_error, scores
from core.studies.study import Study, table_files
from core.tuning.missed import DETAIL_LOST

UNLIKE_REFERENCE = Notice.warning(
    "unlike_reference",
    "reference",
    "No result resembles the reference. Check that it shows the same slice the same way up, "
    "in attenuation per length unit.",
)

_SOLVER_MEASURES = ("iterations", "density", "compressibility")
_NO_MAP = "A comparison keeps no missed volume; reconstruct by this method to get it."


def compare(
    scan: Scan,
    methods: Sequence[MethodOptions],
    dictionaries: Mapping[str, Dictionary] | None = None,
    reference: ArrayLike | None = None,
    progress: Progress = silent,
    shown: Array | None = None,
    window: Window | None = None,
) -> Study:
    """Reconstruct `scan` by each method. `reference`, in the images' units, only scores the results.

    Of a slab, the slices `shown` are scored and returned, and the middle one of those is drawn.
    Of each slice, that holds for the `window`.
    """
    if not methods:
        raise InputError("give at least one method", "methods")
    dictionaries, window = dictionaries or {}, window or Window.of(scan.layout.shape)
    # The rays cross the margin too, so the results keep it until their residuals are measured.
    whole = enlarged(scan)

    def cut(image: Array) -> Array:
        image = window.cut(image)
        return image if shown is None else image[shown[0] if len(shown) == 1 else shown]

    truth = None if reference is None else np.asarray(reference)
    if truth is not None:
        for plane in truth if truth.ndim == 3 else [truth]:
            finite_plane(plane, "reference")
        blank = np.broadcast_to(
            0.0, scan.layout.volume_shape if scan.sinogram.ndim == 3 else scan.layout.shape
        )
        relative_error(cut(blank), truth)  # refuses a bad one before the long work
    names, results, share = _names(methods), [], 0.95 / len(methods)
    for number, (name, method) in enumerate(zip(names, methods, strict=True)):
        own = portion(progress, number * share, (number + 1) * share, f"reconstructing by {name}")
        try:
            results.append(reconstruct(whole, method, dictionaries, own))
        except InputError as error:
            raise type(error)(error.message, _field_of(number, error.field)) from None

    progress(0.95, "measuring and drawing")
    images = [cut(result.image) for result in results]
    rows = [
        {"method": name, **_measures(result, image, whole, truth), "mae": _mae(result, dictionaries, truth)}
        for name, result, image in zip(names, results, images, strict=True)
    ]
    panels = dict(zip(names, map(_middle, images), strict=True))
    files = {
        **table_files(rows),
        "comparison.png": side_by_side_png(panels, None if truth is None else _middle(truth)),
    }
    shared = scan.layout.report()
    details = [{key: value for key, value in r.report.items() if key not in shared} for r in results]
    notices = []
    for number, (name, result) in enumerate(zip(names, results, strict=True)):
        for notice in _notices(result, window, np.arange(scan.layout.slices) if shown is None else shown):
            notices.append(notice.saying(f"{name}: {notice.message}", _field_of(number, notice.field)))
    if truth is not None and min(row["relative_error"] for row in rows) > 0.8:
        notices.append(UNLIKE_REFERENCE)
    progress(1.0, "done")
    report = {**shared, "table": rows, "methods": details}
    return Study(report, files, notices, images)


def compared_scan(job: Job, choices: Choices) -> tuple[Scan, tuple[int, int], Array | None]:
    """Prepare a stack's typical slice, or all the rows that a cone's slices need.

    Returns:
        The scan, its numbers of bad rays and of zingers, and for a cone the slices to show.
    """
    plan = job.reader.plan
    job.check_support()
    if not plan.layout.cone:
        piece = job.slice(choices, choices.typical)
        return piece.scan, (piece.bad_rays, piece.zingers), None
    slices, rows = _cone_part(plan)
    slab = job.slab(choices, slices, rows)
    return slab.scan, (int(slab.bad_rays.sum()), int(slab.zingers.sum())), plan.wanted - slices.start


def _cone_part(plan: Plan) -> tuple[range, range]:
    rows = rows_to_fit(plan, plan.layout)
    seen = plan.layout.slices_seen(rows)
    return range(min(seen.start, plan.wanted.min()), max(seen.stop, plan.wanted.max() + 1)), rows


def comparison_memory(plan: Plan, methods: Sequence[MethodOptions]) -> int:
    """About how many bytes `compare` needs: the hungriest method, and each result, map and panel."""
    layout = plan.layout.part(*_cone_part(plan)) if plan.layout.cone else plan.layout.as_slice()
    pixels = layout.shape[0] * layout.shape[1]
    held = (len(methods) + 4) * 32 * pixels + (12 * len(methods) + 64) * (layout.slices - 1) * pixels
    return max(method.memory(layout) for method in methods) + held


def _names(methods: Sequence[MethodOptions]) -> list[str]:
    """Each method's type and dictionaries, with the options that tell it from its namesakes."""
    stems = [" ".join([method.type, *method.dictionary_names()]) for method in methods]
    options = [method.model_dump(mode="json", exclude={"dictionary"}) for method in methods]
    names, seen = [], Counter[str]()
    for stem, own in zip(stems, options, strict=True):
        namesakes = [theirs for other, theirs in zip(stems, options, strict=True) if other == stem]
        telling = [
            f"{key}={value if isinstance(value, str) else json.dumps(value)}"
            for key, value in own.items()
            if value is not None and any(theirs[key] != value for theirs in namesakes)
        ]
        name = " ".join([stem, *telling])
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _field_of(number: int, field: str | None) -> str | None:
    """Name a method's field as a request with several methods has it."""
    return field and field.replace("method", f"methods.{number}", 1)


def _notices(result: Reconstruction, window: Window, shown: Array) -> list[Notice]:
    """List the result's notices, with lost detail only if it is in this part of these slices."""
    notices = [notice for notice in result.notices if notice.code != DETAIL_LOST.code]
    missed = result.missed and result.missed.within(window)
    if missed and (lacking := [z for z in missed.slices if z in shown]):
        notices.append(DETAIL_LOST.saying(f"{about_slices(DETAIL_LOST.message, lacking, shown)} {_NO_MAP}"))
    return notices


def _middle(image: Array) -> Array:
    return image if image.ndim == 2 else np.asarray(image[len(image) // 2])


def _measures(result: Reconstruction, image: Array, scan: Scan, truth: Array | None) -> Report:
    unscored = dict.fromkeys(("relative_error", "psnr", "ssim"))
    return {
        **(unscored if truth is None else scores(image, truth)),
        "residual": _residual(result.image, scan),
        "seconds": result.report["seconds"],
        **{name: result.report.get(name) for name in _SOLVER_MEASURES},
    }


def _residual(image: Array, scan: Scan) -> float:
    """‖Ax − b‖ / ‖b‖, weighted by ray."""
    root = 1.0 if scan.weights is None else np.sqrt(scan.weights)
    data = scan.sinogram.astype(float)
    misfit = Projector(scan.layout).forward(image) - data
    return float(np.linalg.norm(root * misfit) / (np.linalg.norm(root * data) or 1))


def _mae(result: Reconstruction, dictionaries: Mapping[str, Dictionary], truth: Array | None) -> float | None:
    """How well the tensor or matrix dictionary that was used could represent the reference at best."""
    used = [dictionaries[name] for name in result.method.dictionary_names()]
    if truth is None or not used or not isinstance(model := used[0].model, PaperModel):
        return None
    if np.less(truth.shape, model.patch).any():
        return None
    with serial_blas():
        return mean_approximation_error(used[0].arrays["atoms"], model.patch, truth)
