"""Every method on a cone, against exact spheres."""

from dataclasses import replace

import numpy as np
import pytest

import tomolex
from core.methods import reconstruct
from core.methods.fbp import FBP
from core.projection import Geometry, ImageGrid, Scan, lay_out
from core.quality import relative_error
from tests.core import spheres, volumes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIDE = 48
BEAM = {"beam": "cone", "source_origin": 200, "source_detector": 400, "detector_spacing": 2}
BALLS = spheres.scaled(24)
TURN = np.arange(120) * 3.0


def measured(degrees=TURN, rays=SIDE, balls=BALLS, **geometry):
    """The projections, the request's options, and the true volume."""
    geometry = {**BEAM, "angles": {"values": list(degrees), "unit": "deg"}, **geometry}
    image = {"shape": [SIDE, SIDE], "slices": SIDE}
    layout = lay_out(Geometry(**geometry), ImageGrid(**image), len(degrees), rays, SIDE)
    views = spheres.line_integrals(balls, layout).swapaxes(0, 1)
    return views, {"geometry": geometry, "image": image}, spheres.voxels(balls, layout)


@pytest.mark.parametrize(
    "scan",
    [
        {},
        {"degrees": TURN[:68]},
        {"degrees": 50 - TURN[:80]},
        {"degrees": np.sort(np.random.default_rng(0).uniform(0, 360, 300))},
        {"rays": 32, "centre": 6.3},
        {"row_spacing": 2.4, "centre_row": 21},
    ],
    ids=["full", "short", "backwards", "uneven", "offset detector", "tall pixels"],
)
def test_fdk(scan):
    views, options, truth = measured(**scan)
    image = tomolex.reconstruct(views, method="fbp", **options).image
    assert relative_error(image, truth) < 0.13
    assert image[truth == 1].mean() == pytest.approx(1, abs=0.02)


def test_fdk_leaves_no_bright_rim_on_a_wide_object():
    views, options, _ = measured(balls=[(0, 0, 0, 33, 0.02)])
    line = tomolex.reconstruct(views, method="fbp", **options).image[SIDE // 2, SIDE // 2, 2:-2]
    assert line == pytest.approx(0.02, rel=0.2)


def test_fdks_central_slice_is_the_fans():
    layout = lay_out(Geometry(**volumes.geometry(90, BEAM)), ImageGrid(), 90, SIDE, 5)
    data = spheres.line_integrals(BALLS, layout)
    fan = reconstruct(Scan(data[2], replace(layout, slices=1, cone=None)), FBP()).image
    assert relative_error(reconstruct(Scan(data, layout), FBP()).image[2], fan) < 0.02


@pytest.mark.parametrize("method", ["fbp", "tikhonov", "tv", "dictionary"])
def test_a_sample_taller_than_the_detector_leaves_no_caps(method):
    rod = np.broadcast_to(np.hypot(*np.ogrid[-15.5:16, -15.5:16]) < 13, (60, 32, 32)) * 1.0
    views, options = volumes.request(rod, 24, volumes.CONE, rows=20)
    options["image"]["slices"] = 20
    image = tomolex.reconstruct(views, method=method, **options).image
    middles = image[:, 11:21, 11:21].mean(axis=(1, 2))
    assert middles == pytest.approx(1, abs=0.09)


@pytest.mark.slow
def test_the_priors_rank_as_they_should_on_few_views():
    views, options = volumes.request(truth := volumes.foam(), 15, volumes.CONE)
    errors = [
        relative_error(tomolex.reconstruct(views, method=method, **options).image, truth)
        for method in ("auto", "tv", {"type": "tv", "across_slices": False}, "tikhonov", "fbp")
    ]
    assert errors == sorted(errors)


def test_the_papers_dictionaries_are_refused_with_the_reason():
    views, options = volumes.request(volumes.foam(), 5, volumes.CONE)
    tensor = tomolex.learn(volumes.foam()[0], model={"type": "tensor", "atoms": 4, "iterations": 1})
    with pytest.raises(tomolex.TomolexError, match="cone's rays cross many slices; use a mixture"):
        tomolex.reconstruct(views, dictionary=tensor, **options)
