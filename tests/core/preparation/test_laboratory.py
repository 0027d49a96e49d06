"""Laboratory scans: a hardened beam, a horizontal axis, and an axis near the detector's end."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter

from core.formats import Limits
from core.preparation import open_scan, scan_from_arrays
from core.projection import ImageGrid, Projector, lay_out
from tests.core import spheres
from tests.core.preparation.test_axis import CENTRE, geometry, stack
from tests.scans import phantoms, samples

RADIUS = np.hypot(*phantoms.grid())


def hardened(integrals):
    """Through a spectrum of five energies. The softest is absorbed three times as much as the hardest."""
    shares, scales = np.array([0.15, 0.3, 0.25, 0.2, 0.1]), np.array([2, 1.3, 0.95, 0.75, 0.65])
    return -np.log(np.exp(-integrals[..., None] * scales) @ shares)


def cupping(image):
    return image[np.abs(RADIUS - 35) < 1].mean() / image[RADIUS < 6].mean() - 1


@pytest.mark.parametrize(("arc", "source", "density"), [(180, None, 0.04), (360, 200, 0.02)])
def test_the_cupping_of_a_cylinder_is_removed(arc, source, density, prepare):
    angles = phantoms.degrees(120, arc)
    measured = phantoms.noisy(
        hardened(phantoms.sinogram(angles, [(0, 0, 40, density)], source=source)), 0.005
    )
    request = (measured, phantoms.geometry(angles, source))
    found = prepare(*request, preparation={"beam_hardening": "auto"})
    assert cupping(prepare(*request).image()) > 0.06
    assert abs(cupping(found.image())) < 0.02
    given = prepare(*request, preparation={"beam_hardening": found.chosen["beam_hardening"]})
    assert_array_equal(given.scan.sinogram, found.scan.sinogram)


def test_a_scan_of_one_energy_is_not_corrected(prepare):
    angles = phantoms.degrees(120)
    sinogram = phantoms.noisy(phantoms.sinogram(angles), 0.01)
    prepared = prepare(sinogram, phantoms.geometry(angles), preparation={"beam_hardening": "auto"})
    assert (prepared.chosen["beam_hardening"], prepared.warnings) == (0, [])


def test_a_narrow_arc_cannot_tell_the_strength(prepare):
    angles = phantoms.degrees(60, 90)
    sinogram = hardened(phantoms.sinogram(angles))
    prepared = prepare(sinogram, phantoms.geometry(angles), preparation={"beam_hardening": "auto"})
    assert prepared.warned("could not be found", "preparation.beam_hardening")


def test_a_helsinki_disc_is_fitted_better_by_one_material(data, prepare):
    """The published segmentation is the independent truth."""
    acrylic = loadmat(data / "htc2022/htc2022_tc_full_recon_fbp_seg.mat")["reconFullFbpSeg"]
    files = {"a.mat": (data / "htc2022/htc2022_tc_full.mat").read_bytes()}

    def misfit(strength):
        request = {"image": {"shape": [512, 512]}, "preparation": {"beam_hardening": strength}}
        scan = prepare(files, scan={"views": {"step": 8}}, **request).scan
        paths = Projector(scan.layout).forward(acrylic.astype(np.float32))
        return phantoms.error(paths * np.sum(paths * scan.sinogram) / np.sum(paths**2), scan.sinogram)

    assert misfit("auto") < 0.5 * misfit(0)


@pytest.mark.parametrize("beam", ["parallel", "cone"])
def test_a_horizontal_axis_is_recognised(beam):
    upright, request = stack(beam, 24, 360, 0), geometry(beam, 24, 360, centre=CENTRE)
    reader = scan_from_arrays(upright.swapaxes(1, 2), request)
    choices = reader.choose()
    assert ["axis is horizontal" in each for each in choices.warnings] == [True]
    assert phantoms.error(reader.slab(choices, range(64)).scan.sinogram, upright.swapaxes(0, 1)) < 1e-6
    told = scan_from_arrays(upright.swapaxes(1, 2), request, axes=("angle", "row", "detector"))
    assert not told.choose().amendments.turned


@pytest.mark.slow
def test_the_measured_cylinder_needs_only_its_distances_and_angles(data, store):
    """The expected axis was fitted to the cylinder's wall, and is in the data's own description."""
    folder = samples.zipped({path.name: path.read_bytes() for path in (data / "cone_cylinder").iterdir()})
    cone = {"beam": "cone", "source_origin": 308.7, "source_detector": 457.7, "detector_spacing": 0.37026}
    cone |= {"angles": {"stop": 360, "unit": "deg"}, "centre": "auto", "tilt": "auto"}
    with open_scan(*store({"a.zip": folder}, cone), Limits()) as reader:
        choices = reader.choose()
    assert (choices.amendments.turned, choices.amendments.reversed) == (True, True)
    assert (choices.centre, choices.tilt) == (pytest.approx(176.7, abs=0.5), pytest.approx(-0.87, abs=0.1))


TUBE = ((0, 0, 55, 0.04), (0, 0, 52.5, -0.04), (20, 14, 9, 0.02), (-25, -12, 6, 0.03), (3, -30, 5, 0.02))
WIDE = tuple((2 * x, 2 * y, 2 * radius, value / 2) for x, y, radius, value in phantoms.ROCK)


@pytest.mark.parametrize(
    ("discs", "centre", "source"), [(TUBE, 11.4, None), (WIDE, 82.7, None), (TUBE, 14, 400)]
)
@pytest.mark.parametrize("has_flats", [True, False])
def test_a_half_acquisition_goes_through_every_step(discs, centre, source, has_flats, prepare):
    angles = phantoms.degrees(240, 360)
    integrals = phantoms.sinogram(angles, discs, centre=centre, source=source)
    views, flats, _ = phantoms.photons(integrals[:, None], dark=0, uneven=0.05 if has_flats else 0.005)
    views[:, 0, 60] = views[:, 0, 60] * 0.85  # a stripe
    frames = {"data": views, "flats": flats} if has_flats else {"data": views}
    request = phantoms.geometry(angles, source, centre="auto")
    prepared = prepare({"a.npz": samples.npz(**frames)}, request, image={"shape": [144, 144]})
    assert prepared.report["geometry"]["centre"] == pytest.approx(centre, abs=0.3)
    assert (prepared.chosen["values"], prepared.chosen["stripes"]) == ("counts", True)
    assert [each for each in prepared.warnings if "whole numbers" not in each] == []
    image, truth = (gaussian_filter(each, 1) for each in (prepared.image(), phantoms.image(discs, 144)))
    assert phantoms.error(image, truth) < 0.1


@pytest.mark.parametrize("beam", ["parallel", "cone"])
def test_the_axis_of_a_tilted_half_acquisition_is_found(beam):
    beads = ((18, 4, 14, 8, 0.03), (-11, 3, -13, 9, 0.02), (2, -23, 1, 6, 0.04), (-3, 6, -1, 4, 0.05))
    layout = lay_out(geometry(beam, 72, 360, centre=14.3), ImageGrid(), 72, 64, 64)
    values = spheres.line_integrals(beads, layout, 1.5).swapaxes(0, 1)
    request = geometry(beam, 72, 360, centre="auto", tilt="auto")
    choices = scan_from_arrays(values, request).choose()
    assert (choices.centre, choices.tilt) == (pytest.approx(14.3, abs=0.3), pytest.approx(1.5, abs=0.3))
    assert choices.warnings == []
