"""Reconstructing in this process."""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from core import methods as reconstruction
from core.arrays import Array
from core.compute import each, threads
from core.errors import InputError
from core.preparation import Slice, open_scan
from core.progress import portion
from core.requests import ReconstructRequest
from tomolex.arguments import StrPath, with_dictionary
from tomolex.bars import Callback, Progress, showing
from tomolex.errors import invalid, warn
from tomolex.local.inputs import Inputs, calling
from tomolex.local.learning import Dictionary, Source, open_dictionary
from tomolex.local.result import Reconstruction

# Settling the method's choices takes about as long as this many slices.
_SETTLING = 4
# The other slices' warnings differ from the typical one's only in their figures.
_MORE_WARNINGS = 5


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
    of its file. With neither `dictionary` nor `method`, it is TV.
    """
    method, dictionaries = _naming_dictionaries(with_dictionary(method, dictionary))
    with calling() as inputs, showing(progress, "Reconstruct") as bar:
        given = {"scan": scan, "method": method, **options}
        result = _run(inputs.request(ReconstructRequest, "reconstruct", given), inputs, dictionaries, bar)
    warn(result.warnings)
    return result


def _naming_dictionaries(method: Any) -> tuple[Any, dict[str, Dictionary | StrPath]]:
    """The method with a name in place of each dictionary, and the dictionaries by those names."""
    if not isinstance(method, Mapping) or "dictionary" not in method:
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
        plan = reader.plan
        dictionaries = {name: open_dictionary(source, plan.length_unit) for name, source in sources.items()}
        support = _support(request, inputs, plan.layout.shape)
        share = 1.0 if plan.slices == 1 else _SETTLING / (_SETTLING + plan.slices)
        choices = reader.choose(portion(bar, 0, 0.1 * share))
        (typical,) = reader.slices(choices, choices.typical, choices.typical + 1)
        first = reconstruction.reconstruct(
            replace(typical.scan, support=support),
            request.method,
            dictionaries,
            portion(bar, 0.1 * share, share),
        )

        def solve(piece: Slice) -> reconstruction.Reconstruction:
            return reconstruction.reconstruct(
                replace(piece.scan, support=support), first.settled, dictionaries
            )

        image, bad_rays, others = first.image, typical.bad_rays, list[str]()
        if plan.slices > 1:
            image = np.empty(plan.shape, np.float32)
            bad_rays, others = _fill(image, reader.slices(choices), solve, portion(bar, share, 1))
    prepared, warnings = choices.summary(bad_rays)
    times = {"seconds": time.perf_counter() - began, "slice_seconds": first.report["seconds"]}
    return Reconstruction(
        image.astype(np.float32, copy=False),
        {**first.report, **prepared, "slices": plan.slices, **inputs.provenance(), **times},
        list(dict.fromkeys([*warnings, *first.warnings, *others])),
        plan.pixel_size,
        plan.slice_spacing,
        plan.length_unit,
    )


def _fill(
    volume: Array,
    pieces: Iterator[Slice],
    solve: Callable[[Slice], reconstruction.Reconstruction],
    bar: Callback,
) -> tuple[int, list[str]]:
    """Solve every slice into `volume`, one on each thread. Returns the bad rays and a few warnings."""
    bad_rays, warnings = 0, dict[str, None]()
    while batch := list(islice(pieces, threads())):
        bar(batch[0].index / len(volume), "reconstructing the slices")
        for piece, result in zip(batch, each(solve, batch), strict=True):
            volume[piece.index] = result.image
            bad_rays += piece.bad_rays
            warnings |= dict.fromkeys(result.warnings)
    bar(1, "done")
    return bad_rays, list(warnings)[:_MORE_WARNINGS]


def _support(request: ReconstructRequest, inputs: Inputs, shape: tuple[int, int]) -> Array | None:
    if request.support is None:
        return None
    masks, _ = inputs.images([request.support])
    if len(masks) != 1 or masks[0].shape != shape or not masks[0].any():
        raise InputError(
            f"give one image of shape {shape}, which is not 0 where the object may be", "support"
        )
    return np.not_equal(masks[0], 0)
