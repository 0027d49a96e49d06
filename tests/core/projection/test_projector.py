from collections import OrderedDict
from dataclasses import replace
from unittest.mock import Mock
from weakref import WeakValueDictionary

import numpy as np
import pytest

from core import compute
from core.projection import Layout, Projector
from core.projection.projector import _trace
from tests.core.materials import system_matrix


def random_layout(seed):
    rng = np.random.default_rng(seed)
    shape, rays = tuple(rng.integers(1, 40, 2).tolist()), int(rng.integers(1, 60))
    angles = np.concatenate([rng.uniform(-7, 7, 6), np.pi / 4 * rng.integers(8, size=3)])
    pixel = rng.uniform(0.01, 5)
    fan = (40 * pixel, rng.uniform(40, 100) * pixel) if seed % 2 else (None, None)
    return Layout(angles, rays, pixel * rng.uniform(0.4, 2.5), rng.uniform(0, rays), shape, pixel, *fan)


def apart(ours, theirs):
    return np.linalg.norm(ours.ravel() - theirs.ravel()) / np.linalg.norm(theirs)


@pytest.mark.parametrize("seed", range(24))
def test_forward_and_back_are_the_ray_length_matrix_and_its_transpose(seed):
    layout, rng = random_layout(seed), np.random.default_rng(seed)
    matrix, projector = system_matrix(layout), Projector(layout)
    image, sinogram = rng.random(layout.shape), rng.random((layout.views, layout.rays))
    assert apart(projector.forward(image), matrix @ image.ravel()) < 1e-4
    assert apart(projector.back(sinogram), matrix.T @ sinogram.ravel()) < 1e-4
    there, back = np.sum(projector.forward(image) * sinogram), np.sum(image * projector.back(sinogram))
    assert there == pytest.approx(back, rel=1e-5)


def test_row_zero_is_the_top_and_angles_turn_counter_clockwise():
    image = np.zeros((5, 5))
    image[0, 3] = 1  # x = 1, y = 2
    sinogram = Projector(Layout(np.deg2rad([0, 90, 180]), 5, 1, 2, (5, 5), 1)).forward(image)
    assert sinogram.argmax(axis=1).tolist() == [3, 4, 1]


@pytest.mark.parametrize("name", ["n32_p46", "n32_p45_ties", "n64_p91_irregular", "n64_p75_d", "n200_p283"])
def test_parallel_beam_matches_air_tools_even_on_pixel_edges(data, name):
    case = np.load(data / f"airtools/parallel_{name}.npz")
    rays = int(case["p"])
    spacing = float(case["d"]) / (rays - 1) if "d" in case else 1
    layout = Layout(np.deg2rad(case["theta"]), rays, spacing, (rays - 1) / 2, case["x"].shape, 1)
    assert apart(Projector(layout).forward(case["x"]), case["b"]) < 5e-5


@pytest.mark.parametrize("name", ["n32_p46", "n64_p91"])
def test_fan_beam_matches_air_tools(data, name):
    case = {"R": 2, "dw": 2.5, "sd": 3, **np.load(data / f"airtools/fanlinear_{name}.npz")}
    rays, side = int(case["p"]), int(case["N"])
    origin, width, detector = (side * float(case[key]) for key in ("R", "dw", "sd"))
    angles = np.deg2rad(case["theta"] + 180)
    layout = Layout(angles, rays, width / rays, (rays - 1) / 2, (side, side), 1, origin, detector)
    assert apart(Projector(layout).forward(case["x"])[:, ::-1], case["b"]) < 5e-5


def test_fan_beam_with_an_off_centre_axis_matches_astra():
    astra = pytest.importorskip("astra", reason="`make bench` installs ASTRA")
    angles, image = np.random.default_rng(0).uniform(0, 7, 12), np.random.default_rng(1).random((40, 56))
    layout = Layout(angles, 90, 0.3, 44.5 + 6.25, image.shape, 0.2, 30, 45)
    rays = astra.geom_postalignment(astra.create_proj_geom("fanflat", 0.3, 90, angles, 30, 15), -6.25)
    projector = astra.create_projector("line_fanflat", rays, astra.create_vol_geom(40, 56, -5.6, 5.6, -4, 4))
    assert apart(Projector(layout).forward(image), astra.create_sino(image, projector)[1]) < 2e-4


@pytest.mark.parametrize(("turn", "shape"), [(3, (300, 280)), (np.pi, (600, 600))])
def test_the_number_of_threads_changes_no_bit(turn, shape):
    layout, results = Layout(np.arange(40) * turn / 40, 700, 1, 349.5, shape, 1), []
    image, before = np.random.default_rng(0).random(layout.shape), compute.threads()
    for count in (1, 3):
        compute.set_threads(count)
        results.append(Projector(layout).back(Projector(layout).forward(image)))
    compute.set_threads(before)
    assert np.array_equal(*results)


def test_a_wrong_shape_never_reaches_a_kernel():
    with pytest.raises(ValueError, match="takes shape"):
        Projector(random_layout(0)).forward(np.zeros((99, 99)))


@pytest.mark.parametrize("seed", range(10))
def test_a_slab_is_projected_as_its_slices_are(seed):
    rng, one = np.random.default_rng(seed), random_layout(seed)
    layout = replace(one, slices=int(rng.integers(2, 20)))
    volume, sinograms = rng.random(layout.volume_shape), rng.random(layout.data_shape)
    matrix, projector = system_matrix(one), Projector(layout)
    assert apart(projector.forward(volume), volume.reshape(layout.slices, -1) @ matrix.T) < 1e-4
    assert apart(projector.back(sinograms), sinograms.reshape(layout.slices, -1) @ matrix) < 1e-4


def test_a_slab_too_large_for_one_band_of_tables():
    layout = Layout(np.linspace(0, 3, 5), 400, 1, 199.5, (300, 280), 1, slices=3)
    rng, slab, one = np.random.default_rng(0), Projector(layout), Projector(layout.as_slice())
    volume, sinograms = rng.random(layout.volume_shape), rng.random(layout.data_shape)
    assert apart(slab.forward(volume)[2], one.forward(volume[2])) < 1e-5
    assert apart(slab.back(sinograms)[2], one.back(sinograms[2])) < 1e-4


def forget_rays(monkeypatch):
    monkeypatch.setattr("core.projection.projector._in_use", WeakValueDictionary())
    monkeypatch.setattr("core.projection.projector._latest", OrderedDict())


def test_rays_too_many_to_remember_are_traced_once_while_in_use(monkeypatch):
    forget_rays(monkeypatch)
    monkeypatch.setattr("core.projection.projector._CACHE_BYTES", 1)
    monkeypatch.setattr("core.projection.projector._trace", trace := Mock(wraps=_trace))
    first, second = random_layout(0), random_layout(1)
    in_use = Projector(first)
    for layout in (second, second, first):
        Projector(layout)
    assert trace.call_count == 2
    del in_use
    for layout in (second, first):
        Projector(layout)
    assert trace.call_count == 4


def evenly_spaced(side, views, turn=2 * np.pi, rays=None, shift=0, spacing=1, fan=(None, None)):
    rays = rays or side + 14
    angles = np.arange(views) * turn / views
    return Layout(angles, rays, 0.3 * spacing, (rays - 1) / 2 + shift, (side, side), 0.3, *fan)


@pytest.mark.parametrize(
    "layout",
    [
        evenly_spaced(33, 48, np.pi),
        evenly_spaced(32, 60, shift=2.3),
        evenly_spaced(31, 40, spacing=1.7, fan=(20, 35)),
        evenly_spaced(70, 36, np.pi, spacing=0.9),
    ],
)
@pytest.mark.parametrize("tile", [7, 128])
def test_rays_that_mirror_each_other_share_their_work_and_keep_their_values(layout, tile, monkeypatch):
    monkeypatch.setattr("core.projection.folding._TILE", tile)
    forget_rays(monkeypatch)
    matrix, projector, rng = system_matrix(layout), Projector(layout), np.random.default_rng(0)
    assert projector._folded
    image, sinogram = rng.random(layout.shape), rng.random((layout.views, layout.rays))
    assert apart(projector.forward(image), matrix @ image.ravel()) < 1e-5
    assert apart(projector.back(sinogram), matrix.T @ sinogram.ravel()) < 1e-4


def test_a_ray_on_a_border_belongs_to_the_same_pixels_in_a_slice_as_in_a_slab():
    layout, image = evenly_spaced(32, 48, rays=45), np.random.default_rng(0).random((32, 32))
    one, slab = Projector(layout), Projector(replace(layout, slices=2))
    assert one._folded
    assert apart(one.forward(image), slab.forward(np.stack([image, image]))[0]) < 1e-5


def test_views_that_only_nearly_mirror_each_other_keep_their_own_angles():
    even, rng = evenly_spaced(40, 48), np.random.default_rng(0)
    layout = replace(even, angles=even.angles + 1e-3 * (np.arange(48) % 12 == 5) * rng.normal(size=48))
    image, projector = rng.random(layout.shape), Projector(layout)
    assert projector._folded
    assert apart(projector.forward(image), system_matrix(layout) @ image.ravel()) < 1e-5
    assert apart(projector.forward(image), system_matrix(even) @ image.ravel()) > 1e-4
