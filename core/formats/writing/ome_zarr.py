"""OME-Zarr 0.5: the image in chunks, and ever coarser copies of it, so that a viewer opens any size at once.

Slices pass through the levels as they come. Each level holds only one layer of its chunks.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Array
from core.formats.contents import LengthUnit
from core.formats.writing.output import Output, folder_or_zip
from core.options import Report

LAYER_BYTES = 128 * 2**20
_DEEPEST_CHUNK, _WIDEST_CHUNK = 32, 256
_COARSEST_SIDE = 64
_UNITS: dict[LengthUnit | None, str] = {
    "nm": "nanometer",
    "um": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
}


@dataclass(frozen=True)
class _Level:
    """Both are (z, y, x). A `factor` is how many of the finest level's voxels one of its own spans."""

    shape: tuple[int, ...]
    factors: tuple[int, ...]


def write(path: Path, output: Output) -> None:
    import zarr  # slow to import, and every upload's reader imports this module
    from zarr.codecs import BloscCodec

    size, axes = output.calibration.pixel_size or 1.0, slice(-len(output.shape), None)
    voxel = (output.calibration.slice_spacing or size, size, size)
    levels = _levels((1, *output.shape)[-3:], voxel)
    # zarr encodes into this, and each piece moves on at once, in an order that never varies.
    encoded: dict[str, Any] = {}
    attributes = {
        "ome": _multiscales(output, levels, voxel),
        "tomolex": output.facts | {"report": output.report},
    }
    group = zarr.create_group(encoded, zarr_format=3, attributes=attributes)
    with folder_or_zip(path) as put:

        def move_on() -> None:
            for name in sorted(encoded):
                put(name, encoded.pop(name).to_bytes())

        def stored(planes: Iterable[Array], array: Any) -> Iterator[Array]:
            if array.ndim == 2:
                (plane,) = planes
                array[:] = plane
                move_on()
                yield plane
                return
            depth, height, _ = array.chunks
            layer = np.empty((depth, *array.shape[1:]), output.dtype)
            for z, plane in enumerate(planes):
                layer[(place := z % depth)] = plane
                if place == depth - 1 or z == array.shape[0] - 1:
                    for y in range(0, array.shape[1], height):
                        array[z - place : z + 1, y : y + height] = layer[: place + 1, y : y + height]
                        move_on()
                yield plane

        planes = output.slices
        for number, level in enumerate(levels):
            array = group.create_array(
                str(number),
                shape=level.shape[axes],
                dtype=output.dtype,
                chunks=tuple(map(min, level.shape, _chunks(output)))[axes],
                compressors=BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
                dimension_names=list("zyx"[axes]),
            )
            planes = stored(_coarsened(planes, levels[number - 1], level) if number else planes, array)
        move_on()
        for _ in planes:
            pass


def _levels(shape: tuple[int, ...], voxel: tuple[float, ...]) -> list[_Level]:
    """Each halves the axes along which the voxels are finest, so that they tend towards cubes."""
    levels = [_Level(shape, (1, 1, 1))]
    while max((last := levels[-1]).shape) > (_COARSEST_SIDE if len(levels) > 1 else 1):
        sizes = np.where(np.greater(last.shape, 1), np.multiply(voxel, last.factors), np.inf)
        factors = np.where(sizes < 1.5 * sizes.min(), 2, 1) * last.factors
        levels.append(_Level(tuple((-(-np.array(shape) // factors)).tolist()), tuple(factors.tolist())))
    return levels


def _chunks(output: Output) -> tuple[int, int, int]:
    fitting = max(1, LAYER_BYTES // (math.prod(output.shape[-2:]) * output.dtype.itemsize))
    return min(2 ** int(math.log2(fitting)), _DEEPEST_CHUNK), _WIDEST_CHUNK, _WIDEST_CHUNK


def _coarsened(planes: Iterable[Array], fine: _Level, coarse: _Level) -> Iterator[Array]:
    """Means of pairs. The last of an odd number stands alone."""
    deep, tall, wide = np.not_equal(fine.factors, coarse.factors)
    waiting = None
    for z, plane in enumerate(planes):
        mean = plane.astype(np.result_type(plane, np.float32), copy=False)
        mean = _halved(mean) if tall else mean
        mean = _halved(mean.T).T if wide else mean
        if deep and z % 2 == 0 and z < fine.shape[0] - 1:
            waiting = mean / 2
            continue
        mean, waiting = mean if waiting is None else waiting + mean / 2, None
        yield mean if plane.dtype.kind == "f" else mean.round().astype(plane.dtype)


def _halved(lines: Array) -> Array:
    mean, pairs = lines[::2] / 2, len(lines) // 2
    mean[:pairs] += lines[1::2] / 2
    mean[pairs:] *= 2
    return mean


def _multiscales(output: Output, levels: list[_Level], voxel: tuple[float, ...]) -> Report:
    """Positions are of voxels' centres, and count from that of the whole image's first."""
    axes, calibration = slice(-len(output.shape), None), output.calibration
    unit = {"unit": _UNITS[calibration.unit]} if calibration.unit and calibration.pixel_size else {}
    datasets = []
    for number, level in enumerate(levels):
        first = (np.array(level.factors) - 1) / 2 + (0, *output.corner)
        steps = {"scale": np.multiply(level.factors, voxel), "translation": first * voxel}
        transforms = [{"type": kind, kind: values[axes].tolist()} for kind, values in steps.items()]
        datasets.append({"path": str(number), "coordinateTransformations": transforms})
    image = {
        "name": "image",
        "axes": [{"name": name, "type": "space", **unit} for name in "zyx"[axes]],
        "datasets": datasets,
        "type": "mean",
        "metadata": {"description": "Each level is the mean over pairs of voxels of the level before."},
    }
    return {"version": "0.5", "multiscales": [image]}
