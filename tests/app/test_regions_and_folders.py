"""A region in a request, and results that are folders, over HTTP."""

import io
import zipfile

import numpy as np
import pytest
import yaozarrs
import zarr

import tomolex
from tests.samples import HALF_TURN, disc, error, sinogram_of

SCAN, TRUTH = sinogram_of(disc()), np.pad(disc(), 8)
OPTIONS = {"geometry": HALF_TURN, "image": {"region": {"y": {"start": 15, "stop": 40}, "x": {"start": 20}}}}


@pytest.fixture
def client(api):
    with tomolex.Client(api.url, api.key) as client:
        yield client


def test_zarr_comes_as_a_zip_of_the_stores_contents(api, client, tmp_path):
    result = client.reconstruct(SCAN, method="fbp", support=np.ones_like(TRUTH), **OPTIONS).wait()
    reply = api.get(f"/v1/files/{result.files['image'].id}/content", params={"format": "zarr"})
    assert 'filename="image.zarr.zip"' in reply.headers["content-disposition"]
    zipfile.ZipFile(io.BytesIO(reply.content)).extractall(tmp_path)
    yaozarrs.validate_zarr_store(str(tmp_path))
    assert error(zarr.open_array(tmp_path / "0")[:], TRUTH[15:40, 20:]) < 0.2


def test_a_comparison_scores_the_region(client):
    result = client.compare(SCAN, methods="fbp", reference=TRUTH[15:40, 20:], **OPTIONS).wait()
    (row,) = result.report["table"]
    assert row["relative_error"] == pytest.approx(
        error(result.files["image_0"].read(), TRUTH[15:40, 20:]), rel=1e-4
    )
    assert "<img" in result._repr_html_()
