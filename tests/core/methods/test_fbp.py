import numpy as np
import pytest

from core.methods import reconstruct
from core.methods.fbp import FBP
from core.projection import Layout, Scan

Y, X = 31.5 - np.arange(64)[:, None], np.arange(64) - 31.5
# Two Gaussians, whose line integrals are known exactly: x, y, width and height.
BLOBS = ((8, -5, 4, 1.0), (-12, 9, 2.5, 0.6))
TRUTH = sum(h * np.exp(-((X - x) ** 2 + (Y - y) ** 2) / (2 * w**2)) for x, y, w, h in BLOBS)


def error(degrees, fan=False, centre=47.5, **options):
    distances = (90, 135) if fan else (None, None)
    layout = Layout(np.deg2rad(degrees), 96, 1.5 if fan else 1, centre, (64, 64), 1, *distances)
    t, s = layout.lines()
    sinogram = sum(
        h * w * np.sqrt(2 * np.pi) * np.exp(-((s - x * np.cos(t) - y * np.sin(t)) ** 2) / (2 * w**2))
        for x, y, w, h in BLOBS
    )
    image = reconstruct(Scan(sinogram.astype(np.float32), layout), FBP(**options)).image
    return np.linalg.norm(image - TRUTH) / np.linalg.norm(TRUTH)


@pytest.mark.parametrize(
    "degrees",
    [
        pytest.param(np.arange(0, 180, 2), id="half a turn"),
        pytest.param(np.arange(0, 361, 2), id="both 0 and 360"),
        pytest.param(np.arange(180, 0, -2), id="descending"),
        pytest.param(np.random.default_rng(0).permutation(np.arange(0, 180, 2)), id="unsorted"),
        pytest.param(np.r_[np.arange(0, 60, 0.5), np.arange(60, 180, 2)], id="uneven"),
        pytest.param(np.arange(150) * 111.246, id="many turns"),
        pytest.param(np.arange(0, 250, 2), id="more than half a turn"),
    ],
)
def test_any_set_of_angles_gives_the_true_values(degrees):
    assert error(degrees) < 0.03


@pytest.mark.parametrize("arc", [360, 250])
def test_fan_beam_over_a_full_or_a_short_turn(arc):
    assert error(np.arange(0, arc, 1.5), fan=True, centre=45.2) < 0.03


@pytest.mark.parametrize("fan", [False, True])
def test_a_full_turn_with_the_axis_near_the_detectors_edge(fan):
    assert error(np.arange(0, 360, 1.5), fan=fan, centre=12.3) < 0.03


def test_filters_run_from_sharp_to_smooth():
    filters = ("ramp", "shepp-logan", "cosine", "hamming", "hann")
    errors = [error(np.arange(0, 180, 1), filter=name) for name in filters]
    assert errors == sorted(errors)
    assert errors[-1] < 0.06
