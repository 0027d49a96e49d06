"""The inspector's child. The API parses a user's file only here and in `app.sandbox.previewing`."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from core import formats
from core.errors import InputError
from core.formats.base.planes import read_planes
from core.formats.sources import choose_array
from core.options import Report
from core.selection import select
from store.artifacts import LocalBytes
from store.limits import LimitSettings
from store.scratch import Scratch
from store.settings import Settings
from store.sources import Listing, Sources
from worker.runtime.child import Call, answer_calls
from worker.runtime.logs import start_logging


def describe(limits: formats.Limits, path: Path, name: str) -> formats.Contents:
    return formats.describe(path, name, limits)


def convert(
    limits: formats.Limits,
    path: Path,
    name: str,
    target: str,
    format: formats.OutputFormat,
    array: str | None,
) -> None:
    formats.convert(path, name, Path(target), format, limits, array=array)


def preview(
    limits: formats.Limits,
    path: Path,
    name: str,
    target: str,
    format: str,
    array: str | None,
    axis: int | None,
    index: int | None,
    max_side: int,
) -> None:
    """Write one plane of an array. That of a recognised scan is by default a sinogram."""
    with formats.open_file(path, name, limits) as file:
        scan = file.contents.scan
        chosen = choose_array(file.contents, array or (scan.projections if scan else None)).name
        values = file.array(chosen).squeezed(3)
        if values.ndim not in (2, 3):
            raise InputError(f"{name} has shape {values.shape}; only images and volumes have a preview")
        if axis is None and scan and chosen == scan.projections and values.ndim == 3:
            axis = scan.axes.index("row") if scan.axes and "row" in scan.axes else 1
        across = (axis or 0) if values.ndim == 3 else 0
        stack = values.as_stack().arranged([across, *(other for other in range(3) if other != across)])
        limits.check_plane(stack.shape[1:], f"a plane of {name}")
        planes = select(stack.shape[0] // 2 if index is None else index, stack.shape[0], "index")
        (plane,) = read_planes(stack, planes)
    rows, columns = (math.ceil(side / max_side) for side in plane.shape)
    plane = np.ascontiguousarray(plane[::rows, ::columns], "<f4")
    if format == "png":
        from core.figures import preview_png

        Path(target).write_bytes(preview_png(plane))
    else:
        formats.write_array(Path(target), "npy", plane.shape, [plane])


def open_dictionary(_: formats.Limits, path: Path, atoms: str) -> Report:
    from core.figures import atoms_png
    from core.learning import load_dictionary

    dictionary, metadata = load_dictionary(path)
    try:
        from_json(to_json(metadata))
    except ValueError:  # half of a character, or nesting that no reply could carry
        raise InputError("the dictionary file's metadata is damaged; export it again") from None
    Path(atoms).write_bytes(atoms_png(dictionary))
    return {"summary": dictionary.summary(), "metadata": metadata}


def opened(settings: Settings, kind: str, source: Any) -> AbstractContextManager[Path]:
    """The file that `Inspector` described in this way."""
    if kind == Listing.__name__:
        return Sources(settings).opened(Listing.model_validate(source))
    if kind == LocalBytes.__name__:
        return LocalBytes.model_validate(source).opened()
    return nullcontext(Path(source))


def _warm_up() -> Iterator[None]:
    """The pictures' imports would double the time to the first answer, so they wait for an idle moment."""
    import_module("core.figures")
    yield


def main() -> None:
    settings = Settings()
    start_logging(settings)
    limits, scratch = LimitSettings(), Scratch(settings.data)
    tasks: dict[str, Any] = {task.__name__: task for task in (describe, convert, preview, open_dictionary)}

    def handle(call: Call) -> Any:
        source = opened(settings, call.request.pop("kind"), call.request.pop("source"))
        with scratch.sole_folder(), source as path:
            return tasks[call.request.pop("task")](limits, path, **call.request)

    answer_calls(handle, _warm_up())


if __name__ == "__main__":
    main()
