"""The formats that are one file."""

import json
import math
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import imagecodecs
import numpy as np
import tifffile
from numpy.lib import format as npy_format

from core.formats.writing.output import Output

# MATLAB's v5 format is column-major, so it cannot be written slice by slice. Larger arrays go to v7.3.
MAT_V5_BYTES = 128 * 2**20
CLASSIC_TIFF_BYTES = 2**32 - 2**26


def write_npy(path: Path, output: Output) -> None:
    with path.open("wb") as file:
        header = {"descr": output.dtype.str, "fortran_order": False, "shape": output.shape}
        npy_format.write_array_header_1_0(file, header)
        for plane in output.slices:
            file.write(plane.data)


def imagej_tags(output: Output) -> dict[str, Any]:
    """The calibration as tifffile's arguments."""
    size, (top, left) = output.calibration.pixel_size, output.corner
    # ImageJ's coordinates then count from the whole image's corner.
    metadata: dict[str, Any] = {"xorigin": -left, "yorigin": -top} if top or left else {}
    if not size or not 1e-9 < size < 1e9:  # what TIFF's fractions can hold
        return {"metadata": metadata}
    metadata |= {
        "unit": output.calibration.unit or "unit",
        "spacing": output.calibration.slice_spacing or size,
    }
    return {"metadata": metadata, "resolution": (1 / size, 1 / size)}


def tiff_size(plain_size: int, deflated_size: int | None) -> int:
    """Estimate from above the bytes of a TIFF's pixels. Less than `plain_size` means that they are deflated.

    `deflated_size` is that of the slices that are not blank. Blank ones shrink at least a hundredfold.
    """
    size = plain_size if deflated_size is None else deflated_size * 9 // 8 + plain_size // 100
    # Only a plain stack can be larger than a classic TIFF and still open in ImageJ.
    return min(size, plain_size) if size <= CLASSIC_TIFF_BYTES else plain_size


def write_tiff(path: Path, output: Output) -> None:
    size = tiff_size(output.nbytes, output.deflated_size)
    options, large = imagej_tags(output), size > CLASSIC_TIFF_BYTES
    if size < output.nbytes:
        options |= {"compression": "zlib", "compressionargs": {"level": 1}, "maxworkers": 1}
    options["metadata"]["axes"] = "ZYX"[-len(output.shape) :]
    if output.report:
        options["metadata"]["Info"] = json.dumps(output.report)
    imagej, shape = output.dtype.char in "BHhf", output.shape
    # tifffile would take a stack's one column for a pixel's one sample, and write one page of the rest.
    if shape[2:] == (1,) and imagej:
        shape, options["metadata"]["axes"] = (*shape, 1), "ZYXS"
    elif shape[2:] == (1,):
        options |= {"planarconfig": "contig", "extrasamples": ()}
    # ImageJ reads no BigTIFF. It reads a large stack as one page with the other slices' pixels after it.
    with tifffile.TiffWriter(path, imagej=imagej, bigtiff=large and not imagej) as file:
        file.write(
            output.slices,
            shape=shape,
            dtype=output.dtype,
            photometric="minisblack",
            truncate=large and imagej,
            **options,
        )


def write_png(path: Path, output: Output) -> None:
    """The middle slice. Unless it is 8- or 16-bit already, its range is stretched over 16 bits."""
    plane = next(islice(output.slices, math.prod(output.shape[:-2]) // 2, None))
    if plane.dtype not in (np.uint8, np.uint16):
        finite = plane[np.isfinite(plane)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
        scaled = np.nan_to_num((plane.astype(float) - low) / (high - low or 1.0))
        plane = (scaled.clip(0, 1) * 65535).round().astype(np.uint16)
    path.write_bytes(imagecodecs.png_encode(plane))


def write_h5(path: Path, output: Output) -> None:
    with h5py.File(path, "w") as file:
        image = file.create_dataset("image", output.shape, output.dtype)
        for index, plane in enumerate(output.slices):
            image[index if len(output.shape) == 3 else ()] = plane
        image.attrs.update(output.facts)
        if output.report:
            file["report"] = json.dumps(output.report)


def write_mat(path: Path, output: Output) -> None:
    variables = output.facts | ({"report": json.dumps(output.report)} if output.report else {})
    if output.nbytes > MAT_V5_BYTES:
        _write_mat_73(path, output, variables)
        return
    from scipy.io import savemat  # slow to import, and every upload's reader imports this module

    image = np.stack(list(output.slices)).reshape(output.shape)
    with path.open("wb") as file:
        savemat(file, {"image": image, **variables})


def _write_mat_73(path: Path, output: Output, variables: dict[str, float | str]) -> None:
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
