"""The map of what a result lacks, for images whose faults are known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from core.solver.problem import pose
from core.tuning.missed import find_missed
from tests.core import volumes
from tests.core.tuning.scans import LATTICE, PLAIN, blurred_noise, body

BEAMS = pytest.mark.parametrize(
    ("slices", "beam"), [(1, None), (16, None), (16, volumes.CONE)], ids=["slice", "stack", "cone"]
)


def missed(scan, image):
    problem = pose(scan)
    image = problem.from_scan_units(image)
    return find_missed(problem, image, problem.projector.forward(image) - problem.data)


@BEAMS
def test_an_erased_lattice_is_mapped_with_its_amplitude(slices, beam):
    truth = body(slices)
    found = missed(blurred_noise(truth, 120, 0.01, beam), np.round(truth))
    middle = found.volume[slices // 2]
    assert slices // 2 in found.slices
    assert (middle[LATTICE] > 0).mean() > 0.9
    assert not middle[PLAIN].any()
    # The halves' band passes 0.6 of this lattice, whose root mean square is 0.15.
    assert middle[LATTICE].mean() == pytest.approx(0.6 * 0.15, rel=0.35)


@BEAMS
@pytest.mark.parametrize("level", [0.003, 0.1])
@pytest.mark.parametrize("views", [12, 120])
def test_the_true_image_lacks_nothing(slices, beam, level, views):
    assert not missed(blurred_noise(body(slices), views, level, beam), body(slices)).slices


def test_one_erased_pore_is_found_in_its_own_slices():
    truth = (solid := body(24)).copy()
    truth[10:13, 46:49, 30:33] = 0
    found = missed(blurred_noise(truth, 60, 0.01), solid)
    assert 11 in found.slices
    assert set(found.slices) <= set(range(5, 18))
    assert np.unravel_index(found.volume.argmax(), truth.shape) == (11, 47, 31)


def test_softer_edges_are_no_lost_detail():
    truth = np.round(body())
    assert not missed(blurred_noise(truth, 120, 0.002), gaussian_filter(truth, (0, 0.6, 0.6))).slices


def test_a_detectors_stripes_are_no_lost_detail():
    scan = blurred_noise(body(), 120, 0.005)
    scan.sinogram[..., [30, 52, 53]] += 2
    assert not missed(scan, body()).slices
