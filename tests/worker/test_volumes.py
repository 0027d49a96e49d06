"""Cones and self-taught dictionaries, through the service."""

import h5py
import numpy as np
import pytest

import tomolex
from tests.core import volumes
from tests.samples import error, new_name, refusal

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

TRUTH = volumes.foam()


@pytest.fixture(scope="module")
def simulated(client):
    return client.simulate(TRUTH, geometry=volumes.geometry(15, volumes.CONE), noise=0.01).wait()


def test_a_simulated_cone_reconstructs_with_no_options_and_compares(client, simulated):
    result = client.reconstruct(simulated, method="auto").wait()
    assert (result.report["auto"]["choice"], result.report["trust"]["trusted"]) == ("self-taught", True)
    compared = client.compare(simulated, methods=["fbp", "tv"], reference=TRUTH).wait()
    fbp, tv = (row["relative_error"] for row in compared.report["table"])
    assert error(result.image, TRUTH) < tv < fbp
    assert error(client.reconstruct(simulated).wait().image, TRUTH) == pytest.approx(tv, rel=0.02)


def test_slabs_read_a_compressed_scan_from_the_store(client, tmp_path):
    views = np.tile(volumes.request(TRUTH, 90)[0], (1, 36, 1)).astype(np.float32)
    assert views.nbytes > 2**24
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("views", data=views, chunks=(1, *views.shape[1:]), compression="lzf")
    options = {
        "geometry": volumes.geometry(90),
        "method": {"type": "tv", "weight": 1, "across_slices": True, "tolerance": 1},
    }
    result = client.reconstruct(tmp_path / "scan.h5", **options).wait()
    assert result.report["slabs"] > 1
    np.testing.assert_array_equal(result.image, tomolex.reconstruct(views, **options).image)


def test_a_saved_dictionary_serves_a_later_scan(service, api, client, simulated):
    name = new_name()
    first = client.reconstruct(simulated, method={"type": "dictionary", "save_as": name}).wait()
    assert (first.dictionary, first.report["method"]["save_as"]) == (f"{name}@1", None)
    assert api.get(f"/v1/dictionaries/{name}").json()["provenance"]["self_taught"] is True
    views, options = volumes.request(other := volumes.foam(5))
    named, tv = (client.reconstruct(views, **options, **way).wait() for way in ({"dictionary": name}, {}))
    assert error(named.image, other) < 0.9 * error(tv.image, other)
    with service.api.member() as colleague:
        request = {
            "scan": {"file": colleague.upload(views)},
            **options,
            "method": {"type": "auto", "save_as": name},
        }
        assert refusal(colleague.post("/v1/jobs/reconstruct", json=request), 409)["field"] == "method.save_as"


def test_the_library_saves_the_dictionary_too(tmp_path):
    views, options = volumes.request(TRUTH)
    first = tomolex.reconstruct(views, method={"type": "auto", "save_as": "foam"}, **options)
    again = tomolex.reconstruct(views, dictionary=first.dictionary.save(tmp_path / "foam.npz"), **options)
    assert np.isclose(error(again.image, TRUTH), error(first.image, TRUTH), rtol=0.15)
