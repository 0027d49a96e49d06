"""Notices and the map of what a result lacks, over REST and in Python."""

import io

import numpy as np
import pytest
import tifffile

import tomolex
from tests import lattices
from tests.lattices import ERASING, marks_the_lattice
from tests.samples import fbp_request
from tests.service import Service, checked

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

VIEWS, OPTIONS = lattices.request(6, [1, 2])


@pytest.fixture(scope="module")
def erased(client):
    return client.reconstruct(VIEWS, method=ERASING, pixel_size=1, length_unit="mm", **OPTIONS).wait()


def test_the_service_and_the_library_give_one_map_and_one_notice(erased):
    (notice,) = erased.notices
    assert set(notice) == {"code", "severity", "field", "message"}
    assert (notice["code"], notice["severity"]) == ("detail_lost", "warning")
    assert notice["message"] in erased.warnings
    assert marks_the_lattice(erased.missed[1:3])
    with pytest.warns(UserWarning, match="counted from 0"):
        here = tomolex.reconstruct(VIEWS, method=ERASING, pixel_size=1, length_unit="mm", **OPTIONS)
    np.testing.assert_array_equal(here.missed, erased.missed, strict=True)
    assert (here.notices, here.missed.shape) == (erased.notices, here.image.shape)


def test_the_map_is_stored_deflated_and_is_cut_and_converted_like_the_image(service, erased, tmp_path):
    file, image = erased.files["missed"], erased.files["image"]
    assert file.info["size"] < image.info["size"] / 2
    for name in ("pixel_size", "length_unit"):
        assert file.info["contents"][name] == image.info["contents"][name]
    np.testing.assert_array_equal(tifffile.imread(file.save(tmp_path / "map.tiff")), erased.missed)
    for axis, index in enumerate((1, 15, 25)):
        query = {"format": "npy", "axis": axis, "index": index}
        cut = checked(service.api.get(f"/v1/files/{file.id}/preview", params=query)).content
        np.testing.assert_array_equal(np.load(io.BytesIO(cut)), erased.missed.take(index, axis))
    for ending in ("png", "h5", "mat", "zarr.zip", "tiff16.zip"):
        assert file.save(tmp_path / f"map.{ending}").stat().st_size


def test_a_single_slice_has_a_map_and_other_results_have_empty_notices(client, api):
    one = client.reconstruct(VIEWS[:, 1], method=ERASING, **OPTIONS).wait()
    assert one.missed.shape == one.image.shape == (48, 48)
    assert not one.notices[0]["message"].startswith("In slice")
    fbp = client.reconstruct(VIEWS, method="fbp", **OPTIONS).wait()
    assert (fbp.missed, fbp.notices, set(fbp.files)) == (None, [], {"image", "preview"})
    simulate = {"image": {"file": api.upload(np.eye(8))}, "geometry": OPTIONS["geometry"]}
    assert api.run("simulate", simulate)["notices"] == []


def test_a_comparison_has_each_methods_notices(client):
    result = client.compare(VIEWS[:, 1], methods=["fbp", ERASING], **OPTIONS).wait()
    (notice,) = result.notices
    assert (notice["code"], notice["field"]) == ("detail_lost", "methods.1.sharpness")
    assert notice["message"] in result.warnings


@pytest.mark.slow
def test_a_fit_reserves_room_for_its_map(tmp_path):
    with Service(tmp_path, workers=0) as service:
        request, used = fbp_request(service.api, image={"shape": [10, 10]}), []
        for method in ("fbp", "tv"):
            before = service.api.get("/v1/usage").json()["used"]
            service.api.submit("reconstruct", request | {"method": {"type": method}})
            used.append(service.api.get("/v1/usage").json()["used"] - before)
    assert used == [400, 800]
