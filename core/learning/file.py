"""The dictionary file: an .npz that NumPy opens without pickle. docs/methods.md describes its arrays."""

import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, JsonValue, ValidationError

from core.arrays import Array
from core.errors import InputError, LimitError
from core.learning.dictionary import Dictionary
from core.learning.registry import Model
from core.learning.training import LEVELS, TrainingSet
from core.options import Options, Report
from core.projection.geometry import Length

FORMAT_VERSION = 2
_MAX_BYTES = 512 * 2**20
_MAX_MEMBERS = 256
_FIX = "use a file that Tomolex exported, as it is"

_Grey = Annotated[float, Field(ge=-1, le=1)]


class _Header(Options):
    format: Literal["tomolex-dictionary"]
    version: int
    model: Model
    low: _Grey
    high: _Grey
    unit: float = Field(gt=0)
    pixel_size: Length | None
    metadata: dict[str, JsonValue]


def save_dictionary(dictionary: Dictionary, path: Path, metadata: Report, compressed: bool = True) -> None:
    """Write the file. The same dictionary and metadata give the same bytes."""
    training = dictionary.training
    header = {
        "format": "tomolex-dictionary",
        "version": FORMAT_VERSION,
        "model": dictionary.model.model_dump(mode="json"),
        **{name: getattr(training, name) for name in ("low", "high", "unit", "pixel_size")},
        "metadata": metadata,
    }
    members = {
        "header": np.array(json.dumps(header, allow_nan=False)),
        **dictionary.arrays,
        **{f"training_{k}": levels for k, levels in enumerate(training.levels)},
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in members.items():
            member = zipfile.ZipInfo(f"{name}.npy")  # with no date
            member.compress_type = zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
            with archive.open(member, "w") as stream:
                np.lib.format.write_array(stream, array, version=(1, 0), allow_pickle=False)


def load_dictionary(path: Path) -> tuple[Dictionary, Report]:
    """The dictionary in a file, and the metadata that was saved with it."""
    try:
        arrays = _read_members(path)
        fields = json.loads(str(arrays.pop("header")))
        if (version := fields["version"]) > FORMAT_VERSION:
            raise InputError(f"the dictionary file has format {version}; upgrade Tomolex to read it")
        header = _Header.model_validate(fields)
    except InputError:
        raise
    except ValidationError as error:
        first = error.errors()[0]
        raise _damaged(f"its {'.'.join(map(str, first['loc']))} is wrong: {first['msg']}") from error
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"this is not a whole Tomolex dictionary file; {_FIX}") from error
    levels: list[Array] = []
    while (name := f"training_{len(levels)}") in arrays:
        levels.append(arrays.pop(name))
    if (
        header.low >= header.high
        or not levels
        or not all(_is_sample(image, header.model) for image in levels)
    ):
        raise _damaged("its sample of the training images is missing or wrong")
    if not all(array.dtype.kind in "iuf" and np.isfinite(array).all() for array in arrays.values()):
        raise _damaged("it holds values that are not finite numbers")
    if fault := header.model.fault(arrays):
        raise _damaged(fault)
    training = TrainingSet(tuple(levels), header.low, header.high, header.unit, header.pixel_size)
    return Dictionary(header.model, arrays, training), header.metadata


def _read_members(path: Path) -> dict[str, Array]:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        if size > _MAX_BYTES or len(members) > _MAX_MEMBERS:
            raise LimitError(
                f"the file expands to {len(members)} arrays of {size / 2**20:.0f} MiB; a dictionary has at "
                f"most {_MAX_MEMBERS} of {_MAX_BYTES // 2**20} MiB; {_FIX}"
            )
        return {member.filename.removesuffix(".npy"): _read_array(archive, member) for member in members}


def _read_array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as stream:
        # NumPy allocates whatever the header claims, so hold the claim against the member's size first.
        np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        if math.prod(shape) * max(dtype.itemsize, 1) > member.file_size:
            raise ValueError("truncated array")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def _is_sample(image: Array, model: Model) -> bool:
    holds_patch = image.ndim == 2 and all(np.greater_equal(image.shape, model.patch_shape))
    return holds_patch and image.dtype == np.uint16 and image.max() <= LEVELS


def _damaged(cause: str) -> InputError:
    return InputError(f"the dictionary file is damaged: {cause}; {_FIX}")
