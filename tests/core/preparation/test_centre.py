"""The automatic centre is right, or says that it is unsure."""

import numpy as np
import pytest

from tests.scans import phantoms
from tests.scans.phantoms import ROCK, degrees, geometry, noisy, sinogram


def found(prepare, angles, centre, noise=0.01, source=None, **phantom):
    measured = noisy(sinogram(angles, centre=centre, source=source, **phantom), noise)
    prepared = prepare(measured, geometry(angles, source, centre="auto"))
    assert prepared.warned("centre is unsure") != prepared.findings["centre"]["sure"]
    return prepared.report["geometry"]["centre"], prepared.findings["centre"]["sure"]


@pytest.mark.parametrize("centre", [40.3, 79.5, 117.8])
@pytest.mark.parametrize(
    ("views", "arc", "source"),
    [
        *((views, 180, None) for views in (6, 15, 180)),
        *((views, 360, None) for views in (7, 16, 121)),
        (60, 120, None),
        (15, 360, 150),
        (120, 360, 150),
        (110, 220, 150),
    ],
)
def test_an_axis_far_off_the_middle(views, arc, source, centre, prepare):
    result = found(prepare, degrees(views, arc) + 20, centre, source=source, rays=160)
    assert result == (pytest.approx(centre, abs=0.3), True)


@pytest.mark.parametrize(("arc", "centre"), [(180, 22.4), (360, 22.4), (360, 7.7)])
def test_an_object_wider_than_the_detector(arc, centre, prepare):
    assert found(prepare, degrees(180, arc), centre, rays=40) == (pytest.approx(centre, abs=0.4), True)


@pytest.mark.parametrize("contrast", [1, 0.1])
def test_stripes_do_not_pull_the_axis(contrast, prepare):
    angles = degrees(180)
    stripes = np.random.default_rng(0).normal(0, 0.03 * contrast, 96) + 0.5 * (np.arange(96) == 30)
    prepared = prepare(contrast * sinogram(angles, centre=52.6) + stripes, geometry(angles, centre="auto"))
    assert prepared.report["geometry"]["centre"] == pytest.approx(52.6, abs=0.3)


@pytest.mark.parametrize(
    ("angles", "rays", "discs"),
    [(degrees(40, 60), 40, ROCK), (degrees(2), 96, ROCK), (degrees(90), 96, [(0, 0, 9, 0)])],
    ids=["a narrow arc of a wide object", "two views", "nothing"],
)
def test_when_the_data_cannot_tell_it_is_unsure_and_takes_the_middle(angles, rays, discs, prepare):
    assert found(prepare, angles, rays / 2 + 3, rays=rays, discs=discs) == ((rays - 1) / 2, False)


def test_it_is_never_sure_and_wrong(prepare):
    rng, sure = np.random.default_rng(0), 0
    for _ in range(80):
        discs = rng.uniform((-25, -25, 2, 0.005), (25, 25, 25, 0.03), (rng.integers(1, 8), 4))
        angles = degrees(rng.choice([5, 9, 20, 45, 120]), rng.choice([45, 90, 150, 180, 270, 360]))
        rays = rng.choice([70, 160])
        centre, noise, source = rays * rng.uniform(0.4, 0.6), rng.choice([0, 0.05]), rng.choice([0, 200])
        estimate, is_sure = found(prepare, angles, centre, noise, source, discs=discs, rays=rays)
        assert not is_sure or abs(estimate - centre) < 1
        sure += is_sure
    assert sure > 35


def test_a_wrong_centre_is_used_but_gets_a_warning(prepare):
    angles = degrees(90)
    prepared = prepare(sinogram(angles, centre=55), geometry(angles, centre=47.5))
    assert prepared.scan.layout.centre == 47.5
    assert prepared.warned("seems to be at detector position 5", 'geometry.centre to "auto"')


@pytest.mark.parametrize(("true", "used"), [(55, 55), (44.25, 44.25), (47.9, 47.5)])
def test_with_no_centre_given_the_middle_is_used_unless_the_data_clearly_contradict_it(true, used, prepare):
    angles = degrees(90)
    prepared = prepare(sinogram(angles, centre=true), geometry(angles))
    assert prepared.report["geometry"]["centre"] == pytest.approx(used, abs=0.1)
    assert prepared.warned("so that was used", "geometry.centre") == (used != 47.5)


@pytest.mark.parametrize("centre", [52.6, "auto"])
def test_the_centre_counts_the_files_pixels_whatever_is_cropped_or_binned(centre, prepare):
    angles = degrees(90)
    prepared = prepare(
        sinogram(angles, centre=52.6),
        geometry(angles, centre=centre),
        {"columns": {"start": 7}},
        image={"shape": [96, 96], "pixel_size": 1},
        preparation={"binning": 2},
    )
    assert prepared.report["geometry"]["centre"] == pytest.approx(52.6, abs=0.2)
    assert phantoms.error(prepared.image(), phantoms.image()) < 0.13
