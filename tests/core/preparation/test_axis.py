"""Tilted axes, given or found, and a cone's direction: on exact spheres, and on two measured scans."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scipy.ndimage import gaussian_filter

from core.errors import InputError
from core.preparation import Preparation, scan_from_arrays
from core.projection import Geometry, ImageGrid, lay_out
from tests.core import spheres
from tests.scans.phantoms import degrees, error, noisy

SIDE, CENTRE = 64, 34.3
BEAMS = {
    "cone": {"beam": "cone", "source_origin": 128, "source_detector": 256, "detector_spacing": 2},  # ±14°
    "tall pixels": {"beam": "cone", "source_origin": 128, "source_detector": 256, "detector_spacing": 2}
    | {"row_spacing": 2.6, "centre_row": 27},
    "parallel": {},
}
BEADS = ((8, 4, 14, 8, 0.03), (-11, 3, -13, 9, 0.02), (2, -13, 1, 6, 0.04), (-3, 9, -1, 4, 0.05))
BALL = tuple((*place, value / 30) for *place, value in spheres.scaled(30))


def geometry(beam, views, arc, sign=1, **rest):
    return Geometry(angles={"values": list(sign * degrees(views, arc)), "unit": "deg"}, **BEAMS[beam], **rest)


@cache
def stack(beam, views, arc, tilt, discs=BEADS, centre=CENTRE):
    layout = lay_out(geometry(beam, views, arc, centre=centre), ImageGrid(), views, SIDE, SIDE)
    return spheres.line_integrals(discs, layout, tilt).swapaxes(0, 1)


def chosen(values, geometry, **options):
    reader = scan_from_arrays(values, geometry, **options)
    return reader, reader.choose()


def warned(choices, words):
    return any(words in warning for warning in choices.warnings)


@pytest.mark.parametrize(("beam", "tilt"), [("cone", 4), ("tall pixels", -3), ("parallel", 9)])
def test_a_given_tilt_is_undone(beam, tilt):
    aligned, tilted = (stack(beam, 24, 360, each) for each in (0, tilt))
    reader, choices = chosen(tilted, geometry(beam, 24, 360, centre=CENTRE, tilt=tilt))
    scan = reader.slab(choices, range(SIDE)).scan
    assert error(tilted, aligned) > 0.1
    # A sphere's rim is infinitely steep, so no interpolation follows it. A blur of one pixel takes that away.
    pair = scan.sinogram, aligned.swapaxes(0, 1)
    assert error(*pair) < 0.03
    assert error(*(gaussian_filter(each, (1, 0, 1)) for each in pair)) < 0.006
    assert choices.warnings == []


def test_samples_off_the_detector_are_filled_and_weigh_nothing():
    plain = Preparation(air="none", wide_object=False)
    reader, choices = chosen(np.ones((3, 41, 41)), geometry("parallel", 3, 180, tilt=10), preparation=plain)
    scan = reader.slab(choices, range(41)).scan
    up, across = np.indices((41, 41)) - 20
    turned = (across + 1j * up) * np.exp(-1j * np.deg2rad(10))
    beyond = np.maximum(np.abs(turned.real), np.abs(turned.imag)) - 20.5
    assert np.abs(scan.sinogram - 1).max() < 1e-5
    assert (scan.weights[:, 0][beyond > 0.1] == 0).all()
    assert (scan.weights[:, 0][beyond < -0.1] == 1).all()


@pytest.mark.parametrize("rows", [45, [3, 20, 45], {"start": 40, "stop": 50}])
def test_chosen_rows_of_a_tilted_stack_are_those_of_the_whole(rows):
    request = stack("parallel", 24, 360, 9), geometry("parallel", 24, 360, centre=CENTRE, tilt=9)
    whole, choices = chosen(*request)
    reader, own = chosen(*request, rows=rows)
    expected = whole.slab(choices, range(SIDE)).scan.sinogram[reader.plan.rows[:, 0]]
    assert_array_equal([piece.scan.sinogram for piece in reader.slices(own)], expected)


SCANS = [
    ("cone", 60, 360),
    ("cone", 25, 360),
    ("cone", 60, 215),
    ("tall pixels", 24, 360),
    ("parallel", 60, 180),
    ("parallel", 16, 180),
]


@pytest.mark.parametrize("scan", SCANS, ids=str)
def test_the_centre_and_the_tilt_are_found(scan):
    values = noisy(stack(*scan, -4), 0.01)
    _, choices = chosen(values, geometry(*scan, centre="auto", tilt="auto"))
    # A cone's short scan has no mirror images. Its weaker condition is 0.22° off even without noise, which
    # moves the detector's corners by 0.17 pixels.
    bound = 0.25 if scan == ("cone", 60, 215) else 0.03
    assert (choices.centre, choices.tilt) == (pytest.approx(CENTRE, abs=0.1), pytest.approx(-4, abs=bound))
    assert choices.warnings == []
    _, choices = chosen(values, geometry(*scan, centre=CENTRE))
    assert (choices.tilt, warned(choices, 'set geometry.tilt to "auto"')) == (0, True)
    assert not warned(chosen(values, geometry(*scan, centre=CENTRE, tilt=0))[1], "geometry.tilt")


@pytest.mark.parametrize("scan", SCANS, ids=str)
@pytest.mark.parametrize("discs", [BEADS, BALL], ids=["beads", "ball"])
def test_an_upright_scan_is_left_as_it_is(scan, discs):
    for noise in (0, 0.03):
        values = noisy(stack(*scan, 0, discs), noise).astype(np.float32)
        reader, choices = chosen(values, geometry(*scan, centre=CENTRE, tilt="auto"))
        prepared = reader.slab(choices, range(SIDE)).scan
        assert_array_equal(prepared.sinogram, values.swapaxes(0, 1))
        assert (choices.tilt, prepared.weights, prepared.margin, choices.warnings) == (0, None, 0, [])


@pytest.mark.parametrize("discs", [BEADS, BALL], ids=["beads", "ball"])
def test_a_steep_axis_is_found_and_round_walls_are_not_taken_for_stripes(discs):
    _, choices = chosen(
        stack("cone", 36, 360, 12, discs), geometry("cone", 36, 360, centre="auto", tilt="auto")
    )
    assert (choices.centre, choices.tilt) == (pytest.approx(CENTRE, abs=0.1), pytest.approx(12, abs=0.1))
    assert choices.preparation.stripes is False


def test_an_offset_detector():
    values = stack("cone", 60, 360, 2, BALL, 11.3)
    reader, choices = chosen(values, geometry("cone", 60, 360, centre="auto", tilt="auto"))
    assert (choices.centre, choices.tilt) == (pytest.approx(11.3, abs=0.1), pytest.approx(2, abs=0.2))
    assert (choices.preparation.stripes, reader.layout(choices).rays, choices.warnings) == (False, SIDE, [])


def test_binned_and_cropped_pixels_leave_the_axis_in_the_files_own():
    options = {"preparation": Preparation(binning=2), "columns": {"start": 3}}
    request = geometry("tall pixels", 24, 360, centre="auto", tilt="auto")
    _, choices = chosen(stack("tall pixels", 24, 360, -4), request, **options)
    assert (choices.centre, choices.tilt) == (pytest.approx(CENTRE, abs=0.1), pytest.approx(-4, abs=0.15))


@pytest.mark.parametrize("shape", [(30, 1, 40), (30, 4, 40), (30, 32, 40), (2, 16, 16)])
@pytest.mark.parametrize("beam", ["cone", "parallel"])
def test_a_tilt_that_cannot_be_found_is_zero_with_a_warning(shape, beam):
    for values in (np.zeros(shape), np.random.default_rng(0).normal(0, 1e25, shape)):
        _, choices = chosen(values, geometry(beam, shape[0], 360, centre="auto", tilt="auto"))
        assert (choices.tilt, warned(choices, "tilt is unsure")) == (0, True)


def test_one_row_cannot_be_turned():
    with pytest.raises(InputError, match=r"geometry\.tilt: one detector row"):
        chosen(np.ones((9, 9)), geometry("parallel", 9, 180, tilt=1))


@pytest.mark.parametrize("scan", SCANS[:4], ids=str)
def test_the_wrong_direction_gets_a_warning(scan):
    _, choices = chosen(noisy(stack(*scan, 0), 0.01), geometry(*scan, sign=-1, centre=CENTRE))
    assert warned(choices, "change the sign of geometry.angles")


def measured(values, angles, origin, detector, spacing, **rest):
    lengths = {"source_origin": origin, "source_detector": detector, "detector_spacing": spacing}
    angles = {"values": list(angles), "unit": "deg"}
    return chosen(values, Geometry(beam="cone", angles=angles, centre="auto", **lengths, **rest))[1]


def test_the_walnut(data):
    values = np.load(data / "cone_walnut/walnut_cone.npz")["sinogram"]
    for views in (np.arange(240), np.round(9.6 * np.arange(25)).astype(int)):
        choices = measured(values[views], 1.5 * views, 210.66, 553.74, 0.4, tilt="auto")
        assert (choices.centre, choices.tilt, choices.warnings) == (pytest.approx(127.46, abs=0.1), 0, [])
        assert choices.preparation.air == pytest.approx(0.028, abs=0.002)
    assert warned(measured(values[views], -1.5 * views, 210.66, 553.74, 0.4), "the other way")


def test_the_cylinder(data):
    steps, lengths = np.arange(0, 360, 4.0), (308.7, 457.7, 0.37026)
    values = np.stack([np.array(Image.open(data / f"cone_cylinder/Projection{k:g}.png")).T for k in steps])
    for views in (90, 52):
        choices = measured(values[:views], -steps[:views], *lengths, tilt="auto")
        assert (choices.centre, choices.tilt) == (
            pytest.approx(176.7, abs=0.5),
            pytest.approx(-0.87, abs=0.1),
        )
        assert 44_000 < choices.preparation.air < 52_000
        # Its ribs leave the field of view. The widest margin that is tried is 105.
        assert 40 < choices.margin < 65
        assert not warned(choices, "the other way")
    choices = measured(values, steps, *lengths)
    assert warned(choices, "the other way")
    assert warned(choices, "lean by -0.8")
