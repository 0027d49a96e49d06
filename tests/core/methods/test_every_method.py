"""What holds for all methods alike."""

import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import TypeAdapter

from core import compute
from core.methods import Method, reconstruct
from core.projection import Layout, Scan
from core.quality import relative_error
from tests.core.materials import dictionary, material, scan

DICTIONARY = {"type": "dictionary", "dictionary": "grains"}
pytestmark = pytest.mark.parametrize(
    "method", [{"type": "fbp"}, {"type": "tikhonov"}, {"type": "tv"}, DICTIONARY], ids=lambda m: m["type"]
)


def run(measured, method, progress=lambda fraction, stage: None):
    return reconstruct(
        measured, TypeAdapter(Method).validate_python(method), {"grains": dictionary("grains")}, progress
    )


@pytest.mark.parametrize(
    "geometry",
    [
        {"detector_spacing": 0.013},
        {
            "beam": "fan",
            "source_origin": 0.9,
            "source_detector": 2.7,
            "detector_spacing": 0.03,
            "centre": 40.7,
        },
    ],
)
def test_physical_units_give_the_true_attenuation_at_an_odd_size(method, geometry):
    truth = 30 * material("grains", 1, (37, 53))
    image = run(scan(truth, views=90, arc=360, noise=0.002, rays=85, **geometry), method).image
    assert image.shape == (37, 53)
    assert image[3:-3, 3:-3].mean() == pytest.approx(truth[3:-3, 3:-3].mean(), rel=0.01)
    assert relative_error(image[3:-3, 3:-3], truth[3:-3, 3:-3]) < 0.12


@pytest.mark.parametrize("factor", [2.0**-60, 2.0**50])
def test_the_image_scales_with_the_sinogram(method, factor):
    measured = scan(material("grains", 1, (32, 32)))
    scaled = run(replace(measured, sinogram=measured.sinogram * np.float32(factor)), method).image
    assert relative_error(scaled / factor, run(measured, method).image) < 1e-3


def test_the_report_repeats_the_job_on_any_number_of_threads(method):
    measured, before, seen = scan(material("grains", 1)), compute.threads(), []
    compute.set_threads(3)
    first = run(measured, method, lambda fraction, stage: seen.append(fraction))
    compute.set_threads(1)
    again, repeated = run(measured, method), run(measured, json.loads(json.dumps(first.report))["method"])
    compute.set_threads(before)
    assert np.array_equal(first.image, again.image)
    assert np.array_equal(first.image, repeated.image)
    assert seen == sorted(seen)
    assert seen[-1] == 1


def test_an_empty_scan_gives_an_empty_image(method):
    measured = scan(np.ones((20, 20)))
    result = run(replace(measured, sinogram=np.zeros_like(measured.sinogram)), method)
    assert np.abs(result.image).max() < 1e-3
    json.dumps(result.report, allow_nan=False)


@pytest.mark.parametrize("seed", range(14))
def test_degenerate_scans_give_finite_images(method, seed):
    """Single views, rays and pixels, rays that miss, pixels that none sees, and data that fit no image."""
    rng = np.random.default_rng(seed)
    views, rays, rows, columns = (int(rng.choice([1, 2, 7, 24])) for _ in range(4))
    angles = rng.uniform(0, rng.choice([0, 0.3, 7]), views)
    layout = Layout(angles, rays, rng.choice([0.1, 1, 9]), rng.choice([rays / 2, -90]), (rows, columns), 1)
    sinogram = (rng.choice([-1, 0, 1]) + rng.choice([0, 1]) * rng.standard_normal((views, rays))).astype("f4")
    weights = rng.integers(rng.choice([1, 2]), size=sinogram.shape).astype("f4") if seed % 3 == 0 else None
    result = run(Scan(sinogram, layout, weights), method)
    assert result.image.shape == (rows, columns)
    assert np.isfinite(result.image).all()
    json.dumps(result.report, allow_nan=False)


def test_a_support_mask_empties_the_outside_and_helps_a_narrow_arc(method):
    support = np.abs(np.mgrid[:48, :48] - 23.5).max(axis=0) < 15
    truth = material("grains", 1, (48, 48)) * support
    measured = scan(truth, arc=70)
    masked = run(replace(measured, support=support), method).image
    assert not masked[~support].any()
    # The dictionary estimates an outline by itself, and gains little from being told.
    slack = 1.1 if method is DICTIONARY else 1
    assert relative_error(masked, truth) < slack * relative_error(run(measured, method).image, truth)
