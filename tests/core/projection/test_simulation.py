"""Simulated volumes, against the exact line integrals of spheres."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.errors import InputError
from core.projection import Geometry, Projector, Simulation, simulate, simulation, simulation_layout
from tests.core import spheres

ANGLES = {"stop": 360, "count": 7, "unit": "deg"}
CONE = {"beam": "cone", "source_origin": 90, "source_detector": 180, "detector_spacing": 2}
# Off the axis and off the middle, where a tilt moves them.
BEADS = [(3, 2, 13, 8, 1.0), (-12, 5, -12, 7, 1.0)]


def distance(result, truth):
    return np.linalg.norm(result - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("tilt", [0, 6])
@pytest.mark.parametrize("beam", [{}, CONE, CONE | {"row_spacing": 2.6, "centre_row": 27}])
def test_a_volume_gives_the_line_integrals_of_its_spheres(beam, tilt):
    geometry = Geometry(angles=ANGLES, tilt=tilt, centre=33.2, **beam)
    layout = simulation_layout((48, 44, 44), geometry, Simulation())
    scan = simulate(spheres.voxels(BEADS, layout), geometry, Simulation())
    assert scan.sinogram.dtype == np.float32
    assert distance(scan.sinogram, spheres.line_integrals(BEADS, layout, tilt)) < 0.04
    assert distance(scan.sinogram, spheres.line_integrals(BEADS, layout, tilt - 6)) > 0.15


@pytest.mark.parametrize("tilt", [0, -5])
def test_a_cones_detector_covers_the_volume(tilt):
    angles = {"values": [0, 45], "unit": "deg"}
    geometry, volume = Geometry(angles=angles, tilt=tilt, **CONE), np.ones((30, 40, 40))
    own = simulate(volume, geometry, Simulation())
    larger = simulate(volume, geometry, Simulation(rows=own.layout.rows + 10, rays=own.layout.rays + 10))
    assert own.sinogram.sum() == pytest.approx(larger.sinogram.sum(), rel=1e-3)
    assert own.layout.rows < 1.2 * np.count_nonzero(larger.sinogram.max(axis=(1, 2)) > 0.01)


def test_noise_is_a_share_of_the_whole_stack_and_follows_the_seed():
    volume, geometry = np.random.default_rng(0).random((5, 9, 8)), Geometry(angles=ANGLES)
    clean = simulate(volume, geometry, Simulation()).sinogram
    noise = np.random.default_rng(3).standard_normal(clean.shape)
    expected = clean + noise * 0.05 * np.linalg.norm(clean) / np.linalg.norm(noise)
    assert_allclose(simulate(volume, geometry, Simulation(noise=0.05, seed=3)).sinogram, expected, atol=1e-5)


def test_an_image_under_a_cone_is_its_central_fan():
    image = np.random.default_rng(0).random((9, 8))
    cone, fan = (
        simulate(image, Geometry(angles=ANGLES, **CONE | {"beam": beam}), Simulation())
        for beam in ("cone", "fan")
    )
    assert_allclose(cone.sinogram, fan.sinogram)


def test_a_volume_needs_little_more_memory_than_its_sinogram(monkeypatch):
    monkeypatch.setattr(simulation, "_SMALLEST_PART", 1)
    volume, geometry = np.ones((48, 48, 48), np.float32), Geometry(angles=ANGLES | {"count": 60}, **CONE)
    expected = Projector(simulation_layout(volume.shape, geometry, Simulation())).forward(volume)
    tracemalloc.start()
    scan = simulate(volume, geometry, Simulation(noise=1e-6))
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert used < 1.6 * expected.nbytes
    assert distance(scan.sinogram, expected) < 2e-6


@pytest.mark.parametrize(
    ("image", "geometry", "options", "message"),
    [
        (np.ones((4, 4, 4)), {"tilt": "auto"}, {}, "geometry.tilt: a simulation has no tilt to find"),
        (np.ones((4, 4)), {"tilt": 1}, {}, "geometry.tilt: one detector row"),
        (np.ones((4, 4, 4)), {}, {"rows": 9}, 'rows: .*"cone"'),
        (np.ones((4, 4, 4)), CONE | {"centre_row": 500}, {}, "geometry.centre_row: .*miss the volume"),
        (np.full((4, 4, 4), np.nan), {}, {}, "NaN"),
        (np.full((4, 4, 4), 3e38), {}, {}, "too large for 32-bit"),
    ],
)
def test_refusals(image, geometry, options, message):
    with pytest.raises(InputError, match=message):
        simulate(image, Geometry(angles=ANGLES, **geometry), Simulation(**options))
