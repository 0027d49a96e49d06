"""Results, as other programs read them."""

import json

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from core.formats import Limits, convert, open_file, write_array
from core.formats.sources import choose_array
from core.formats.writing import single

VOLUME = np.random.default_rng(0).standard_normal((3, 7, 4)).astype(np.float32)
REPORT = {"method": {"type": "tv"}, "name": 'prøve\nunit=inch "µ"'}

both = pytest.mark.parametrize("array", [VOLUME, VOLUME[0]], ids=["volume", "image"])


def write(path, array):
    slices = iter(array.reshape(-1, *array.shape[-2:]))
    write_array(
        path, path.suffix[1:], array.shape, slices, 0.148322, REPORT, length_unit="mm", slice_spacing=2
    )
    return path


@both
@pytest.mark.parametrize("past_4_gb", [False, True])
def test_tiff_has_imagejs_calibration(array, past_4_gb, tmp_path, monkeypatch):
    if past_4_gb:
        monkeypatch.setattr(single, "CLASSIC_TIFF_BYTES", 10)
    with tifffile.TiffFile(write(tmp_path / "a.tiff", array)) as file:
        assert_array_equal(file.asarray(), array, strict=True)
        pixels, length = file.pages.first.tags["XResolution"].value
        assert length / pixels == pytest.approx(0.148322, rel=1e-7)
        assert file.pages.first.resolutionunit == tifffile.RESUNIT.NONE  # or ImageJ would take it for inches
        assert not file.is_bigtiff
        metadata = file.imagej_metadata
    assert (metadata["unit"], metadata["spacing"], json.loads(metadata["Info"])) == ("mm", 2, REPORT)
    assert metadata.get("slices") == (3 if array.ndim == 3 else None)


@both
def test_npy_hdf5_and_mat(array, tmp_path):
    assert_array_equal(np.load(write(tmp_path / "a.npy", array)), array, strict=True)
    with h5py.File(write(tmp_path / "a.h5", array)) as file:
        assert_array_equal(file["image"][()], array, strict=True)
        assert dict(file["image"].attrs) == {"pixel_size": 0.148322, "slice_spacing": 2, "length_unit": "mm"}
        assert json.loads(file["report"][()]) == REPORT
    variables = scipy.io.loadmat(write(tmp_path / "a.mat", array), simplify_cells=True)
    assert_array_equal(variables["image"], array, strict=True)
    assert (variables["pixel_size"], json.loads(variables["report"])) == (0.148322, REPORT)


@both
def test_a_large_mat_is_v73(array, tmp_path, monkeypatch):
    monkeypatch.setattr(single, "MAT_V5_BYTES", 10)
    path = write(tmp_path / "a.mat", array)
    assert scipy.io.matlab.matfile_version(path) == (2, 0)
    with h5py.File(path) as file:
        assert_array_equal(file["image"][()].T, array)
        assert file["image"].attrs["MATLAB_class"] == b"single"
        assert json.loads(file["report"][()].tobytes().decode("utf-16-le")) == REPORT


def test_png_is_the_middle_slice_over_16_bits(tmp_path):
    convert(write(tmp_path / "a.tiff", VOLUME), "a.tiff", tmp_path / "a.png", "png", Limits())
    expected = (VOLUME[1] - VOLUME[1].min()) / np.ptp(VOLUME[1]) * 65535
    assert_allclose(np.asarray(Image.open(tmp_path / "a.png")), expected, atol=0.51)


@both
@pytest.mark.parametrize("format", ["tiff", "h5", "mat"])
def test_a_result_that_is_uploaded_again_keeps_its_calibration(array, format, tmp_path):
    convert(write(tmp_path / "a.tiff", array), "a.tiff", tmp_path / "b", format, Limits())
    with open_file(tmp_path / "b", f"b.{format}", Limits()) as file:
        assert_array_equal(file.array(choose_array(file.contents, None).name).read(), array)
        contents = file.contents
        assert (contents.pixel_size, contents.slice_spacing) == pytest.approx((0.148322, 2))
        assert (contents.length_unit, file.catalogue.report) == ("mm", REPORT)


@pytest.mark.parametrize("dtype", ["bool", "uint8", "int16", "int64", "float16", ">f8"])
@pytest.mark.parametrize("format", ["npy", "tiff", "h5", "mat"])
def test_converting_an_upload_keeps_its_values(dtype, format, tmp_path):
    array = (np.abs(VOLUME) * 3).round().astype(dtype)
    np.save(tmp_path / "a.npy", array)
    convert(tmp_path / "a.npy", "a.npy", tmp_path / "b", format, Limits())
    with open_file(tmp_path / "b", f"b.{format}", Limits()) as file:
        assert_array_equal(file.array(choose_array(file.contents, None).name).read(), array)


@pytest.mark.parametrize("count", [2, 4])
def test_the_wrong_number_of_slices_is_an_error(count, tmp_path):
    with pytest.raises(ValueError, match="shape"):
        write_array(tmp_path / "a.npy", "npy", VOLUME.shape, [VOLUME[0]] * count)


@pytest.mark.parametrize("shape", [(5, 32, 1), (5, 1, 32), (5, 1, 1), (32, 1)], ids=str)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("way", ["tiff", "deflated.tiff", "large.tiff", "npy", "h5", "mat", "tiff16"])
def test_a_volume_one_pixel_wide_is_a_stack(shape, dtype, way, tmp_path, monkeypatch):
    if way == "large.tiff":
        monkeypatch.setattr(single, "CLASSIC_TIFF_BYTES", 10)
    array, format = np.arange(np.prod(shape), dtype=dtype).reshape(shape), way.rpartition(".")[2]
    path, deflated_size = tmp_path / f"a.{way}{'.zip' * (way == 'tiff16')}", 1 if "deflated" in way else None
    write_array(path, format, shape, array.reshape(-1, *shape[-2:]), dtype=dtype, deflated_size=deflated_size)
    if format == "tiff":
        with tifffile.TiffFile(path) as file:
            assert file.pages.first.shape == shape[-2:]
    convert(path, path.name, tmp_path / "b.npy", "npy", Limits())
    values = np.load(tmp_path / "b.npy")
    assert_allclose(values * array.max() / values.max(), array, atol=0.01, strict=values.dtype == dtype)
