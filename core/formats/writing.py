"""Writing images and volumes, one slice at a time."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Literal

import h5py
import imagecodecs
import numpy as np
import tifffile
from numpy.lib import format as npy_format
from numpy.typing import DTypeLike

from core.arrays import Array
from core.errors import InputError
from core.formats.catalogue import Calibration
from core.formats.contents import LengthUnit
from core.formats.files import open_file
from core.formats.limits import Limits
from core.formats.planes import read_planes
from core.formats.sources import choose_array
from core.options import Report

OutputFormat = Literal["npy", "tiff", "png", "h5", "mat"]

MEDIA_TYPES: dict[OutputFormat, str] = {
    "npy": "application/octet-stream",
    "tiff": "image/tiff",
    "png": "image/png",
    "h5": "application/x-hdf5",
    "mat": "application/x-matlab-data",
}

# MATLAB's v5 format is column-major, so it cannot be written slice by slice. Larger arrays go to v7.3.
MAT_V5_BYTES = 128 * 2**20
CLASSIC_TIFF_BYTES = 2**32 - 2**26


@dataclass(frozen=True)
class _Output:
    shape: tuple[int, ...]
    dtype: np.dtype
    slices: Iterator[Array]
    calibration: Calibration
    report: str | None

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def facts(self) -> dict[str, float | str]:
        size, spacing, unit = (
            self.calibration.pixel_size,
            self.calibration.slice_spacing,
            self.calibration.unit,
        )
        stated = {"pixel_size": size, "slice_spacing": spacing, "length_unit": unit}
        return {name: value for name, value in stated.items() if value is not None}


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
) -> None:
    """Write a (y, x) image or a (slice, y, x) volume, with its calibration and report where they fit."""
    shape, dtype = tuple(int(length) for length in shape), np.dtype(dtype)
    if dtype.kind == "b" or dtype == np.float16:  # few formats have these types
        dtype = np.dtype(np.uint8 if dtype.kind == "b" else np.float32)
    calibration = Calibration(pixel_size, slice_spacing, length_unit)
    text = None if report is None else json.dumps(report)
    _WRITERS[format](path, _Output(shape, dtype, _checked(slices, shape, dtype), calibration, text))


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


def _write_npy(path: Path, output: _Output) -> None:
    with path.open("wb") as file:
        header = {"descr": output.dtype.str, "fortran_order": False, "shape": output.shape}
        npy_format.write_array_header_1_0(file, header)
        for plane in output.slices:
            file.write(plane.data)


def _write_tiff(path: Path, output: _Output) -> None:
    size, large = output.calibration.pixel_size, output.nbytes > CLASSIC_TIFF_BYTES
    metadata: dict[str, Any] = {"axes": "ZYX"[-len(output.shape) :]}
    options: dict[str, Any] = {}
    if size and 1e-9 < size < 1e9:  # what TIFF's fractions can hold
        options["resolution"] = (1 / size, 1 / size)
        metadata |= {
            "unit": output.calibration.unit or "unit",
            "spacing": output.calibration.slice_spacing or size,
        }
    if output.report:
        metadata["Info"] = output.report
    imagej = output.dtype.char in "BHhf"
    # ImageJ reads no BigTIFF. It reads a large stack as one page with the other slices' pixels after it.
    with tifffile.TiffWriter(path, imagej=imagej, bigtiff=large and not imagej) as file:
        file.write(
            output.slices,
            shape=output.shape,
            dtype=output.dtype,
            photometric="minisblack",
            metadata=metadata,
            truncate=large and imagej,
            **options,
        )


def _write_png(path: Path, output: _Output) -> None:
    """The middle slice. Unless it is 8- or 16-bit already, its range is stretched over 16 bits."""
    plane = next(islice(output.slices, math.prod(output.shape[:-2]) // 2, None))
    if plane.dtype not in (np.uint8, np.uint16):
        finite = plane[np.isfinite(plane)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        scaled = np.nan_to_num((plane.astype(float) - low) / (high - low or 1.0))
        plane = (scaled.clip(0, 1) * 65535).round().astype(np.uint16)
    path.write_bytes(imagecodecs.png_encode(plane))


def _write_h5(path: Path, output: _Output) -> None:
    with h5py.File(path, "w") as file:
        image = file.create_dataset("image", output.shape, output.dtype)
        for index, plane in enumerate(output.slices):
            image[index if len(output.shape) == 3 else ()] = plane
        image.attrs.update(output.facts)
        if output.report:
            file["report"] = output.report


def _write_mat(path: Path, output: _Output) -> None:
    variables = output.facts | ({"report": output.report} if output.report else {})
    if output.nbytes > MAT_V5_BYTES:
        _write_mat_73(path, output, variables)
        return
    from scipy.io import savemat  # slow to import, and every upload's reader imports this module

    image = np.stack(list(output.slices)).reshape(output.shape)
    with path.open("wb") as file:
        savemat(file, {"image": image, **variables})


def _write_mat_73(path: Path, output: _Output, variables: dict[str, float | str]) -> None:
    classes = {"float32": "single", "float64": "double"}
    with h5py.File(path, "w", userblock_size=512) as file:
        chunks = (*(min(length, 512) for length in output.shape[:-3:-1]), 1)[: len(output.shape)]
        image = file.create_dataset("image", output.shape[::-1], output.dtype, chunks=chunks)
        image.attrs["MATLAB_class"] = np.bytes_(classes.get(output.dtype.name, output.dtype.name))
        for index, plane in enumerate(output.slices):
            image[(..., index) if len(output.shape) == 3 else ()] = plane.T
        for name, value in variables.items():
            if isinstance(value, str):
                file[name] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
                file[name].attrs.update(MATLAB_class=np.bytes_("char"), MATLAB_int_decode=np.int32(2))
            else:
                file[name] = [[float(value)]]
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Tomolex, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\x00\x02IM")


_WRITERS: dict[OutputFormat, Callable[[Path, _Output], None]] = {
    "npy": _write_npy,
    "tiff": _write_tiff,
    "png": _write_png,
    "h5": _write_h5,
    "mat": _write_mat,
}
