"""Reconstructing one slice, by any method."""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from core.compute import serial_blas
from core.errors import InputError
from core.learning import Dictionary
from core.methods.method import MethodOptions, Reconstruction
from core.progress import Progress, silent
from core.projection import Scan
from core.tuning import trust


def reconstruct(
    scan: Scan,
    method: MethodOptions,
    dictionaries: Mapping[str, Dictionary] | None = None,
    progress: Progress = silent,
) -> Reconstruction:
    """The slice, in attenuation per length unit. `dictionaries` holds those that the method names.

    The report's `geometry`, `image` and `method` are a request that gives the same image again.
    """
    started, dictionaries = time.perf_counter(), dictionaries or {}
    for name in method.dictionary_names():
        if name not in dictionaries:
            raise InputError(f"there is no dictionary {name!r}; learn it first", "method.dictionary")
    with serial_blas():
        result = _run_whole(scan, method, dictionaries, progress)
    if not np.isfinite(result.image).all():
        raise InputError("the image is too large for 32-bit numbers; use a smaller length unit", "geometry")
    progress(1.0, "done")
    report = {
        **scan.layout.report(),
        "method": result.settled.model_dump(mode="json"),
        **result.report,
        "seconds": time.perf_counter() - started,
    }
    return replace(result, report=report)


def _run_whole(
    scan: Scan, method: MethodOptions, dictionaries: Mapping[str, Dictionary], progress: Progress
) -> Reconstruction:
    """A fit must cover the whole object, or it piles what lies outside the image into a bright rim."""
    if not method.fits_data:
        return method.run(scan, dictionaries, progress)
    (rows, columns), margin = scan.layout.shape, scan.margin
    layout = replace(scan.layout, shape=(rows + 2 * margin, columns + 2 * margin))
    support = None if scan.support is None else np.pad(scan.support, margin)
    whole = replace(scan, layout=layout, support=support, margin=0)
    result = method.run(whole, dictionaries, progress)
    image = np.ascontiguousarray(result.image[margin : margin + rows, margin : margin + columns])
    return replace(result, image=image, warnings=result.warnings + trust.about_fit(whole, result.image))
