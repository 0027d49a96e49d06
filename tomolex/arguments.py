"""From Python's arguments to a request of the HTTP API. The client and the library share it.

Options keep the API's names and nesting, and are checked by its models alone. This module only
translates what JSON lacks: arrays and paths, slices, and NumPy's numbers.
"""

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomolex.errors import invalid

Document = dict[str, Any]
StrPath = str | os.PathLike[str]
# Keeps an array or a path where the computation can find it, and gives its id. Also takes the field's name.
Keep = Callable[[Any, str], str]

_COMPANIONS = ("flats", "darks", "angles")


def build_request(job_type: str, options: Mapping[str, Any], keep: Keep) -> Document:
    """The request, with each array or path replaced by the id that `keep` gives it."""
    given = {name: value for name, value in options.items() if value is not None}
    single = ("image",) if job_type == "simulate" else ("scan", "support", "reference")
    # What needs no upload comes first, so that a mistake in it costs no time.
    request = {name: _plain(value, name) for name, value in given.items() if name not in (*single, "images")}
    for name in single:
        if name in given:
            request[name] = _source(given[name], name, keep)
    if "images" in given:
        images = given["images"]
        is_one = isinstance(images, str | Mapping) or hasattr(images, "__array__") or not np.iterable(images)
        request["images"] = [
            _source(image, f"images.{number}", keep)
            for number, image in enumerate([images] if is_one else images)
        ]
    return request


def typed(options: Any) -> Any:
    """A method's or a model's options, of which its type alone is the short form."""
    return {"type": options} if isinstance(options, str) else options


def with_dictionary(method: Any, dictionary: Any) -> Any:
    """`dictionary=` is short for the method of that type, or for a competitor of `auto`."""
    method = typed(method)
    if dictionary is None:
        return method
    if method and (method.get("type", "dictionary") not in ("dictionary", "auto") or "dictionary" in method):
        raise invalid("give either a dictionary, or a method that needs none or names its own", "method")
    return {"type": "dictionary", **(method or {}), "dictionary": dictionary}


def as_array(value: Any, field: str) -> NDArray[Any]:
    """Masked values become NaN, which marks a ray as bad."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise invalid("has rows of different lengths; give an array of numbers or a path", field) from None
    if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
        found = (
            f"an array of {array.size} {array.dtype} values"
            if array.ndim
            else f"of type {type(value).__name__}"
        )
        raise invalid(f"is {found}; give an array of real numbers, or a path", field)
    return np.where(value.mask, np.nan, array) if np.ma.is_masked(value) else array


def existing_path(value: StrPath, field: str | None) -> Path:
    path = Path(value).expanduser()
    if not os.fspath(value) or not path.exists():
        raise invalid(f"there is no file or folder {os.fspath(value)!r}", field)
    return path


def _source(value: Any, field: str, keep: Keep) -> Document:
    """A file with the options that go with it, of which the file alone is the short form."""
    source: Document = {}
    for name, part in (value if isinstance(value, Mapping) else {"file": value}).items():
        if part is None:
            continue
        if name == "file":
            source[name] = keep(part, field)
        elif field == "scan" and name in _COMPANIONS and not isinstance(part, bool):
            source[name] = _source(part, f"scan.{name}", keep)
        else:
            source[name] = _plain(part, f"{field}.{name}")
    return source


def _plain(value: Any, field: str) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _plain(part, f"{field}.{name}") for name, part in value.items()}
    if isinstance(value, slice | range):
        span = {"start": value.start, "stop": value.stop, "step": value.step}
        return _plain({name: index for name, index in span.items() if index is not None}, field)
    if hasattr(value, "__array__"):
        return _plain(np.asarray(value).tolist(), field)
    if isinstance(value, list | tuple | set):
        return [_plain(part, field) for part in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise invalid(f"holds {value}; give finite numbers, and None for no bound", field)
    if value is None or isinstance(value, str | int | float):
        return value
    raise invalid(f"is of type {type(value).__name__}; give a number, text, a list or a dict", field)
