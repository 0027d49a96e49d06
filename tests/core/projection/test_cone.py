import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features
from scipy.ndimage import gaussian_filter

from core import compute
from core.projection import Cone, Layout, Projector, cone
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
    detector = Cone(rows, rng.uniform(0.8, 1.2), rng.uniform(0, rows), rng.uniform(0, slices))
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
        detector,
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


def by_definition(layout, volume):
    """Each voxel's box-shaped shadow, laid over the pixels in double precision."""
    (height, width), voxel, far = layout.shape, layout.pixel_size, layout.source_detector
    y, x = (
        voxel * part.ravel()
        for part in np.mgrid[:height, :width] - np.array(layout.shape)[:, None, None] / 2 + 0.5
    )
    faces = voxel * (np.arange(layout.slices + 1) - 0.5 - layout.cone.centre_slice)

    def overlaps(edges, count):
        cells = np.arange(count) - 0.5
        return (np.minimum(edges[:, 1:, None], cells + 1) - np.maximum(edges[:, :-1, None], cells)).clip(0)

    def view(cos, sin):
        ray = x - layout.source_origin * sin, layout.source_origin * cos - y
        depth, steep = ray[1] * cos - ray[0] * sin, np.abs(ray).max(axis=0)
        sides = (x * cos - y * sin)[:, None] + np.outer(voxel * steep / depth, [-0.5, 0.5])
        across = overlaps(sides * far / depth[:, None] / layout.spacing + layout.centre, layout.rays)[:, 0]
        up = overlaps(
            np.outer(far / depth, faces) / layout.cone.spacing + layout.cone.centre_row, layout.rows
        )
        values = volume.reshape(layout.slices, -1) * voxel * np.hypot(*ray) / steep
        return np.einsum("zc,czr->rc", values, up) @ across

    views = [view(np.cos(angle), np.sin(angle)) for angle in layout.angles]
    return np.stack(views, axis=1) * cone.slants(layout)[:, None]


SMALL = Layout(np.array([0.3, 2, 4]), 30, 1, 14.2, (18, 21), 0.5, 40, 80, True, 20, Cone(24, 1, 11, 9.5))
EXTREMES = {
    "tall": replace(SMALL, shape=(3, 17), slices=330, cone=Cone(400, 1, 190, 170)),
    "many views": replace(SMALL, angles=np.arange(131.0), shape=(5, 4)),
    "coarse": replace(SMALL, spacing=0.11, rays=150, centre=70, cone=Cone(150, 0.13, 80, 9.5)),
    "fine": replace(SMALL, spacing=9, centre=3, cone=Cone(24, 11, 11, 9.5)),
    "near the source": replace(SMALL, source_origin=7.5, source_detector=15),
    "far above the source": replace(SMALL, cone=Cone(70, 1, -70, -90)),
    "one of each": replace(SMALL, rays=1, centre=0, shape=(1, 1), slices=1, cone=Cone(1, 1, 0, 0)),
}


@pytest.mark.parametrize(
    "layout", [*EXTREMES.values(), *map(random_layout, range(8))], ids=[*EXTREMES, *"01234567"]
)
def test_both_directions_have_the_weights_of_the_definition(layout):
    rng, projector = np.random.default_rng(0), Projector(layout)
    volume, sinograms = rng.normal(size=layout.volume_shape), rng.normal(size=layout.data_shape)
    exact = by_definition(layout, volume)
    assert relative_error(projector.forward(volume), exact) < 1e-4
    slack = 1e-4 * np.linalg.norm(exact)
    assert np.sum(volume * projector.back(sinograms)) == pytest.approx(np.sum(exact * sinograms), abs=slack)


def test_a_lone_voxel_among_blank_tiles_casts_its_shadow():
    volume = np.zeros(SMALL.volume_shape)
    volume[19, 17, 20] = -1
    assert relative_error(Projector(SMALL).forward(volume), by_definition(SMALL, volume)) < 1e-4


def test_each_view_may_have_a_geometry_of_its_own():
    rng, sample = np.random.default_rng(0), spheres.scaled(12)
    views = [
        replace(
            WIDE,
            angles=np.array([angle]),
            centre=40 + column,
            source_origin=80 + 3 * near,
            source_detector=160 + 5 * far,
            cone=Cone(80, 1, 38 + row, 31.5 + level),
        )
        for angle, column, row, near, far, level in rng.uniform(-6, 6, (WIDE.views, 6))
    ]
    orbit = cone.Orbit(*np.concatenate([cone.Orbit.of(view) for view in views], axis=1))
    projected = cone.forward(WIDE, spheres.voxels(sample, WIDE), orbit)
    for number, view in enumerate(views):
        # A source that rises sees what one at rest sees of spheres that sink.
        rise = (view.cone.centre_slice - WIDE.cone.centre_slice) * WIDE.pixel_size
        exact = spheres.line_integrals([(x, y, z - rise, *rest) for x, y, z, *rest in sample], view)
        assert relative_error(projected[:, [number]], exact) < 0.02
    sinograms = rng.random(WIDE.data_shape, np.float32)
    apart = sum(Projector(view).back(sinograms[:, [number]]) for number, view in enumerate(views))
    assert relative_error(cone.back(WIDE, sinograms, orbit), apart) < 1e-5
    with pytest.raises(ValueError, match="each of 4 views"):
        cone.back(WIDE, sinograms, orbit.with_views(slice(3)))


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
    layout, results, before = replace(WIDE, angles=np.linspace(0, 6, 150)), [], compute.threads()
    for count in (1, 3):
        compute.set_threads(count)
        results.append(there_and_back(layout))
    compute.set_threads(before)
    assert np.array_equal(*results)


@pytest.mark.slow
@pytest.mark.parametrize("features", ["", "+avx,+avx2,+fma"], ids=["portable", "avx2"])
def test_a_processor_with_fewer_instructions_gives_the_same(tmp_path, features):
    if features and not get_host_cpu_features().get("avx2"):
        pytest.skip("this processor has no AVX2")
    program = (
        "import sys, numpy; from tests.core.projection.test_cone import *\n"
        "numpy.savez(sys.argv[1], *map(there_and_back, [WIDE, *EXTREMES.values()]))"
    )
    target = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", program, tmp_path / "x.npz"], env=os.environ | target, check=True)
    for theirs, layout in zip(np.load(tmp_path / "x.npz").values(), [WIDE, *EXTREMES.values()], strict=True):
        assert relative_error(theirs, there_and_back(layout)) < 1e-4
