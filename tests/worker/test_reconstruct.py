"""Reconstruction through the service, against scans that scikit-image made."""

import io
import json

import numpy as np
import pytest
import tifffile

from tests.samples import (
    HALF_TURN,
    SMALL_MODEL,
    bricks,
    disc,
    error,
    learn_request,
    new_name,
    refusal,
    sinogram_of,
)

FBP = {"type": "fbp"}


def reconstruct(api, scan, shape, method=FBP, geometry=None, **more):
    request = {"scan": {"file": api.upload(scan)}, "geometry": HALF_TURN | (geometry or {}), "method": method}
    result = api.run("reconstruct", request | {"image": {"shape": shape}} | more)
    return api.download(result["files"]["image"]), result


@pytest.fixture(scope="module")
def wall(service):
    return service.api.run("learn", learn_request(service.api, {"components": 40, "patches": 20_000}))[
        "dictionary"
    ]


def test_a_learned_dictionary_beats_fbp_on_a_few_noisy_views(api, wall):
    truth = bricks()[1]
    geometry = {"angles": {"stop": 180, "count": 14, "unit": "deg"}}
    scan = api.run("simulate", {"image": api.upload(truth), "geometry": geometry, "noise": 0.01})
    errors = []
    for method in (FBP, {"type": "dictionary", "dictionary": wall}):
        # A simulated sinogram's file holds its geometry.
        result = api.run("reconstruct", {"scan": {"file": scan["files"]["sinogram"]}, "method": method})
        errors.append(error(api.download(result["files"]["image"]), truth))
    assert errors[1] < min(0.15, errors[0] / 2)
    assert result["report"]["trust"]["trusted"]


@pytest.mark.slow
def test_the_papers_dictionary_reconstructs_too(api):
    model = {
        "type": "tensor",
        "atoms": 30,
        "patch": [6, 6],
        "patches": 3000,
        "iterations": 20,
        "sparsity": 0.3,
    }
    name, truth = api.run("learn", learn_request(api, model))["dictionary"], bricks(25)[1]
    method = {"type": "dictionary", "dictionary": name, "trust_check": False}
    assert error(reconstruct(api, sinogram_of(truth, 20), truth.shape, method)[0], truth) < 0.2


def test_the_report_is_a_request_that_gives_the_same_image(api, wall):
    truth = bricks(25)[1]
    method = {"type": "dictionary", "dictionary": wall}
    image, first = reconstruct(api, sinogram_of(truth, 12), truth.shape, method)
    again = {name: first["report"][name] for name in ("scan", "geometry", "image", "preparation", "method")}
    np.testing.assert_allclose(
        api.download(api.run("reconstruct", again)["files"]["image"]), image, atol=2e-3
    )
    with tifffile.TiffFile(io.BytesIO(api.content(first["files"]["image"]))) as file:
        assert json.loads(file.imagej_metadata["Info"])["inputs"] == first["report"]["inputs"]


def test_the_best_of_several_dictionaries_is_used(api, wall):
    speckle = np.random.default_rng(0).random((150, 150)) > 0.5
    other = api.run("learn", learn_request(api, images=[api.upload(speckle)]))["dictionary"]
    method, truth = {"type": "dictionary", "dictionary": [other, wall]}, bricks()[1]
    report = reconstruct(api, sinogram_of(truth, 20), truth.shape, method)[1]["report"]
    assert [entry["dictionary"] for entry in report["ranking"]] == [wall, other]
    assert report["method"]["dictionary"] == wall


def test_a_volume_holds_each_rows_slice_in_order(api):
    levels = np.linspace(1, 2, 20)
    sinogram = sinogram_of(disc(129))
    volume, result = reconstruct(api, sinogram[:, None] * levels[:, None], (129, 129))
    single, _ = reconstruct(api, sinogram, (129, 129))
    assert (volume.shape, result["report"]["slices"]) == ((20, 129, 129), 20)
    assert error(single, disc(129)) < 0.2
    np.testing.assert_allclose(volume, levels[:, None, None] * single, atol=1e-3)


def test_nothing_is_put_outside_a_support_mask_and_a_narrow_arc_gains_from_it(api):
    truth, tv = disc(), {"type": "tv"}
    narrow = (sinogram_of(truth)[:12], truth.shape, tv, {"angles": {"stop": 36, "unit": "deg"}})
    masked, _ = reconstruct(api, *narrow, support=api.upload(255 * truth.astype("u1")))
    assert not masked[truth == 0].any()
    assert error(masked, truth) < error(reconstruct(api, *narrow)[0], truth)


@pytest.mark.parametrize(("geometry", "size"), [({}, None), ({"detector_spacing": 0.25}, 0.25)])
def test_a_reconstruction_trains_with_its_pixel_size_only_if_it_has_one(api, geometry, size):
    image = reconstruct(api, sinogram_of(bricks()[1]), (49, 49), geometry=geometry)[1]["files"]["image"]
    assert api.get(f"/v1/files/{image}").json()["pixel_size"] == size
    learned = api.run("learn", {"name": new_name(), "images": [image], "model": SMALL_MODEL})
    assert api.get(f"/v1/dictionaries/{learned['dictionary']}").json()["summary"]["pixel_size"] == size


@pytest.mark.slow
def test_pixel_sizes_are_compared_in_one_unit(api):
    truth = bricks()[1]
    dense, few = sinogram_of(truth, 90), sinogram_of(truth, 15)

    def scanned(scan, size, unit, method=FBP):
        return reconstruct(api, scan, truth.shape, method, {"detector_spacing": size}, length_unit=unit)

    mm, um, coarse = (
        scanned(dense, *lengths)[1]["files"]["image"] for lengths in [(0.02, "mm"), (20, "um"), (1, "mm")]
    )
    request = {"name": new_name(), "model": SMALL_MODEL}
    assert (
        "from 0.02 to 1"
        in refusal(api.post("/v1/jobs/learn", json=request | {"images": [mm, coarse]}), 422)["detail"]
    )
    api.run("learn", request | {"images": [mm, um]})
    method = {"type": "dictionary", "dictionary": api.run("learn", request | {"images": [mm]})["dictionary"]}
    (per_mm, first), (per_um, second) = scanned(few, 0.02, "mm", method), scanned(few, 20, "um", method)
    assert error(1000 * per_um, per_mm) < 0.01
    assert len(first["warnings"]) == len(second["warnings"])


def test_what_only_the_data_reveal_fails_the_job_with_its_field(api):
    stack = api.upload(np.stack([np.zeros((20, 20)), np.eye(20)]))
    job = api.job(api.submit("learn", learn_request(api, images=[{"file": stack, "slices": 0}])), wait=200)
    assert (job["state"], job["error"]["code"], job["error"]["field"]) == (
        "failed",
        "invalid_input",
        "images",
    )
    assert "blank" in job["error"]["detail"]


def test_a_headerless_file_can_be_learned_from(api):
    image = np.round(255 * bricks()[0]).astype("u1")
    raw = {"file": api.upload(image.tobytes(), "wall.raw"), "raw": {"shape": image.shape, "dtype": "uint8"}}
    results = [api.run("learn", learn_request(api, images=[source])) for source in (raw, api.upload(image))]
    assert api.content(results[0]["files"]["atoms"]) == api.content(results[1]["files"]["atoms"])
