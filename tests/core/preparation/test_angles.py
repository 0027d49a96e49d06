"""One angle per view, in the right unit, or a message that says what to change."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.errors import InputError
from tests.scans import phantoms, samples
from tests.scans.phantoms import degrees, geometry, sinogram

ANGLES = degrees(60)
SINOGRAM = sinogram(ANGLES)
GOLDEN = np.arange(60) * 180 * (5**0.5 - 1) / 2


def with_list(text):
    return {"scan.npy": samples.npy(SINOGRAM), "angles.txt": text}


def advised(error):
    """The value that a message ends with."""
    return json.loads(re.search(r"[\[{].*[\]}]$", error.value.message)[0])


@pytest.mark.parametrize(
    "angles",
    [
        {"stop": 180, "unit": "deg"},
        {"start": 0, "stop": 177, "count": 60, "endpoint": True, "unit": "deg"},
        {"stop": np.pi, "unit": "rad"},
    ],
)
def test_start_stop_and_count(angles, prepare):
    prepared = prepare(SINOGRAM, {"angles": angles})
    assert_allclose(np.rad2deg(prepared.scan.layout.angles), ANGLES)
    assert prepared.warnings == []


@pytest.mark.parametrize("angles", [ANGLES, ANGLES - 90, degrees(60, 720), degrees(60, 40), GOLDEN])
@pytest.mark.parametrize("convert", [np.asarray, np.deg2rad])
def test_a_files_unit_is_evident_from_its_values(angles, convert, check):
    plan = check({"a.npz": samples.npz(sinogram=SINOGRAM, theta=convert(angles))})
    assert_allclose(np.rad2deg(plan.layout.angles), angles)
    assert plan.notices == ()


def test_a_span_that_could_be_either_needs_its_unit(check):
    files = with_list(samples.lines(ANGLES / 17))
    with pytest.raises(InputError, match=r"scan\.angles\.unit"):
        check(files, scan={"angles": "angles.txt"})
    plan = check(files, scan={"angles": {"file": "angles.txt", "unit": "rad"}})
    assert_allclose(plan.layout.angles, ANGLES / 17, rtol=1e-5)


@pytest.mark.parametrize(
    ("values", "declared", "other"),
    [(ANGLES, "rad", "deg"), (ANGLES / 6, "rad", "deg"), (np.deg2rad(2 * ANGLES), "deg", "rad")],
)
def test_the_wrong_unit_gets_a_warning_that_names_the_other(values, declared, other, prepare):
    prepared = prepare(SINOGRAM, {"angles": {"values": list(values), "unit": declared}})
    assert prepared.warned(f'geometry.angles.unit to "{other}"')
    stack = phantoms.counted(SINOGRAM[:, None])
    prepared = prepare({"a.h5": samples.data_exchange(*stack, values, declared)})
    assert prepared.warned(f'scan.angles.unit to "{other}"')


def test_nan_angles_name_both_shapes_and_the_views_to_leave_out(prepare):
    files = with_list(samples.lines(np.where(ANGLES == 9, np.nan, ANGLES)))
    with pytest.raises(InputError, match=r"1 of the 60 angles .* \(60, 96\) .* view 3.*scan\.views"):
        prepare(files, scan={"angles": "angles.txt"})
    views = [view for view in range(60) if view != 3]
    prepared = prepare(files, scan={"angles": "angles.txt", "views": views})
    assert_allclose(np.rad2deg(prepared.scan.layout.angles), ANGLES[views])
    assert_allclose(prepared.scan.sinogram, SINOGRAM[views], rtol=1e-6)


def test_more_angles_than_views_and_the_advice_works(check):
    files = with_list(samples.lines(np.pad(ANGLES, 10, "edge")))
    with pytest.raises(InputError, match=r"\(80,\).*\(60, 96\).*scan\.angles\.entries") as error:
        check(files, scan={"angles": "angles.txt"})
    plan = check(files, scan={"angles": {"file": "angles.txt", "entries": advised(error)}})
    assert_allclose(np.rad2deg(plan.layout.angles), ANGLES)


@pytest.mark.parametrize("array", [SINOGRAM.T, np.stack([SINOGRAM] * 2)], ids=["transposed", "rows first"])
def test_other_axes_are_an_error_and_the_advice_works(array, prepare):
    with pytest.raises(InputError, match=rf"\(60,\).*{re.escape(str(array.shape))}.*scan\.axes") as error:
        prepare(array, geometry(ANGLES))
    prepared = prepare(array, geometry(ANGLES), {"axes": advised(error)})
    assert_allclose(prepared.scans[0].sinogram, SINOGRAM, rtol=1e-6)


def test_a_transposed_sinogram_whose_shape_fits_gets_a_warning(prepare):
    prepared = prepare(SINOGRAM.T, {"angles": {"stop": 180, "unit": "deg"}})
    assert prepared.warned('scan.axes to ["detector", "angle"]')


def test_missing_angles_and_a_list_under_an_unknown_name(prepare):
    files = {"a.npz": samples.npz(sinogram=SINOGRAM, stage=ANGLES + 5)}
    with pytest.raises(InputError, match=r"geometry\.angles: .*'stage'.*scan\.angles\.array"):
        prepare(files)
    prepared = prepare(files, scan={"angles": {"array": "stage"}})
    assert_allclose(np.rad2deg(prepared.scan.layout.angles), ANGLES + 5)


@pytest.mark.parametrize(
    "angles",
    [
        np.linspace(0, 360, 241),
        np.random.default_rng(0).permutation(degrees(120)),
        180 - degrees(120),
        degrees(361, 1080),
        np.arange(144) * 180 * (5**0.5 - 1) / 2,
    ],
    ids=["0 and 360", "unsorted", "descending", "three turns", "golden"],
)
def test_views_in_any_order_give_the_image_and_the_centre(angles, prepare):
    prepared = prepare(sinogram(angles, centre=52.3), geometry(angles, centre="auto"))
    assert prepared.report["geometry"]["centre"] == pytest.approx(52.3, abs=0.15)
    assert phantoms.error(prepared.image(), phantoms.image()) < 0.06
    assert prepared.warnings == []


def test_a_fan_that_turns_the_other_way_gets_a_warning(prepare):
    angles = degrees(120, 360)
    measured = sinogram(angles, source=90)
    assert prepare(measured, geometry(angles, 90)).warnings == []
    assert prepare(measured, geometry(-angles, 90)).warned("turn the other way", "geometry.angles")


def test_a_notice_on_the_file_does_not_switch_off_the_checks_of_the_data(prepare):
    tree = {"sinogram": sinogram(ANGLES, centre=53), "mask": np.ones((20, 20)), "theta": ANGLES}
    prepared = prepare({"scan.h5": samples.hdf5(tree)}, {"centre": 47.5})
    assert prepared.warned("mask", "not used")
    assert prepared.warned("geometry.centre")
