"""Reconstructing in this process."""

import os
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from core import pipeline
from core.arrays import Array
from core.errors import InputError
from core.learning import Learned
from core.preparation import open_scan
from core.requests import ReconstructRequest
from store.settings import SlabSettings
from tomolex.arguments import StrPath, with_dictionary
from tomolex.bars import Callback, Progress, showing
from tomolex.errors import invalid, warn
from tomolex.local.inputs import Inputs, calling
from tomolex.local.learning import Dictionary, Source, open_dictionary
from tomolex.local.result import Reconstruction


def reconstruct(
    scan: Source,
    *,
    dictionary: Dictionary | StrPath | Sequence[Dictionary | StrPath] | None = None,
    method: str | Mapping[str, Any] | None = None,
    progress: Progress = True,
    **options: Any,
) -> Reconstruction:
    """Reconstruct a sinogram (angle, detector), a stack (angle, row, detector), or a scanner's file.

    The arguments are those of `Client.reconstruct`, but a dictionary is one that `learn` gave, or the path
    of its file. With neither `dictionary` nor `method`, it is TV; `method="auto"` is usually better.
    """
    method, dictionaries = _naming_dictionaries(with_dictionary(method, dictionary))
    with calling() as inputs, showing(progress, "Reconstruct") as bar:
        given = {"scan": scan, "method": method, **options}
        result = _run(inputs.request(ReconstructRequest, "reconstruct", given), inputs, dictionaries, bar)
    warn(result.warnings)
    return result


def _naming_dictionaries(method: Any) -> tuple[Any, dict[str, Dictionary | StrPath]]:
    """The method with a name in place of each dictionary, and the dictionaries by those names."""
    if not isinstance(method, Mapping) or method.get("dictionary") is None:
        return method, {}
    given = method["dictionary"]
    named: dict[str, Dictionary | StrPath] = {}
    for number, source in enumerate(given if isinstance(given, list | tuple) else [given], 1):
        if not isinstance(source, Dictionary | str | os.PathLike):
            raise invalid("give what tomolex.learn returned, or a dictionary's file", "method.dictionary")
        name = source.name if isinstance(source, Dictionary) else os.fspath(source)
        named[f"{name} ({number})" if name in named else name] = source
    return {**method, "dictionary": list(named)}, named


def _run(
    request: ReconstructRequest, inputs: Inputs, sources: Mapping[str, Dictionary | StrPath], bar: Callback
) -> Reconstruction:
    began = time.perf_counter()
    with open_scan(request, inputs.files, inputs.limits) as reader:
        reader.orient()
        plan = reader.plan
        dictionaries = {name: open_dictionary(source, plan.length_unit) for name, source in sources.items()}
        support = _support(request, inputs, plan.layout.shape)
        job = pipeline.Job(reader, request.method, SlabSettings().job_memory, support, dictionaries)
        volume = pipeline.run_in_turn(job, inputs.folder / "slabs", bar)
    image = np.empty((plan.slices, *plan.layout.shape), np.float32)
    for index, plane in enumerate(volume.slices):
        image[index] = plane
    bar(1, "done")
    return Reconstruction(
        image.reshape(plan.shape),
        {**volume.report, **inputs.provenance(), "seconds": time.perf_counter() - began},
        volume.warnings,
        plan.pixel_size,
        plan.slice_spacing,
        plan.length_unit,
        _saved(volume, request.method.saves_as(), inputs),
    )


def _saved(volume: pipeline.Volume, name: str | None, inputs: Inputs) -> Dictionary | None:
    if not name or not volume.taught:
        return None
    provenance = pipeline.taught_provenance(volume) | inputs.provenance()
    return Dictionary(
        Learned(volume.taught, volume.taught.summary(), []), {"name": name, "provenance": provenance}
    )


def _support(request: ReconstructRequest, inputs: Inputs, shape: tuple[int, int]) -> Array | None:
    if request.support is None:
        return None
    masks, _ = inputs.images([request.support])
    if len(masks) != 1 or masks[0].shape != shape or not masks[0].any():
        raise InputError(
            f"give one image of shape {shape}, which is not 0 where the object may be", "support"
        )
    return np.not_equal(masks[0], 0)
