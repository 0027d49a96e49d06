"""Cuts through a stored volume, against NumPy's own."""

import asyncio
import io
import math
import threading

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from app import cuts
from app.cuts.bricks import Bricks
from app.lanes import Lanes
from core.formats import write_array
from core.formats.writing import single
from core.steps import SlabSlices
from store.errors import ServiceError
from tests.samples import HALF_TURN, refusal
from tests.servers import eventually
from tests.service import checked
from tests.store.conftest import new_store, no_outside_settings, store  # noqa: F401
from tests.store.things import damage, put

VOLUME = np.random.default_rng(0).standard_normal((70, 45, 51), np.float32)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.tuples(st.integers(1, 70), st.integers(1, 20), st.integers(1, 20)))
def test_bricks_give_every_cut_of_any_shape(tmp_path_factory, shape):
    volume, bricks = (
        VOLUME[tuple(map(slice, shape))],
        Bricks(tmp_path_factory.mktemp("cut") / "bricks", shape),
    )
    bricks.path.touch()
    for layer in reversed(bricks.layers):
        bricks.write(layer, volume[bricks.slices_in(layer)])
    for axis in (1, 2):
        cut = [bricks.cut(axis, index) for index in range(shape[axis])]
        np.testing.assert_array_equal(np.stack(cut, axis), volume)


@pytest.mark.parametrize("largest_classic", [0, 2**30])
def test_a_large_volume_is_cut_in_either_store_and_through_damage(
    store,  # noqa: F811
    tmp_path,
    monkeypatch,
    largest_classic,
):
    monkeypatch.setattr(cuts, "SMALL_BYTES", 0)
    monkeypatch.setattr(single, "CLASSIC_TIFF_BYTES", largest_classic)
    write_array(tmp_path / "image", "tiff", VOLUME.shape, VOLUME, 0.5, {"long": "report" * 20_000})
    sha256, lanes = put(store, content := (tmp_path / "image").read_bytes()).sha256, Lanes()
    cutter = cuts.Cuts(store, lanes)

    def read(*asked):
        async def together():
            return await asyncio.gather(*(cutter.read(sha256, VOLUME.shape, *each) for each in asked))

        return asyncio.run(together())

    quick = read((0, 69, 99), (1, 44, 10), (2, None, 10))
    for found, expected in zip(quick, (VOLUME[69], VOLUME[::7, 44, ::6], VOLUME[::7, ::5, 25]), strict=True):
        np.testing.assert_array_equal(found, expected)
    assert not list(store.scratch.cache.iterdir())

    for harm in (
        lambda old: bytes(len(old)),
        lambda old: old[:-9],
        lambda old: old[:7] + b"x" + old[8:],
        bytes,
    ):
        across, along = read((1, 0, 99), (2, 50, 99))
        np.testing.assert_array_equal(across, VOLUME[:, 0])
        np.testing.assert_array_equal(along, VOLUME[:, :, 50])
        (copy,) = store.scratch.cache.iterdir()
        copy.write_bytes(harm(copy.read_bytes()))

    copy.unlink()
    for place in (30, len(content) // 2):
        damage(store, sha256, content[:place] + b"harm" + content[place + 4 :])
        with pytest.raises(ServiceError, match="damaged or missing"):
            read((2, 0, 99))
    assert not list(store.scratch.cache.iterdir())
    lanes.close()


@pytest.mark.parametrize(("largest_classic", "is_deflated"), [(2**30, True), (2**16, False)])
def test_a_volume_of_mostly_zeros_is_deflated_and_cut_alike(
    store,  # noqa: F811
    tmp_path,
    monkeypatch,
    largest_classic,
    is_deflated,
):
    monkeypatch.setattr(single, "CLASSIC_TIFF_BYTES", largest_classic)
    volume = np.zeros((40, 301, 500), np.float32)  # each slice has several strips
    volume[3:9, 110:155, 7:58] = VOLUME[:6]
    write_array(tmp_path / "map", "tiff", volume.shape, volume, deflated_size=4 * VOLUME[:6].size)
    content = (tmp_path / "map").read_bytes()
    assert (len(content) <= single.tiff_size(volume.nbytes, 4 * VOLUME[:6].size)) == is_deflated
    sha256, lanes = put(store, content).sha256, Lanes()
    for axis, index, step in ((0, 4, 1), (1, 140, 4), (2, 9, 4), (1, 131, 1), (2, 57, 1), (1, 300, 1)):
        side = 500 if step == 1 else 10
        cut = asyncio.run(cuts.Cuts(store, lanes).read(sha256, volume.shape, axis, index, side))
        plane = volume.take(index, axis)
        np.testing.assert_array_equal(cut, plane[::step, :: math.ceil(plane.shape[1] / side)])
    (bricks,) = store.scratch.cache.iterdir()
    assert 512 * bricks.stat().st_blocks < volume.nbytes / 4
    lanes.close()


def test_a_result_is_cut_along_each_axis_and_listed_with_its_method_size_and_picture(api):
    request = {"scan": {"file": api.upload(VOLUME[:20, :5, :17] + 9)}, "geometry": HALF_TURN}
    region = {"region": {"x": {"start": 2, "stop": 13}}}
    queued = api.post(
        "/v1/jobs/reconstruct", json=request | {"method": {"type": "fbp"}, "image": region}
    ).json()
    assert (queued["method"], queued["shape"], queued["preview"]) == ("fbp", [5, 17, 11], None)
    files = api.result(queued["id"])["files"]
    (listed,) = api.get("/v1/jobs").json()["items"]
    assert [listed[name] for name in ("shape", "preview", "slices_done")] == [
        [5, 17, 11],
        files["preview"],
        5,
    ]
    volume, path = api.download(files["image"]), f"/v1/files/{files['image']}/preview"

    def preview(**query):
        return io.BytesIO(checked(api.get(path, params=query)).content)

    for axis in range(3):
        np.testing.assert_array_equal(
            np.load(preview(format="npy", axis=axis, index=3)), volume.take(3, axis)
        )
    np.testing.assert_array_equal(np.load(preview(format="npy", max_side=6)), volume[2, ::3, ::2])
    assert Image.open(preview(axis=2)).size == (17, 5)
    assert refusal(api.get(path, params={"axis": 2, "index": 11}), 422)["field"] == "index"
    assert "image file" in refusal(api.get(f"/v1/jobs/{queued['id']}/preview?index=0"), 409)["detail"]


def test_a_slow_reader_of_a_damaged_copy_does_not_delete_its_replacement(store, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr(cuts, "SMALL_BYTES", 0)
    write_array(tmp_path / "image", "tiff", VOLUME.shape, VOLUME)
    sha256, lanes = put(store, (tmp_path / "image").read_bytes()).sha256, Lanes()
    cutter, cut, write, written = cuts.Cuts(store, lanes), Bricks.cut, Bricks.write, []
    (copy := store.scratch.cache / f"{sha256}.bricks").write_bytes(b"damaged")

    def slow_cut(bricks, axis, index):
        if axis == 2 and not written:
            waiting.set()
            eventually(lambda: copy.stat().st_size > 100, ignoring=(FileNotFoundError,))
            raise cuts.DamagedCopyError
        return cut(bricks, axis, index)

    def counted_write(bricks, layer, slices):
        assert waiting.wait(60)
        written.append(layer)
        write(bricks, layer, slices)

    async def together():
        return await asyncio.gather(*(cutter.read(sha256, VOLUME.shape, axis, 0, 99) for axis in (2, 1)))

    waiting = threading.Event()
    monkeypatch.setattr(Bricks, "cut", slow_cut)
    monkeypatch.setattr(Bricks, "write", counted_write)
    along, _ = asyncio.run(together())
    np.testing.assert_array_equal(along, VOLUME[:, :, 0])
    assert written.count(0) == 1
    lanes.close()


def test_a_coarse_slab_in_half_precision_is_shown_as_the_result_would_be(store):  # noqa: F811
    stored, lanes = np.random.default_rng(0).random((4, 6, 7)).astype("<f2"), Lanes()
    planes = {"count": 6, "start": 1, "repeat": 3}
    form = {"shape": (6, 7), "rows": (2, 16), "columns": (4, 21), "shrink": 3, "dtype": "<f2"}
    slab = SlabSlices(first=10, planes=planes, **form, scale=2, offset=-1)
    whole = stored.astype(np.float32).repeat(3, 0).repeat(3, 1).repeat(3, 2)[1:7, 2:16, 4:21] * 2 - 1
    sha256 = put(store, stored.tobytes()).sha256
    for index, side, step in ((10, 99, 1), (12, 99, 1), (15, 9, 2)):
        shown = asyncio.run(cuts.Cuts(store, lanes).of_slab(slab, sha256, index, side))
        np.testing.assert_array_equal(shown, whole[index - 10, ::step, ::step], strict=True)
    lanes.close()


@pytest.mark.parametrize("axis", ["y", "x"])
def test_a_result_one_pixel_wide_is_cut_and_downloaded_as_a_stack(api, axis, tmp_path):
    scan = {"file": api.upload(VOLUME[:20, :5, :17] + 9)}
    request = {"scan": scan, "geometry": HALF_TURN, "method": {"type": "tv", "weight": 1, "iterations": 2}}
    whole = api.download(api.run("reconstruct", request)["files"]["image"])
    files = api.run("reconstruct", request | {"image": {"region": {axis: {"start": 8, "stop": 9}}}})["files"]
    volume = whole.take([8], "zyx".index(axis))
    np.testing.assert_array_equal(api.download(files["image"]), volume, strict=True)
    assert api.download(files["missed"]).shape == volume.shape
    for own in range(3):
        cut = checked(api.get(f"/v1/files/{files['image']}/preview?format=npy&axis={own}&index=0")).content
        np.testing.assert_array_equal(np.load(io.BytesIO(cut)), volume.take(0, own), strict=True)
    (tmp_path / "a.zip").write_bytes(api.content(files["image"], format="zarr"))
    with zarr.storage.ZipStore(tmp_path / "a.zip") as zipped:
        np.testing.assert_array_equal(zarr.open_group(zipped, mode="r")["0"][:], volume, strict=True)
    for format in ("h5", "mat", "png", "tiff16"):
        assert api.content(files["image"], format=format)
