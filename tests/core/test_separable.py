import numpy as np
import pytest
from scipy import fft, ndimage

from core.quality import relative_error
from core.separable import Separable
from core.solver import colour

SHAPES = [(1, 1, 1), (1, 300, 257), (3, 5, 2), (50, 70, 33)]


@pytest.mark.parametrize("shape", SHAPES)
def test_gaussians_and_boxes_are_those_of_scipy(shape):
    volume = np.random.default_rng(0).random(shape, np.float32)
    smooth = ndimage.gaussian_filter(volume, (5, 1.5, 3))
    assert np.allclose(Separable.gaussian(5, 1.5, 3)(volume), smooth, atol=1e-5)
    rows = slice(shape[1] // 2, shape[1])
    assert np.allclose(
        Separable.box(21).band(volume, rows), ndimage.uniform_filter(volume, 21)[:, rows], atol=1e-5
    )


@pytest.mark.parametrize("shape", SHAPES[1:])
def test_the_colour_filter_is_symmetric_and_has_the_spectrum_of_the_errors(shape):
    first, second = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    gains = colour.spectrum(*np.ix_(*(np.arange(side) / (2 * side) for side in shape)))
    coloured = colour.Filter()
    assert relative_error(coloured(first), fft.idctn(fft.dctn(first) * gains)) < 0.015
    assert np.vdot(coloured(first), second) == pytest.approx(np.vdot(first, coloured(second)), abs=1e-3)
