"""The cone beam against an independent toolkit, with nothing symmetric in the geometry or the object."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from core.methods.fbp import filtered_back_projection
from core.projection import Cone, Layout, Projector
from core.quality import relative_error
from tests.core import spheres
from tests.rtk import RTK

pytestmark = pytest.mark.slow  # loading RTK

LAYOUT = Layout(
    np.deg2rad(np.arange(7, 367, 4)), 70, 1, 36.2, (44, 52), 0.5, 80, 160, True, 40, Cone(60, 1.1, 27, 19.5)
)
VOLUME = gaussian_filter(spheres.voxels(spheres.scaled(10), LAYOUT), 1)


def test_projection():
    assert relative_error(Projector(LAYOUT).forward(VOLUME), RTK(LAYOUT).forward(VOLUME)) < 0.01


def test_fdk():
    sinograms = Projector(LAYOUT).forward(VOLUME)
    assert (
        relative_error(filtered_back_projection(sinograms, LAYOUT, "ramp"), RTK(LAYOUT).fdk(sinograms)) < 0.02
    )
