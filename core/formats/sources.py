"""How a request points at an array in an upload."""

import math
from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from core.errors import InputError
from core.formats.base.catalogue import ONLY
from core.formats.base.kinds import is_picture
from core.formats.contents import ArrayInfo, Contents
from core.options import Options

FileId = Annotated[str, Field(min_length=1, max_length=200, description="The id of an uploaded file.")]
ArrayName = Annotated[str, Field(min_length=1, max_length=1000)]


class RawLayout(Options):
    """How to read a file that has no header."""

    shape: tuple[Annotated[int, Field(ge=1, le=10**9)], ...] = Field(
        min_length=1, max_length=3, description="The length of each axis, the slowest first."
    )
    dtype: Literal["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"] = Field(
        description="The type of each value."
    )
    byte_order: Literal["little", "big"] = Field("little", description="The order of each value's bytes.")
    offset: int = Field(0, ge=0, le=2**50, description="Bytes to skip at the start.")

    @property
    def numpy_dtype(self) -> np.dtype:
        return np.dtype(self.dtype).newbyteorder(self.byte_order)


class ArraySource(Options):
    """One array in an upload."""

    file: FileId
    array: ArrayName | None = Field(None, description="Its name or HDF5 path, if the file holds several.")
    raw: RawLayout | None = Field(None, description="The layout of a file that has no header.")


def spellings(name: str) -> tuple[str, ...]:
    """MATLAB users write a struct's field with a dot, and HDF5 users start a path with a slash."""
    return name, name.strip("/"), name.replace(".", "/")


def choose_array(
    contents: Contents,
    name: str | None,
    raw: RawLayout | None = None,
    *,
    prefix: str = "",
    suits: Callable[[tuple[int, ...]], bool] = is_picture,
) -> ArrayInfo:
    """The array called `name`, or else the only one whose shape `suits`. `prefix` starts an error's field."""
    if raw is not None or contents.format == "raw":
        return _raw_array(contents, raw, f"{prefix}raw")
    candidates = [info for info in contents.arrays if suits(info.shape)] or list(contents.arrays)
    stored = [info for info in candidates if not info.made_of]
    if name is None and len(stored) == 1 and all(info.shape == stored[0].shape for info in candidates):
        candidates = stored  # the others are links to it
    if name is None and len(candidates) == 1 and (suits(candidates[0].shape) or not contents.missing):
        return candidates[0]
    if name is None and contents.missing and not suits(candidates[0].shape):
        name = next(iter(contents.missing))
    if name is None:
        problem = f"the file holds {len(candidates)} arrays; set this to one of"
    else:
        for spelling in spellings(name):
            if info := next((info for info in contents.arrays if info.name == spelling), None):
                return info
            if spelling in contents.missing:
                raise InputError(f"{spelling} cannot be read: {contents.missing[spelling]}", f"{prefix}array")
        problem = f"the file holds no array {name!r}; set this to one of"
    listed = ", ".join(f"{info.name!r} {info.shape}" for info in candidates[:20])
    more = f" and {len(candidates) - 20} more" if len(candidates) > 20 else ""
    raise InputError(
        f"{problem} {listed}{more}" + "".join(f". {note}" for note in contents.notes), f"{prefix}array"
    )


def _raw_array(contents: Contents, raw: RawLayout | None, field: str) -> ArrayInfo:
    if raw is None:
        example = '{"shape": [100, 200, 200], "dtype": "uint16"}'
        raise InputError(f"the file has no header; give its layout, such as {example}", field)
    if contents.format != "raw":
        raise InputError(f"the file is {contents.format}, which has its own header; leave this out", field)
    if (size := raw.offset + math.prod(raw.shape) * raw.numpy_dtype.itemsize) != contents.size:
        raise InputError(
            f"{raw.dtype} of shape {raw.shape} takes {size:,} bytes with the offset, but the file has "
            f"{contents.size:,}; correct the shape, the type or the offset",
            field,
        )
    return ArrayInfo(name=ONLY, shape=raw.shape, dtype=raw.dtype)
