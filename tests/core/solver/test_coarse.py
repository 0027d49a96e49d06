"""A volume's problem on wider voxels is the scan of the same object."""

import numpy as np
import pytest

from core.quality import relative_error
from core.solver.coarse import Coarsening
from core.solver.problem import pose
from tests.core import volumes


def blob(shape, step, fine):
    """Off the middle on every axis. All grids begin at the same height."""
    z = (np.arange(shape[0])[:, None, None] + 0.5) * step - fine[0] / 2
    y, x = ((np.arange(side) - (side - 1) / 2) * step for side in shape[1:])
    return np.exp(-((z - 4) ** 2 + (y[:, None] + 5) ** 2 + (x - 3) ** 2) / 100).astype(np.float32)


@pytest.mark.parametrize("beam", [None, volumes.CONE])
@pytest.mark.parametrize(("factor", "limit"), [(2, 0.045), (3, 0.06)])
def test_a_coarse_volume_explains_the_binned_scan_and_refines_to_the_fine_one(beam, factor, limit):
    shape, coarsening = (49, 55, 58), Coarsening(factor, factor)
    truth = blob(shape, 1, shape)
    coarse = coarsening.problem(problem := pose(volumes.scan(truth, 7, beam, noise=0)))
    image = blob(coarse.shape, factor, shape)
    assert relative_error(coarse.projector.forward(problem.gain * image), coarse.data) < limit
    whole = coarsening.refined(image, range(shape[0]), shape[1:])
    assert relative_error(whole, truth) < limit
    under = coarsening.slices_under(some := range(17, 30), len(image))
    part = coarsening.refined(image[under.start : under.stop], some, shape[1:], under.start)
    np.testing.assert_allclose(part, whole[17:30], atol=1e-6)
