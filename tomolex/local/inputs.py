"""What stands in for the service: a place for a call's files, the request's check, and its errors."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from core import formats
from core.arrays import Array
from core.errors import InputError, SolverError
from core.learning.units import Size
from core.notices import Notice, distinct
from core.options import Options, Report
from core.version import VERSION
from store.errors import Failure, explain, explain_fields
from store.limits import LimitSettings
from tomolex.arguments import Keep, as_array, build_request, existing_path
from tomolex.errors import TomolexError
from tomolex.local.workspace import working_folder

Request = TypeVar("Request", bound=Options)


class Inputs:
    """A call's arrays and paths, each with the name of its field for an id.

    Arrays are written to `folder`, so that they go through the very readers that an upload does.
    """

    def __init__(self, folder: Path) -> None:
        self.files: dict[str, tuple[Path, str]] = {}
        self.given: dict[str, Any] = {}
        self.limits = LimitSettings()
        self.folder = folder

    def request(self, model: type[Request], job_type: str, options: Mapping[str, Any]) -> Request:
        return validated(model, job_type, options, self._keep)

    def images(self, sources: Iterable[formats.ImageSource]) -> tuple[list[Array], list[Notice]]:
        """Every image in the sources, and the notices on how they were read."""
        images, file_notices = [], []
        for source in sources:
            try:
                own, own_notices = formats.read_images(*self.files[source.file], source, self.limits)
            except InputError as error:
                inner = error.field if error.field in formats.ImageSource.model_fields else None
                raise type(error)(error.message, ".".join(filter(None, (source.file, inner)))) from None
            images += own
            file_notices += own_notices
        return images, distinct(file_notices)

    def pixel_sizes(self) -> list[Size]:
        """Those that the files state."""
        sizes = []
        for path, name in self.files.values():
            with formats.open_file(path, name, self.limits) as file:
                if size := file.contents.pixel_size:
                    sizes.append((size, file.contents.length_unit))
        return sizes

    def provenance(self) -> Report:
        """As in a service's report, but with no hashes: nothing else reads these files whole."""
        files = {id: {"name": name} for id, (_, name) in self.files.items()}
        return {"inputs": {"files": files}, "version": VERSION}

    def with_paths(self, options: Report) -> Report:
        """`options` with the path in place of each id, as an id means nothing after the call."""

        def restored(name: str, value: Any) -> Any:
            if name != "file":
                return self.with_paths(value) if isinstance(value, dict) else value
            is_path = isinstance(self.given[value], str | os.PathLike)
            return str(self.files[value][0].absolute()) if is_path else "(an array)"

        return {name: restored(name, value) for name, value in options.items()}

    def _keep(self, data: Any, field: str) -> str:
        if isinstance(data, str | os.PathLike):
            path = existing_path(data, field)
        else:
            np.save(path := self.folder / f"{field}.npy", as_array(data, field))
        self.files[field], self.given[field] = (path, path.name), data
        return field


def validated(model: type[Request], job_type: str, options: Mapping[str, Any], keep: Keep) -> Request:
    request = build_request(job_type, options, keep)
    try:
        return model.model_validate(request)
    except ValidationError as error:
        raise _exception(explain_fields(error.errors(), request)) from None


@contextmanager
def calling(output: Path | None = None) -> Iterator[Inputs]:
    """A call's inputs. What goes wrong inside is raised as the client would raise it."""
    try:
        with working_folder(output) as folder:
            yield Inputs(folder)
    except (InputError, SolverError, MemoryError) as error:
        raise _exception(explain(error)) from None


def _exception(failure: Failure) -> TomolexError:
    return TomolexError(failure.detail, failure.code, failure.field)
