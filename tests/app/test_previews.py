"""A preview is the job's own slice, sooner."""

import base64

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage.transform import resize

from core.pipeline import preview as previews
from core.preparation import ScanReader, scan_from_arrays
from core.projection import ImageGrid
from tests.core import spheres
from tests.core.preparation.test_axis import BEADS, CENTRE, geometry, stack
from tests.samples import error, refusal
from tests.scans import phantoms

REQUEST = {"geometry": geometry("cone", 60, 360, centre="auto").model_dump(mode="json", exclude_unset=True)}


def image_of(reply):
    image = reply.json()["image"]
    return np.frombuffer(base64.b64decode(image["values"]), "<f4").reshape(image["shape"])


def test_a_preview_equals_the_jobs_slice_and_makes_no_job(api):
    request = {**REQUEST, "scan": {"file": api.upload(stack("cone", 60, 360, 0))}}
    before = api.get("/v1/jobs").json()
    reply = api.post("/v1/previews", json=request | {"look": {"slice": 18}})
    assert api.get("/v1/jobs").json() == before
    volume = api.download(api.run("reconstruct", request | {"method": {"type": "fbp"}})["files"]["image"])
    assert_allclose(image_of(reply), volume[18], atol=1e-6)
    assert (reply.json()["slices"], reply.json()["centre"]) == (64, pytest.approx(CENTRE, abs=0.1))
    trial = api.post("/v1/previews", json=request | {"look": {"slice": 18, "centre": CENTRE + 3}})
    assert (trial.json()["centre"], error(image_of(trial), volume[18]) > 0.2) == (CENTRE + 3, True)
    assert (
        refusal(api.post("/v1/previews", json=request | {"look": {"slice": 64}}), 422)["field"]
        == "look.slice"
    )


def test_a_preview_reads_only_the_members_own_files(api, service):
    request = {**REQUEST, "scan": {"file": api.upload(np.zeros((60, 4, 8)))}}
    for role, status in (("submit", 422), ("read", 403)):
        other = service.api.member(role)
        refusal(other.post("/v1/previews", json=request), status)
        other.close()


@pytest.mark.parametrize("beam", ["cone", "parallel"])
@pytest.mark.parametrize("is_turned", [False, True])
def test_a_large_scan_is_binned_and_thinned_and_shows_the_same_place(beam, is_turned, monkeypatch):
    monkeypatch.setattr(previews, "SIDE", 32)
    monkeypatch.setattr(previews, "_VIEWS", 30)
    values, grid = stack(beam, 60, 360, 0), ImageGrid(region={"x": {"start": 28}, "y": {"stop": 40}})

    def made(**look):
        pictures = values.swapaxes(1, 2) if is_turned else values
        reader = scan_from_arrays(pictures, geometry(beam, 60, 360, centre=CENTRE), grid)
        return previews.preview(reader, previews.Look(**look), ScanReader.choose), reader.plan.layout

    (whole, layout), (close, _) = made(slice=45), made(slice=45, close_up=True)
    truth = spheres.voxels(BEADS, layout)[45]
    assert (whole.report["binning"], whole.report["views"], close.report["binning"]) == (2, 30, 1)
    assert phantoms.error(whole.image, resize(truth, (32, 32))) < 0.35
    assert close.report["shown"] == {"y": {"start": 4, "stop": 36}, "x": {"start": 30, "stop": 62}}
    assert phantoms.error(close.image, truth[4:36, 30:62]) < 0.3
