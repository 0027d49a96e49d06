import csv
import io
import json

import numpy as np
import pytest
from PIL import Image

from tests.samples import HALF_TURN, bricks, disc, error, sinogram_of


def test_a_comparison_scores_the_images_that_it_hands_over(api):
    truth = disc()
    request = {"scan": {"file": api.upload(sinogram_of(truth, 10))}, "geometry": HALF_TURN}
    request |= {"image": {"shape": truth.shape}, "reference": api.upload(truth)}
    result = api.run("compare", request | {"methods": [{"type": "fbp"}, {"type": "tv"}]})
    files, table = result["files"], result["report"]["table"]
    assert json.loads(api.content(files["table_json"])) == table
    rows = list(csv.DictReader(io.StringIO(api.content(files["table_csv"]).decode())))
    assert [row["method"] for row in rows] == ["fbp", "tv"]
    errors = [error(api.download(files[f"image_{number}"]), truth) for number in (0, 1)]
    assert [float(row["relative_error"]) for row in rows] == pytest.approx(errors)
    assert errors[1] < errors[0]
    assert not any(cell.startswith(("=", "+", "@", "\t")) for row in rows for cell in row.values())
    assert Image.open(io.BytesIO(api.content(files["comparison"]))).width > 600


def test_one_slice_of_a_stack_is_compared_and_the_result_says_which(api):
    stack = sinogram_of(disc())[:, None] * np.array([1, 1.1, 1.2])[:, None]
    request = {"scan": {"file": api.upload(stack)}, "geometry": HALF_TURN, "methods": [{"type": "fbp"}]}
    result = api.run("compare", request)
    assert any("that of row 1 was compared" in warning for warning in result["warnings"])
    assert np.median(api.download(result["files"]["image_0"])[20:26, 24:30]) == pytest.approx(1.1, abs=0.03)


@pytest.mark.slow
def test_a_sweep_gives_a_row_and_a_picture_for_each_dictionary_and_the_plots(api):
    training, other = map(api.upload, bricks())
    grid = {"atoms": [8], "sparsities": [0.1, 1], "patch": [4, 4], "patches": 500, "iterations": 5}
    result = api.run("sweep", {"images": [training], "reference": other, **grid})
    table, files = result["report"]["table"], result["files"]
    assert [(row["type"], row["sparsity"]) for row in table] == [
        (type, sparsity) for type in ("tensor", "matrix") for sparsity in (0.1, 1)
    ]
    plots = {"convergence", "trade_off", "mae_nonzeros", "density_mae_atoms"}
    assert set(files) == {"table_csv", "table_json", *plots, *(f"atoms_{number}" for number in range(4))}
    assert api.get(f"/v1/files/{files['atoms_3']}").json()["name"] == table[3]["picture"]
    assert (
        api.get("/v1/dictionaries", params={"q": api.get("/v1/keys/current").json()["name"]}).json()["items"]
        == []
    )
