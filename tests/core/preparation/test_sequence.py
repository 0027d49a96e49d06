"""Angles that the views contradict, and views that moved."""

import numpy as np
import pytest
from scipy.ndimage import shift

from core.preparation import scan_from_arrays
from core.preparation.calibration.angular_range import Turn, turn_shown
from core.projection import Geometry
from tests.core.preparation.test_axis import CENTRE, geometry, stack
from tests.scans import phantoms, samples


def said(sinogram, angles, source=None):
    geometry = Geometry(**phantoms.geometry(angles, source))
    return " ".join(scan_from_arrays(phantoms.noisy(sinogram, 0.003), geometry).choose().warnings)


def arc(stop, views=90, endpoint=False):
    return np.linspace(0, stop, views, endpoint=endpoint)


@pytest.mark.parametrize(("real", "told", "source"), [(360, 180, None), (180, 360, None), (360, 180, 200)])
@pytest.mark.parametrize("endpoint", [False, True])
def test_a_wrong_range_is_named_with_the_right_one(real, told, source, endpoint):
    sinogram = phantoms.sinogram(arc(real, 120, endpoint), source=source)
    fix = f'{{"stop": {real}' + (', "endpoint": true' if endpoint else ', "unit"')
    assert fix in said(sinogram, arc(told, 120, endpoint), source)
    assert said(sinogram, arc(real, 120, endpoint), source) == ""


def test_a_limited_arc_called_a_full_turn_is_named():
    assert "does not seem to turn through 360°" in said(phantoms.sinogram(arc(120)), arc(360))


@pytest.mark.parametrize(("stop", "views", "source"), [(360, 75, None), (180, 60, None), (360, 90, 200)])
@pytest.mark.parametrize("endpoint", [False, True])
def test_a_wrong_end_point_is_named(stop, views, source, endpoint):
    sinogram = phantoms.sinogram(arc(stop, views, endpoint), source=source)
    assert f'"endpoint": {str(endpoint).lower()}' in said(sinogram, arc(stop, views, not endpoint), source)


@pytest.mark.parametrize(
    "order",
    [sorted(range(120), key=str), np.argsort(np.arange(120) * 111.246 % 180), np.r_[0:120:2, 1:120:2]],
    ids=["sorted as text", "golden angle", "interlaced"],
)
def test_views_in_another_order_than_their_angles_are_named(order):
    angles = arc(180, 120)
    sinogram = phantoms.sinogram(angles[order])
    assert "seem to be in another order" in said(sinogram, angles)
    assert said(sinogram, angles[order]) == ""


@pytest.mark.parametrize(("stop", "shown"), [(360, Turn(360, False)), (180, Turn(180, False)), (130, None)])
def test_the_views_alone_show_a_half_or_a_full_turn(stop, shown):
    sinogram = phantoms.sinogram(arc(stop))
    layout = scan_from_arrays(sinogram, Geometry(**phantoms.geometry(arc(77)))).plan.layout
    assert turn_shown(sinogram, layout) == shown


def moved(sinogram, shifts):
    return np.array([shift(view, by, mode="nearest") for view, by in zip(sinogram, shifts, strict=True)])


@pytest.mark.parametrize(
    "shifts",
    [
        np.random.default_rng(0).normal(0, 1.5, 120),
        np.linspace(-2.5, 2.5, 120),
        np.repeat([-1.5, 1.5], [40, 80]),
    ],
    ids=["jitter", "creep", "a knock"],
)
def test_drift_that_nobody_stated_is_named(shifts):
    angles = arc(360, 120)
    assert "shifted across the rotation axis" in said(moved(phantoms.sinogram(angles), shifts), angles)


@pytest.mark.parametrize("beam", ["parallel", "cone"])
def test_drift_along_the_axis_is_named(beam):
    shifts = [(by, 0) for by in np.random.default_rng(0).normal(0, 1.5, 24)]
    reader = scan_from_arrays(moved(stack(beam, 24, 360, 0), shifts), geometry(beam, 24, 360, centre=CENTRE))
    assert any("shifted along the rotation axis" in each for each in reader.choose().warnings)


@pytest.mark.parametrize(
    ("sign", "words"), [(1, "They were undone."), (-1, "opposite sign"), (0, "undone already")]
)
def test_stated_shifts_are_undone_in_the_sense_that_the_views_show(sign, words, prepare):
    still, shifts = stack("parallel", 60, 180, 0), np.random.default_rng(1).uniform(-2.5, 2.5, (60, 2))
    entries = {"data": moved(still, sign * shifts), "theta": arc(180, 60)}
    entries |= {"data_shift_y": shifts[:, 0], "data_shift_x": shifts[:, 1]}
    files = {"a.h5": samples.hdf5({f"exchange/{name}": values for name, values in entries.items()})}

    def error(prepared):
        return phantoms.error(np.stack([scan.sinogram for scan in prepared.scans], axis=1), still)

    prepared = prepare(files, {"centre": CENTRE})
    assert [words in each for each in prepared.warnings] == [True, True]
    assert error(prepared) < 0.03
    if sign == 1:
        assert error(prepare(files, {"centre": CENTRE}, preparation={"shifts": False})) > 0.2


def test_lone_beads_that_move_fast_raise_no_alarm():
    rng = np.random.default_rng(0)
    for _ in range(20):
        angles = arc(rng.choice([180, 360]), rng.choice([25, 45, 60, 240]), rng.random() < 0.5)
        beads = [(*rng.uniform(-28, 28, 2), rng.uniform(1, 6), 0.1) for _ in range(rng.integers(1, 3))]
        assert said(phantoms.sinogram(angles, beads), angles) == ""
