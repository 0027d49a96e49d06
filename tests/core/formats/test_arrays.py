"""However an array was saved, the same numbers come out."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.errors import InputError
from core.formats import ImageSource, Limits, image_shapes, open_file, read_images
from core.formats.base import planes
from core.formats.sources import RawLayout, choose_array
from tests.scans import samples
from tests.scans.samples import ARRAYS, PLANE, STACK


@pytest.mark.parametrize("name", ARRAYS)
def test_same_numbers_with_no_loss_of_depth(name, upload, read):
    make, expected = ARRAYS[name]
    assert_array_equal(read(name, make()), expected, strict=True)
    contents = upload(name, make())
    info = choose_array(contents, None)
    assert (info.shape, info.dtype, contents.notes) == (expected.shape, expected.dtype.name, ())


@pytest.mark.parametrize("block_bytes", [100, 2**20])
@pytest.mark.parametrize("name", [name for name, (_, array) in ARRAYS.items() if array.ndim == 3])
def test_chosen_rows_of_chosen_views(name, block_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(planes, "BLOCK_BYTES", block_bytes)
    make, expected = ARRAYS[name]
    (tmp_path / name).write_bytes(make())
    rows, views = np.array([0, 1, 4]), np.array([1, 2, 3, 7, 11])
    with open_file(tmp_path / name, name, Limits()) as file:
        stack = file.array(choose_array(file.contents, None).name)
        assert_array_equal(stack.read(slice(2, 9), slice(1, 4), slice(3, 8)), expected[2:9, 1:4, 3:8])
        sinograms = list(planes.read_planes(stack.arranged([1, 0, 2]), rows, views))
    assert_array_equal(sinograms, expected[views][:, rows].swapaxes(0, 1))


@pytest.mark.parametrize(("format", "tolerance"), [("tiff", 0), ("png", 0), ("bmp", 0), ("jpeg", 2)])
def test_true_colour_becomes_luminance_with_a_note(format, tolerance, upload, read):
    content = samples.pillow(np.full((16, 16, 3), (200, 100, 50), np.uint8), format)
    assert_allclose(read(f"a.{format}", content), 118, atol=tolerance)
    assert "colour" in upload(f"a.{format}", content).notes[0]


@pytest.mark.parametrize("count", [3, 4])
def test_a_few_frames_that_tifffile_took_for_colours_stay_frames(count, read):
    assert_array_equal(
        read("a.tif", samples.tiff(STACK[:count], "rgb", planarconfig="separate")), STACK[:count]
    )


@pytest.mark.parametrize(
    "numbers",
    [
        ["-60", "-7.5", "-7.25", "0", "2.25", "2.5", "10"],
        ["-1", "-2", "-10"],
        ["1.1", "1.2", "1.9", "1.10"],
        ["1_9", "1_10", "2_1"],
    ],
)
def test_a_series_is_in_the_order_of_its_numbers(numbers, read):
    members = {f"tilt_{number}.tif": samples.tiff(STACK[view]) for view, number in enumerate(numbers)}
    assert_array_equal(read("a.zip", samples.zipped(dict(sorted(members.items())))), STACK[: len(numbers)])


def test_a_gap_in_a_series_is_noted(upload):
    members = samples.series()
    del members["scan/p7.tif"]
    assert "from 6 to 8" in upload("a.zip", samples.zipped(members)).notes[0]


def test_a_series_with_an_odd_picture_names_it(read):
    with pytest.raises(InputError, match=r"scan/p4.tif \(3, 18\)"):
        read("a.zip", samples.zipped(samples.series() | {"scan/p4.tif": samples.tiff(PLANE[:3])}))


@pytest.mark.parametrize(
    ("name", "make", "choice"),
    [
        ("a.npz", lambda arrays: samples.npz(**arrays), "second"),
        ("a.h5", samples.hdf5, "/second"),
        ("a.mat", lambda arrays: samples.mat({"runs": arrays}), "runs.second"),
        ("a.mat", samples.mat73, "second"),
    ],
)
def test_several_candidates_are_listed_with_how_to_choose(name, make, choice, read):
    content = make({"first": PLANE, "second": STACK})
    with pytest.raises(InputError, match=r"array: .*one of .*first' \(12, 18\), .*second' \(12, 5, 18\)"):
        read(name, content)
    assert_array_equal(read(name, content, choice), STACK)


def test_matlab_cells_and_struct_arrays(read):
    cells = np.array([PLANE, "text"], object)
    runs = np.array([(PLANE,), (PLANE + 1,)], [("scan", object)])
    content = samples.mat({"cells": cells, "runs": runs, "phase": PLANE * 1j})
    assert_array_equal(read("a.mat", content, "cells/1"), PLANE)
    assert_array_equal(read("a.mat", content, "runs/2/scan"), PLANE + 1)
    with pytest.raises(InputError, match="complex"):
        read("a.mat", content, "phase")


def test_files_that_matlab_itself_wrote(data, read):
    folder = data / "formats/mat73"
    expected = np.arange(1, 25).reshape((3, 1, 4, 2), order="F")
    assert_array_equal(read("a.mat", (folder / "testfile14.mat").read_bytes()), expected)
    assert_array_equal(read("a.mat", (folder / "testfile1.mat").read_bytes(), "secondvar"), [[1, 2, 3, 4]])


def test_raw_with_a_given_layout(read):
    content = b"header" + STACK.astype(">u2").tobytes()
    layout = RawLayout(shape=STACK.shape, dtype="uint16", byte_order="big", offset=6)
    assert_array_equal(read("a.raw", content, raw=layout), STACK)
    with pytest.raises(InputError, match="raw: the file has no header"):
        read("a.raw", content)
    with pytest.raises(InputError, match="takes 2,160 bytes with the offset, but the file has 2,166"):
        read("a.raw", content, raw=layout.model_copy(update={"offset": 0}))


def test_a_virtual_data_set_over_files_in_one_zip(read):
    members = {"all.h5": samples.hdf5({"data": samples.virtual("a.h5", "b.h5")})}
    members |= {"a.h5": samples.hdf5({"data": STACK[:6]}), "b.h5": samples.hdf5({"data": STACK[6:]})}
    assert_array_equal(read("a.zip", samples.zipped(members), "all.h5/data"), STACK)


def test_links_in_a_circle_leave_the_rest_readable(read):
    entries = {"a": h5py.SoftLink("/b"), "b": h5py.SoftLink("/a"), "g/up": h5py.SoftLink("/"), "scan": STACK}
    assert_array_equal(read("a.h5", samples.hdf5(entries)), STACK)


def test_calibration_comes_from_imagej_and_mrc_but_not_from_a_printing_resolution(upload):
    imagej = upload("a.tif", samples.tiff(PLANE, imagej=True, resolution=(4, 4), metadata={"unit": "micron"}))
    assert (imagej.pixel_size, imagej.length_unit) == (0.25, "um")
    tilts = upload("a.mrc", samples.mrc(STACK, voxel_size=25))
    assert (tilts.pixel_size, tilts.length_unit) == (2.5, "nm")
    assert upload("a.tif", samples.tiff(PLANE, resolution=(300, 300))).pixel_size is None


@pytest.mark.parametrize(
    ("name", "content", "options", "expected"),
    [
        ("a.npy", samples.npy(STACK), {"slices": {"start": 2, "step": 5}}, [STACK[2], STACK[7]]),
        ("a.npy", samples.npy(PLANE[..., None]), {}, [PLANE]),
        (
            "a.zip",
            samples.zipped({"a.png": samples.pillow(PLANE, "png"), "b.tif": samples.tiff(STACK[0])}),
            {},
            [PLANE, STACK[0]],
        ),
    ],
    ids=["slices", "one channel", "two sizes"],
)
def test_images_are_as_their_description_promised(name, content, options, expected, upload, tmp_path):
    source = ImageSource(file="a", **options)
    assert image_shapes(upload(name, content), source, Limits()) == [image.shape for image in expected]
    images, _ = read_images(tmp_path / "upload", name, source, Limits())
    for image, own in zip(images, expected, strict=True):
        assert_array_equal(image, own)


def test_an_image_with_nan_is_refused_from_its_description(upload):
    contents = upload("a.npy", samples.npy(np.where(PLANE.max() == PLANE, np.nan, PLANE)))
    with pytest.raises(InputError, match="1 NaN"):
        image_shapes(contents, ImageSource(file="a"), Limits())
