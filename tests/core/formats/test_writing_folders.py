"""OME-Zarr and 16-bit slices, as other programs read them."""

import json
import tracemalloc
import zipfile

import numpy as np
import pytest
import tifffile
import yaozarrs
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from core.formats import Limits, convert, write_array
from core.formats.writing import ome_zarr

VOLUME = np.random.default_rng(0).normal(0.02, 0.01, (35, 270, 13)).astype(np.float32)
REPORT = {"image": {"region": {"y": {"start": 7, "stop": 277}, "x": {"start": 40, "stop": 53}}}}


def written(path, format, array, spacing=0.25, **more):
    """`path` is a folder unless it has an ending."""
    if not path.suffix:
        path.mkdir()
    options = {"pixel_size": 0.25, "report": REPORT, "length_unit": "mm", "slice_spacing": spacing} | more
    write_array(path, format, array.shape, iter(array.reshape(-1, *array.shape[-2:])), **options)
    return path


def levels_of(path):
    """By yaozarrs, which checks the store against the standard: the axes, and each level with its place."""
    yaozarrs.validate_zarr_store(str(path))
    (image,) = yaozarrs.open_group(str(path)).ome_metadata().multiscales
    return image.axes, [
        (
            zarr.open_array(path / each.path)[:],
            each.scale_transform.scale,
            each.translation_transform.translation,
        )
        for each in image.datasets
    ]


@pytest.mark.parametrize("array", [VOLUME, VOLUME[0]], ids=["volume", "image"])
def test_zarr_holds_the_values_their_means_and_their_place(array, tmp_path):
    axes, levels = levels_of(written(tmp_path / "a", "zarr", array))
    assert [(axis.name, axis.unit) for axis in axes] == [
        (name, "millimeter") for name in "zyx"[-array.ndim :]
    ]
    assert_array_equal(levels[0][0], array, strict=True)
    assert [values.shape[-2] for values, *_ in levels] == [270, 135, 68, 34]
    odd = np.pad(array, [(0, side % 2) for side in array.shape], "edge")
    pairs = odd.reshape([length for side in odd.shape for length in (side // 2, 2)])
    assert_allclose(levels[1][0], pairs.mean(axis=tuple(range(1, pairs.ndim, 2))), atol=1e-8)
    assert levels[0][1:] == ([0.25] * array.ndim, [0, 1.75, 10][-array.ndim :])
    assert zarr.open_group(tmp_path / "a").attrs["tomolex"]["report"] == REPORT


def test_every_level_shows_a_ramp_at_the_same_place(tmp_path):
    z, y, x = np.meshgrid(np.arange(16), 0.25 * np.arange(7, 263), 0.25 * np.arange(40, 56), indexing="ij")
    _, levels = levels_of(written(tmp_path / "a", "zarr", z + 2 * y + 3 * x, spacing=1))
    assert [scale for _, scale, _ in levels] == [[1, 0.25, 0.25], [1, 0.5, 0.5], [1, 1, 1]]
    for values, scale, shift in levels:
        places = np.moveaxis(np.indices(values.shape), 0, -1) * scale + shift
        assert_allclose(values, places @ [1, 2, 3], rtol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (3, 1, 1), (130, 2, 3)])
def test_whole_numbers_of_any_shape_with_no_calibration(shape, tmp_path):
    array = np.full(shape, 255, np.uint8)
    path = written(
        tmp_path / "a", "zarr", array, None, pixel_size=None, dtype=array.dtype, report={"image": 3}
    )
    axes, levels = levels_of(path)
    assert not any(axis.unit for axis in axes)
    assert all(values.dtype == np.uint8 and (values == 255).all() for values, *_ in levels)


@pytest.mark.parametrize("format", ["zarr", "tiff16"])
def test_a_zip_is_the_folders_contents_and_always_the_same(format, tmp_path):
    folder, source = (
        written(tmp_path / "a", format, VOLUME[:3]),
        written(tmp_path / "a.tiff", "tiff", VOLUME[:3]),
    )
    convert(source, "a.tiff", tmp_path / "b.zip", format, Limits())
    assert (tmp_path / "b.zip").read_bytes() == written(tmp_path / "c.zip", format, VOLUME[:3]).read_bytes()
    files = {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with zipfile.ZipFile(tmp_path / "b.zip") as archive:
        assert sorted(archive.namelist()) == sorted(files)
        assert all(archive.read(name) == content for name, content in files.items())


@pytest.mark.parametrize("format", ["zarr", "tiff16"])
def test_a_volume_is_never_held(format, tmp_path, monkeypatch):
    monkeypatch.setattr(ome_zarr, "LAYER_BYTES", 2**20)
    shape, noise = (64, 256, 256), np.random.default_rng(0)
    tracemalloc.start()
    try:
        planes = (noise.random(shape[1:], np.float32) for _ in range(shape[0]))
        write_array(tmp_path / "a.zip", format, shape, planes)
        assert tracemalloc.get_traced_memory()[1] < 4 * np.prod(shape) / 2
    finally:
        tracemalloc.stop()


def test_16_bit_slices_give_the_values_back(tmp_path):
    folder = written(tmp_path / "a", "tiff16", VOLUME)
    pictures = [Image.open(path) for path in sorted(folder.glob("*.tif"))]
    grey, facts = np.stack(pictures), json.loads((folder / "scale.json").read_text())
    assert (grey.dtype, grey.min(), grey.max()) == (np.uint16, 0, 65535)
    assert_allclose(facts["offset"] + facts["scale"] * grey, VOLUME, rtol=0, atol=0.501 * facts["scale"])
    assert [facts[name] for name in ("pixel_size", "length_unit", "first_y", "first_x")] == [
        0.25,
        "mm",
        7,
        40,
    ]
    stated = dict(line.split("=") for line in pictures[-1].tag_v2[270].split())
    assert [float(stated[name]) for name in ("cf", "c0", "c1")] == [0, facts["offset"], facts["scale"]]
    assert (stated["unit"], pictures[-1].tag_v2[282], stated["xorigin"]) == ("mm", 4, "-40")


@pytest.mark.parametrize(
    ("values", "grey"),
    [
        (np.float32([np.nan, -np.inf, 1, 3, np.inf]), [0, 0, 0, 65535, 65535]),
        (np.float32([5, 5]), [0, 0]),
        (np.float32([np.nan, np.nan]), [0, 0]),
        (np.int32([3, 900]), [3, 900]),
    ],
)
def test_16_bit_slices_of_odd_values(values, grey, tmp_path):
    folder = written(tmp_path / "a", "tiff16", values[None], dtype=values.dtype)
    assert tifffile.imread(folder / "slice_0000.tif").ravel().tolist() == grey
