"""Reconstructing in this process."""

import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from core import pipeline
from core.arrays import Array
from core.errors import InputError
from core.learning import Learned
from core.methods.running import kinds_of
from core.preparation import Plan, open_scan
from core.requests import ReconstructRequest
from core.steps import StoreBytes
from store.memory import SMALLER_IMAGE, require_memory
from store.settings import SlabSettings
from tomolex.arguments import Document, StrPath, with_dictionary
from tomolex.bars import Callback, Progress, by_pace, showing
from tomolex.errors import invalid, warn
from tomolex.keywords import Angles, AngleUnit, Beam, Findable, Indices, LengthUnit, Region, nested
from tomolex.local.dictionary import Dictionary, open_dictionary
from tomolex.local.inputs import Inputs, calling
from tomolex.local.learning import Source
from tomolex.local.result import Reconstruction, write
from tomolex.local.workspace import memory_limit
from tomolex.saving import Target


@dataclass(frozen=True, eq=False)
class _Solved:
    """Its slices wait on disk, and are read as they are taken."""

    plan: Plan
    volume: pipeline.Volume
    dictionary: Dictionary | None
    moved: StoreBytes

    @property
    def report(self) -> Document:
        """Once the slices are taken."""
        return self.volume.report | {"store_bytes": self.moved.model_dump()}

    @property
    def notices(self) -> list[Document]:
        return [notice.model_dump() for notice in self.volume.notices]


def reconstruct(
    scan: Source,
    *,
    dictionary: Dictionary | StrPath | Sequence[Dictionary | StrPath] | None = None,
    method: str | Mapping[str, Any] | None = None,
    angles: Angles | None = None,
    angles_unit: AngleUnit | None = None,
    centre: Findable | None = None,
    tilt: Findable | None = None,
    beam: Beam | None = None,
    source_origin: float | None = None,
    source_detector: float | None = None,
    detector_spacing: float | None = None,
    pixel_size: float | None = None,
    length_unit: LengthUnit | None = None,
    flats: Source | None = None,
    darks: Source | None = None,
    rows: Indices | None = None,
    views: Indices | None = None,
    region: Region | None = None,
    binning: int | None = None,
    progress: Progress = True,
    **options: Any,
) -> Reconstruction:
    """Reconstruct a sinogram (angle, detector), a stack (angle, row, detector), or a scanner's file.

        reconstruct(projections, angles=theta, angles_unit="deg", centre="auto", method="auto")

    The arguments are those of `Client.reconstruct`, but a dictionary is one that `learn` gave, or the path
    of its file. With neither `dictionary` nor `method`, it is TV; `method="auto"` is usually better.
    """
    with _solving(nested(locals()) | {"method": with_dictionary(method, dictionary)}, progress) as solved:
        plan, volume = solved.plan, solved.volume
        image = _gathered(volume.slices, plan.shape)
        missed = _gathered(volume.missed.slices, plan.shape) if volume.missed else None
    warn(volume.warnings)
    lengths = plan.pixel_size, plan.slice_spacing, plan.length_unit
    return Reconstruction(
        image, solved.report, volume.warnings, *lengths, solved.dictionary, solved.notices, missed
    )


def reconstruct_into(
    target: Target, options: Mapping[str, Any], missed: Target | None = None
) -> tuple[Document, Dictionary | None, bool]:
    """Save a volume that need not fit in memory, and its missed volume if that has a target.

    Returns:
        The result as the API shows it but with no files, any `save_as`, and whether it has a missed volume.
    """
    with _solving(options, True, target.path) as solved:
        plan, volume = solved.plan, solved.volume
        write(target, plan.shape, volume.slices, plan, volume.report)
        if missed and volume.missed:
            write(missed, plan.shape, volume.missed.slices, plan, volume.report, volume.missed.deflated_size)
    result = {"report": solved.report, "warnings": volume.warnings, "notices": solved.notices}
    return result, solved.dictionary, volume.missed is not None


def _gathered(slices: Iterable[Array], shape: tuple[int, ...]) -> Array:
    volume = np.zeros(shape, np.float32)
    for place, plane in zip(volume.reshape(-1, *shape[-2:]), slices, strict=True):
        if plane.any():  # zeros that are never written take no memory
            place[:] = plane
    return volume


@contextmanager
def _solving(options: Mapping[str, Any], progress: Progress, output: Path | None = None) -> Iterator[_Solved]:
    method, dictionaries = _naming_dictionaries(options.get("method"))
    with calling(output) as inputs, showing(progress, "Reconstruct", by_pace()) as bar:
        request = inputs.request(ReconstructRequest, "reconstruct", {**options, "method": method})
        yield _run(request, inputs, dictionaries, bar)
        bar(1, "done")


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
) -> _Solved:
    began, moved = time.perf_counter(), StoreBytes()
    with open_scan(request, inputs.files, inputs.limits) as reader:
        reader.orient()
        plan = reader.plan
        dictionaries = {name: open_dictionary(source, plan.length_unit) for name, source in sources.items()}
        support = _support(request, inputs, plan.layout.shape)
        method = request.method.for_slices(False, plan.layout.is_cone, kinds_of(request.method, dictionaries))
        require_memory(pipeline.least_memory(plan, method), memory_limit(), "image", SMALLER_IMAGE)
        job = pipeline.Job(reader, request.method, SlabSettings().job_memory, support, dictionaries)
        volume = pipeline.run_in_turn(job, inputs.folder / "slabs", bar, moved)
    more = {"settings": inputs.with_paths(request.settings()), "seconds": time.perf_counter() - began}
    volume = replace(volume, report=volume.report | inputs.provenance() | more)
    return _Solved(plan, volume, _saved(volume, request.method.saves_as(), inputs), moved)


def _saved(volume: pipeline.Volume, name: str | None, inputs: Inputs) -> Dictionary | None:
    if not name or not volume.self_trained:
        return None
    provenance = pipeline.self_trained_provenance(volume) | inputs.provenance()
    return Dictionary(
        Learned(volume.self_trained, volume.self_trained.summary(), []),
        {"name": name, "provenance": provenance},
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
