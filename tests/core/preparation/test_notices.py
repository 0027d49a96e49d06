"""A script can tell by a notice's code and severity what was corrected, and what is probably wrong."""

import json

import numpy as np
import pytest

from core.formats.contents import FoundScan
from core.notices import UNCLASSIFIED
from core.preparation import Choices, Preparation, scan_from_arrays
from core.projection import Geometry
from tests.scans import phantoms

SINOGRAM = phantoms.noisy(phantoms.sinogram(phantoms.degrees(90)), 0.002)
COUNTS = np.round(20_000 * np.exp(-SINOGRAM))
FLATS = np.full((2, COUNTS.shape[1]), 20_000)


def chosen(values, stop=180, unit="deg", preparation=None, flats=None, **geometry):
    geometry = Geometry(angles={"stop": stop, "unit": unit}, **geometry)
    return scan_from_arrays(values, geometry, preparation=preparation, flats=flats).choose()


def with_view(values, view):
    return np.vstack([values[:30], view + 0 * values[:1], values[31:]])


@pytest.mark.parametrize(
    ("values", "request_", "expected"),
    [
        (COUNTS.astype(int), {}, ("taken_for_counts", "info", "preparation.values")),
        (with_view(COUNTS, 20), {"flats": FLATS}, ("frames_dropped", "info", "preparation.drop_bad_frames")),
        (np.roll(SINOGRAM, 3, axis=1), {}, ("centre_corrected", "info", "geometry.centre")),
        (SINOGRAM, {"centre": 42}, ("wrong_centre", "error", "geometry.centre")),
        (SINOGRAM, {"centre": 400}, ("axis_off_detector", "error", "geometry.centre")),
        (SINOGRAM, {"stop": 360}, ("wrong_angle_range", "error", "geometry.angles")),
        (SINOGRAM, {"stop": 3.14}, ("wrong_angle_unit", "error", "geometry.angles.unit")),
        (
            COUNTS,
            {"preparation": Preparation(values="line_integrals")},
            ("wrong_values", "error", "preparation.values"),
        ),
    ],
    ids=lambda value: value[0] if isinstance(value, tuple) else "",
)
def test_a_fault_has_its_code_severity_and_field(values, request_, expected):
    notices = chosen(values, **request_).notices
    assert expected in [(notice.code, notice.severity, notice.field) for notice in notices]
    assert expected[1] != "info" or len(notices) == 1


def test_a_few_bad_rays_are_a_correction_and_many_are_a_warning():
    choices = chosen(COUNTS, flats=FLATS)
    (few,), (many,) = (choices.summary(count)[1] for count in (2, 500))
    assert (few.code, few.severity, many.code, many.severity) == (
        "bad_rays",
        "info",
        "many_bad_rays",
        "warning",
    )


def test_stored_notices_keep_their_codes_and_stored_sentences_become_notices():
    choices = chosen(SINOGRAM, centre=42)
    stored = json.loads(choices.model_dump_json())
    assert Choices.model_validate(stored) == choices
    del stored["notices"]
    assert Choices.model_validate(stored | {"warnings": ["Old."]}).notices == [UNCLASSIFIED.saying("Old.")]
    old = FoundScan.model_validate({"convention": "names", "projections": "a", "notes": ["Old."]})
    assert (old.notices, old.model_dump()["notes"]) == ([UNCLASSIFIED.saying("Old.")], ("Old.",))
