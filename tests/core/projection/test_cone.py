import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from core import compute
from core.projection import Cone, Layout, Projector
from core.quality import relative_error
from tests.core import spheres

# Half the cone's angle is 14 degrees.
WIDE = Layout(
    np.deg2rad([0, 31, 90, 222]), 80, 1, 41.2, (64, 64), 0.5, 80, 160, True, 64, Cone(80, 1, 38, 31.5)
)


def random_layout(seed):
    """Voxels from far smaller to far larger than the detector's pixels, on and off the detector."""
    rng = np.random.default_rng(seed)
    slices, rows, rays, *shape = rng.integers(1, 45, 5).tolist()
    voxel = rng.choice([0.15, 0.4, 0.5, 0.6, 0.9, 1.5])
    cone = Cone(rows, rng.uniform(0.8, 1.2), rng.uniform(0, rows), rng.uniform(0, slices))
    distances = 60 * voxel, 120 * voxel
    return Layout(
        rng.uniform(-7, 7, 5),
        rays,
        1,
        rng.uniform(0, rays),
        tuple(shape),
        voxel,
        *distances,
        True,
        slices,
        cone,
    )


@pytest.mark.parametrize("seed", range(40))
def test_back_is_the_adjoint_of_forward(seed):
    layout, rng = random_layout(seed), np.random.default_rng(seed)
    volume, sinograms, projector = (
        rng.random(layout.volume_shape),
        rng.random(layout.data_shape),
        Projector(layout),
    )
    there, back = np.sum(projector.forward(volume) * sinograms), np.sum(volume * projector.back(sinograms))
    assert there == pytest.approx(back, rel=2e-5, abs=1e-6)


def test_spheres_have_their_exact_line_integrals():
    sample = spheres.scaled(16)
    exact = spheres.line_integrals(sample, WIDE)
    assert relative_error(Projector(WIDE).forward(spheres.voxels(sample, WIDE)), exact) < 0.015


def test_the_central_slice_is_the_fan():
    image = gaussian_filter(np.pad(np.random.default_rng(0).random((40, 40)), 12), 2)
    central = Projector(WIDE).forward(np.broadcast_to(image, WIDE.volume_shape))[38]
    assert relative_error(central, Projector(WIDE.as_slice()).forward(image)) < 0.005


@pytest.mark.parametrize("seed", range(12))
def test_slabs_add_up_and_only_the_rows_that_are_said_to_see_them(seed):
    layout = random_layout(seed)
    volume, total = np.random.default_rng(seed).random(layout.volume_shape), np.zeros(layout.data_shape)
    for start in range(0, layout.slices, 7):
        slices = range(start, min(start + 7, layout.slices))
        if rows := [row for row in layout.rows_seeing(slices) if 0 <= row < layout.rows]:
            part = layout.part(slices, range(rows[0], rows[-1] + 1))
            total[rows] += Projector(part).forward(volume[slices])
    np.testing.assert_allclose(total, Projector(layout).forward(volume), atol=1e-4 * (1 + total.max()))


def test_a_row_crosses_only_the_slices_that_it_is_said_to():
    sinograms = np.zeros(WIDE.data_shape)
    sinograms[60:64] = 1
    crossed = np.flatnonzero(Projector(WIDE).back(sinograms).max(axis=(1, 2)) > 1e-4)
    said = WIDE.slices_seen(range(60, 64))
    assert 0 <= crossed[0] - said[0] <= 1
    assert 0 <= said[-1] - crossed[-1] <= 1


def there_and_back(layout):
    projector = Projector(layout)
    return projector.back(projector.forward(np.random.default_rng(0).random(layout.volume_shape)))


def test_the_number_of_threads_changes_no_bit():
    layout, results, before = replace(WIDE, angles=np.linspace(0, 6, 24)), [], compute.threads()
    for count in (1, 3):
        compute.set_threads(count)
        results.append(there_and_back(layout))
    compute.set_threads(before)
    assert np.array_equal(*results)


@pytest.mark.slow
def test_a_processor_without_avx2_gives_the_same(tmp_path):
    program = (
        "import sys, numpy; from tests.core.projection.test_cone import *\n"
        "numpy.save(sys.argv[1], there_and_back(WIDE))"
    )
    portable = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program, tmp_path / "x.npy"], env=os.environ | portable, check=True)
    assert relative_error(np.load(tmp_path / "x.npy"), there_and_back(WIDE)) < 1e-4
