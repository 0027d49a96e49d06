"""Writing images and volumes, one slice at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

from core.arrays import Array
from core.errors import InputError
from core.formats.base.catalogue import Calibration
from core.formats.base.planes import read_planes
from core.formats.contents import LengthUnit
from core.formats.files import open_file
from core.formats.limits import Limits
from core.formats.sources import choose_array
from core.formats.writing import ome_zarr, single, slices16
from core.formats.writing.output import Output
from core.options import Report

OutputFormat = Literal["npy", "tiff", "png", "h5", "mat", "zarr", "tiff16"]

# These formats are many files. Each has the ending of its zip.
ZIP_ENDINGS: dict[str, str] = {"zarr": "zarr.zip", "tiff16": "tiff16.zip"}
_WRITERS: dict[OutputFormat, Callable[[Path, Output], None]] = {
    "npy": single.write_npy,
    "tiff": single.write_tiff,
    "png": single.write_png,
    "h5": single.write_h5,
    "mat": single.write_mat,
    "zarr": ome_zarr.write,
    "tiff16": slices16.write,
}


def write_array(
    path: Path,
    format: OutputFormat,
    shape: tuple[int, ...],
    slices: Iterable[Array],
    pixel_size: float | None = None,
    report: Report | None = None,
    *,
    dtype: DTypeLike = np.float32,
    length_unit: LengthUnit | None = None,
    slice_spacing: float | None = None,
    deflated_size: int | None = None,
) -> None:
    """Write a (y, x) image or a (slice, y, x) volume, with its calibration and report where they fit.

    A format of many files goes into `path` if that is a folder, and else into a zip of that name.
    For an array of mostly zeros, give the `deflated_size` of its other slices, and a TIFF is deflated.
    """
    shape, dtype = tuple(int(length) for length in shape), np.dtype(dtype)
    if dtype.kind == "b" or dtype == np.float16:  # few formats have these types
        dtype = np.dtype(np.uint8 if dtype.kind == "b" else np.float32)
    calibration = Calibration(pixel_size, slice_spacing, length_unit)
    output = Output(shape, dtype, _checked(slices, shape, dtype), calibration, report, deflated_size)
    _WRITERS[format](path, output)


def convert(
    path: Path,
    name: str,
    target_path: Path,
    format: OutputFormat,
    limits: Limits,
    *,
    array: str | None = None,
    pixel_size: float | None = None,
    report: Report | None = None,
    length_unit: LengthUnit | None = None,
    slice_spacing: float | None = None,
) -> None:
    """Write a file's array in another format. What is not given carries over from the file."""
    with open_file(path, name, limits) as file:
        scan = file.contents.scan
        values = file.array(choose_array(file.contents, array or (scan.projections if scan else None)).name)
        values = values.squeezed(3)
        if values.ndim not in (2, 3):
            raise InputError(f"{name} has shape {values.shape}; only images and volumes can be converted")
        limits.check_plane(values.shape[-2:], f"a slice of {name}")
        stack, own = values.as_stack(), file.catalogue.calibration
        planes = np.array([stack.shape[0] // 2]) if format == "png" else np.arange(stack.shape[0])
        write_array(
            target_path,
            format,
            values.shape[-2:] if format == "png" else values.shape,
            read_planes(stack, planes),
            pixel_size or own.pixel_size,
            report or file.catalogue.report,
            dtype=values.dtype.newbyteorder("="),
            length_unit=length_unit or own.unit,
            slice_spacing=slice_spacing or own.slice_spacing,
        )


def _checked(slices: Iterable[Array], shape: tuple[int, ...], dtype: np.dtype) -> Iterator[Array]:
    count = 0
    for plane in slices:
        count += 1
        if plane.shape != shape[-2:] or count > math.prod(shape[:-2]):
            raise ValueError(f"slice {count}, of shape {plane.shape}, does not fit the shape {shape}")
        yield np.ascontiguousarray(plane, dtype)
    if count != math.prod(shape[:-2]):
        raise ValueError(f"{count} slices do not fill the shape {shape}")
