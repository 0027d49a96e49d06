import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from pydantic import TypeAdapter
from skimage.data import gravel

from core.errors import InputError
from core.learning import learn
from core.learning.paper import TensorModel
from core.methods import Method, reconstruct
from core.notices import messages
from core.projection import Angles, Geometry, Projector, Simulation, simulate
from core.studies import compare
from tests import lattices
from tests.core import volumes

TRUTH = gravel()[200:240, 400:440] / 255
FBP, HANN = {"type": "fbp"}, {"type": "fbp", "filter": "hann"}


def methods(*options):
    return TypeAdapter(list[Method]).validate_python(options)


def height(study):
    return Image.open(io.BytesIO(study.files["comparison.png"])).height


@pytest.fixture(scope="module")
def scan():
    return simulate(TRUTH, Geometry(angles=Angles(stop=180, count=16, unit="deg")), Simulation(noise=0.01))


def test_the_table_measures_each_methods_own_image(scan):
    model = TensorModel(patch=(5, 5), atoms=12, sparsity=0.5, iterations=10)
    dictionaries = {"=gravel": learn([gravel()[:, :300]], model).dictionary}
    chosen, fractions = methods(FBP, {"type": "dictionary", "dictionary": "=gravel"}), []
    study = compare(scan, chosen, dictionaries, TRUTH, lambda fraction, _: fractions.append(fraction))

    fbp, tensor = rows = json.loads(study.files["table.json"])
    assert rows == json.loads(json.dumps(study.report))["table"]
    for row, method, image in zip(rows, chosen, study.images, strict=True):
        assert np.array_equal(image, reconstruct(scan, method, dictionaries).image)
        assert row["relative_error"] == pytest.approx(np.linalg.norm(image - TRUTH) / np.linalg.norm(TRUTH))
        misfit = Projector(scan.layout).forward(image) - scan.sinogram
        assert row["residual"] == pytest.approx(np.linalg.norm(misfit) / np.linalg.norm(scan.sinogram), 1e-4)
    assert tensor["relative_error"] < fbp["relative_error"]
    assert all(fbp[name] is None and tensor[name] > 0 for name in ("iterations", "density", "mae"))
    written = list(csv.DictReader(io.StringIO(study.files["table.csv"].decode())))
    assert [row["method"] for row in written] == ["fbp", "dictionary =gravel"] and written[0]["mae"] == ""
    assert fractions[-1] == 1 and np.diff(fractions).min() > -1e-9


def test_namesakes_are_told_apart_and_error_maps_need_a_reference(scan):
    blind = compare(scan, methods(FBP, HANN, HANN))
    names = [row["method"] for row in blind.report["table"]]
    assert names == ["fbp filter=shepp-logan", "fbp filter=hann", "fbp filter=hann (2)"]
    assert blind.report["table"][0]["relative_error"] is None and not blind.notices
    misscaled = compare(scan, methods(FBP), reference=255 * TRUTH)
    assert height(misscaled) > 1.5 * height(blind)
    assert "resembles" in messages(misscaled.notices)[0]


@pytest.mark.parametrize("reference", [TRUTH[1:], 0 * TRUTH, TRUTH * np.nan])
def test_a_bad_reference_is_refused_before_any_work(scan, reference):
    with pytest.raises(InputError) as raised:
        compare(scan, methods(FBP), None, reference, lambda *_: pytest.fail("it began"))
    assert raised.value.field == "reference"


def test_an_error_names_the_method_at_fault(scan):
    with pytest.raises(InputError) as raised:
        compare(scan, methods(FBP, {"type": "dictionary", "dictionary": "absent"}))
    assert raised.value.field == "methods.1.dictionary"


def test_the_residual_of_a_wide_object_counts_the_margin():
    whole = volumes.scan(volumes.foam()[0], 40, noise=0.002)
    cropped = replace(whole, layout=replace(whole.layout, shape=(24, 24)), margin=8)
    chosen = methods(FBP, lattices.GENTLE)
    study, uncropped = compare(cropped, chosen), compare(whole, chosen)
    residuals = [[row["residual"] for row in each.report["table"]] for each in (study, uncropped)]
    assert residuals[0] == pytest.approx(residuals[1]) and residuals[0][1] < 0.01
    for method, image in zip(chosen, study.images, strict=True):
        np.testing.assert_allclose(image, reconstruct(cropped, method).image, atol=1e-5)
    assert study.report["image"]["shape"] == cropped.layout.report()["image"]["shape"]


def test_each_methods_notices_name_it():
    scan = volumes.scan(lattices.body()[0], 60, noise=0.002)
    study = compare(scan, methods(FBP, lattices.ERASING))
    (notice,) = study.notices
    assert (notice.code, notice.field) == ("detail_lost", "methods.1.sharpness")
    assert notice.message.startswith("tv: ") and messages(study.notices) == [notice.message]
