"""An object wider than the detector, or than the image, gives no halo."""

import numpy as np
import pytest

from core.methods.fbp import FBP
from core.methods.tikhonov import Tikhonov
from core.methods.tv import TotalVariation
from tests.scans import phantoms
from tests.scans.phantoms import ROCK, degrees, geometry, noisy, sinogram

SIDE = 48
RADIUS = np.hypot(*phantoms.grid(SIDE)) / (SIDE / 2)
RIM, CORE = np.abs(RADIUS - 0.9) < 0.07, RADIUS < 0.6


def excess(image, discs, region):
    """How much too bright a region is, as a share of the material's attenuation."""
    return (image - phantoms.image(discs, SIDE))[region].mean() / 0.02


@pytest.mark.parametrize("source", [None, 200], ids=["parallel", "fan"])
@pytest.mark.parametrize("radius", [28, 36, 48])
def test_fbp_has_no_halo(radius, source, prepare):
    discs, angles = ((2, -1, radius, 0.02), *ROCK[1:3]), degrees(120, 360)
    request = noisy(sinogram(angles, discs, SIDE, source=source), 0.005), geometry(angles, source)
    assert excess(prepare(*request, preparation={"wide_object": False}).image(), discs, RIM) > 0.3
    prepared = prepare(*request)
    assert abs(excess(prepared.image(), discs, RIM)) < 0.15
    assert abs(excess(prepared.image(), discs, CORE)) < 0.1
    assert prepared.chosen["air"] == "none"
    assert prepared.warned("wider than the detector")


@pytest.mark.parametrize("method", [TotalVariation(), Tikhonov()], ids=["tv", "tikhonov"])
def test_iterative_methods_have_no_halo(method, prepare):
    discs, angles = ((2, -1, 38, 0.02), *ROCK[1:3]), degrees(30)
    image = prepare(noisy(sinogram(angles, discs, SIDE), 0.005), geometry(angles)).image(method)
    assert image.shape == (SIDE, SIDE)
    for region in (RIM, RADIUS > 1, CORE):
        assert abs(excess(image, discs, region)) < 0.15


@pytest.mark.parametrize("method", [FBP(), TotalVariation()], ids=["fbp", "tv"])
def test_an_image_smaller_than_the_object_is_a_crop_of_it(method, prepare):
    angles = degrees(60)
    prepared = prepare(noisy(sinogram(angles), 0.005), geometry(angles), image={"shape": [40, 40]})
    assert phantoms.error(prepared.image(method), phantoms.image(side=40)) < 0.08
    assert prepared.warned("image.shape")


def test_a_full_turn_with_the_axis_near_an_end_doubles_the_view(prepare):
    angles = degrees(240, 360)
    measured = sinogram(angles, rays=48, centre=8.3)
    prepared = prepare(measured, geometry(angles, centre="auto"), image={"shape": [96, 96]})
    assert phantoms.error(prepared.image(), phantoms.image()) < 0.08
    assert prepared.warnings == []


def test_ribs_that_leave_the_field_of_view_make_no_flanges_at_the_edge(prepare):
    ribs = [(30 * np.cos(turn), 30 * np.sin(turn), 2.5, 0.03) for turn in (0.1, 1.6, 3.2, 4.8)]
    discs, angles = ((0, 0, 12, 0.02), *ribs), degrees(90, 360)
    prepared = prepare(noisy(sinogram(angles, discs, SIDE), 0.005), geometry(angles))
    assert prepared.image(TotalVariation())[RADIUS > 0.7].max() < 0.005
