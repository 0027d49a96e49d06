"""A region of each slice, and warnings that concern only some slices."""

import numpy as np
import pytest
from pydantic import TypeAdapter

from core import pipeline
from core.errors import InputError
from core.learning import learn
from core.methods import Method
from core.pipeline.numbering import about_slices
from core.preparation import Preparation, scan_from_arrays
from core.progress import silent
from core.projection import Geometry, ImageGrid
from core.tuning import thresholds
from tests.core import volumes
from tests.core.materials import SMALL

OBJECT = volumes.foam(1, (12, 33, 30))
BEAMS = {"parallel": None, "fan": volumes.CONE | {"beam": "fan"}, "cone": volumes.CONE}
REGION = {"y": {"start": 2, "stop": 21}, "x": {"start": 19, "stop": 30}}
TV = {"type": "tv", "weight": 0.5, "iterations": 8}


def run(folder, views, options, method, region=None, support=None, dictionaries=(), **more):
    grid = ImageGrid(**options["image"], region=region)
    reader = scan_from_arrays(views, Geometry(**options["geometry"]), grid, **more)
    job = pipeline.Job(
        reader, TypeAdapter(Method).validate_python(method), 2**33, support, dict(dictionaries)
    )
    volume = pipeline.run_in_turn(job, folder, silent)
    return np.stack(list(volume.slices)), volume


@pytest.mark.parametrize("method", [{"type": "fbp"}, TV], ids=["fbp", "tv"])
@pytest.mark.parametrize("beam", BEAMS)
def test_a_region_is_that_part_of_the_whole(beam, method, tmp_path):
    views, options = volumes.request(
        OBJECT[:1] if beam == "fan" else OBJECT, 13, BEAMS[beam] if beam == "cone" else None
    )
    options["geometry"] |= BEAMS[beam] or {}
    support = np.add.outer(np.arange(33), np.arange(30)) > 24
    whole, _ = run(tmp_path / "a", views, options, method, None, support)
    part, volume = run(tmp_path / "b", views, options, method, REGION | {"x": {"start": 19}}, support)
    assert part.std() > 0
    np.testing.assert_allclose(part, whole[:, 2:21, 19:], atol=1e-5)
    assert (volume.report["image"]["region"], volume.report["image"]["shape"]) == (REGION, [33, 30])


def test_a_region_of_an_image_that_the_object_outgrows(tmp_path):
    views, options = volumes.request(OBJECT[:1], 13)
    options["image"] = {"shape": (21, 20)}
    whole, volume = run(tmp_path / "a", views, options, TV)
    assert volume.report["findings"]["margin"]
    part, _ = run(tmp_path / "b", views, options, TV, {"y": {"stop": 5}, "x": {"start": 3, "stop": 4}})
    np.testing.assert_array_equal(part, whole[:, :5, 3:4])


@pytest.mark.parametrize(
    ("span", "message"), [({"stop": 31}, "there are 30"), ({"start": 9, "stop": 9}, "nothing")]
)
def test_a_region_must_lie_in_the_image(span, message, tmp_path):
    with pytest.raises(InputError, match=message) as caught:
        run(tmp_path, *volumes.request(OBJECT[:1], 13), TV, {"x": span})
    assert caught.value.field == "image.region.x"


@pytest.mark.parametrize("linked", [False, True])
def test_a_warning_names_the_slices_that_it_is_about(linked, tmp_path):
    views, options = volumes.request(OBJECT, 13)
    views[:, [5, 6, 9]] *= -1  # which no image with TV's bound of 0 can explain
    plain = Preparation(air="none", stripes=False, zingers=False, wide_object=False)
    method = TV | {"across_slices": linked, "iterations": 30}
    _, volume = run(tmp_path, views, options, method, rows={"start": 2}, preparation=plain)
    (warning,) = (text for text in volume.warnings if "does not explain" in text)
    assert warning.startswith("In slices 3 to 4, 7, counted from 0: ")


@pytest.mark.parametrize(
    ("slices", "wanted", "text"),
    [
        ([4], [4], "Bad."),
        ([12, 13], [10, 12, 14], "In slice 1, counted from 0: Bad."),
        ([20], [10, 11], "Near slice 1, counted from 0: Bad."),
        (range(0, 40, 2), range(40), "In slices 0, 2, 4, 6, 8, 10, 12, 14 and 12 more, counted from 0: Bad."),
    ],
)
def test_slices_count_as_in_the_result(slices, wanted, text):
    assert about_slices("Bad.", slices, np.array(wanted)) == text


def test_a_failed_trust_check_names_its_slice(tmp_path, monkeypatch):
    monkeypatch.setattr(thresholds, "CLEARLY_WORSE_DB", 100)  # so that any dictionary fails
    views, options = volumes.request(OBJECT[:3] * np.array([0.1, 0.1, 1])[:, None, None], 13)
    dictionaries = {"foam": learn(list(OBJECT), SMALL).dictionary}
    method = {"type": "dictionary", "dictionary": "foam", "across_slices": False, "strength": 1, "gain": 1}
    _, volume = run(tmp_path, views, options, method, dictionaries=dictionaries)
    assert any(text.startswith("Checked on slice 2, counted from 0: Do not rely") for text in volume.warnings)
