"""The denoiser, the noise estimate, the outline and the left-out views, each against a known answer."""

import numpy as np
import pytest
from scipy import fft

from core.learning.mixture import Gaussians, Mixture
from core.learning.mixture.gaussians import CUBE, SQUARE
from core.methods.mixture.denoiser import Denoiser
from core.quality import relative_error
from core.solver import colour
from core.solver.coarse import Coarsening
from core.solver.noise import estimate_noise
from core.solver.outline import likely_support
from core.solver.problem import pose
from core.tuning.validation import split_views
from tests.core.materials import dictionary, material, scan


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 13, 30), (2, 70, 401)])
def test_white_components_shrink_every_pixel_as_wiener_says(shape):
    bases, means = np.tile(np.eye(8, dtype="f4"), (1, 8, 1, 1)), np.zeros((1, 8, 8), "f4")
    denoise = Denoiser.of_tubes(Mixture(np.ones(1, "f4"), means, bases, means + 3), noise=1)
    image = np.random.default_rng(0).random(shape, np.float32)
    for turn in range(16):
        assert np.allclose(denoise(image, turn), 0.75 * image, atol=1e-5)


@pytest.mark.parametrize("patch", [SQUARE, CUBE])
@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 13, 30), (20, 70, 101)])
def test_white_gaussians_shrink_every_voxel_as_wiener_says(patch, shape):
    """A cube's filter reaches only its 64 coefficients, so it is given a flat volume."""
    frequencies = np.argwhere(np.ones(patch))[:64]
    white = Gaussians(
        np.ones(1, "f4"), np.zeros((1, 64), "f4"), 3 * np.eye(64, dtype="f4")[None], frequencies
    )
    denoise = Denoiser.of_gaussians(white, np.ones(patch))
    volume = np.random.default_rng(0).random(shape if patch == SQUARE else 1, np.float32) * np.ones(
        shape, "f4"
    )
    for turn in range(9):
        assert np.allclose(denoise(volume, turn), 0.75 * volume, atol=1e-5)


def test_tensor_components_denoise_alike_as_full_ones(monkeypatch):
    """Tensor components are all scored in full, so this also shows that the shortlist misses none."""
    monkeypatch.setattr("core.methods.mixture.denoiser._TUBE_COEFFICIENTS", 36)
    mixture = Mixture.from_arrays(dictionary("layers").arrays)
    noisy = (material("layers", 1) + np.random.default_rng(0).normal(0, 0.1, (2, 64, 64))).astype("f4")
    full = Denoiser.of_gaussians(Gaussians.from_tubes(mixture), np.full(SQUARE, 0.1**2))
    assert relative_error(full(noisy, 3), Denoiser.of_tubes(mixture, 0.1)(noisy, 3)) < 1e-4


@pytest.mark.parametrize("axes", [(1, 0, 2), (2, 0, 1)])
def test_upright_patches_are_those_of_the_turned_volume_however_it_is_tiled(axes, monkeypatch):
    model = Gaussians.from_tubes(Mixture.from_arrays(dictionary("layers").arrays))
    denoise = Denoiser.of_gaussians(model, np.full(SQUARE, 0.1**2))
    noisy = (material("layers", 1) + np.random.default_rng(0).normal(0, 0.1, (21, 64, 64))).astype("f4")
    turned = denoise(noisy.transpose(axes), 5)
    monkeypatch.setattr("core.methods.mixture.tiles._PATCHES_PER_TILE", 100)
    assert relative_error(denoise(noisy, 5, axes).transpose(axes), turned) < 1e-4


def test_a_patch_sees_coloured_noise_as_predicted():
    white = np.random.default_rng(0).standard_normal((96, 96, 96))
    frequencies = np.ix_(*[fft.fftfreq(96)] * 3)
    noise = fft.ifftn(fft.fftn(white) * np.sqrt(colour.spectrum(*frequencies))).real
    spectra = fft.dctn(noise.reshape(12, 8, 96, 1, 12, 8), axes=(1, 5), norm="ortho")
    np.testing.assert_allclose(spectra.var(axis=(0, 2, 4)), colour.patch_variances((8, 1, 8)), rtol=0.12)


def test_the_mixture_removes_most_noise_from_its_own_material():
    truth = material("layers", 1)
    noisy = (truth + 0.1 * np.random.default_rng(0).standard_normal(truth.shape)).astype(np.float32)
    denoise = Denoiser.of_tubes(Mixture.from_arrays(dictionary("layers").arrays), 0.1)
    assert np.std(denoise(noisy[None], 0) - truth) < 0.055


def test_noise_is_estimated_past_bad_rays_and_clipped_air():
    rng = np.random.default_rng(0)
    sinogram = 100 * np.sin(np.linspace(0, 3, 300)) + 2 * rng.standard_normal((40, 300))
    weights = np.ones_like(sinogram)
    sinogram[:, :80], sinogram[:, 100::20], weights[:, 100::20] = 0, 1e4, 0
    assert estimate_noise(sinogram, weights) == pytest.approx(2, rel=0.08)


def test_a_round_sample_is_outlined_from_a_narrow_arc_and_a_full_frame_is_not():
    y, x = np.mgrid[:100, :100]
    disc = np.hypot(y - 44, x - 55) < 32
    outline = likely_support(pose(scan(disc * material("grains", 1, (100, 100)), arc=50)))
    assert np.sum(outline != disc) < 0.08 * disc.sum()
    assert likely_support(pose(scan(material("grains", 1), arc=50))) is None


def test_opposite_views_are_left_out_together():
    split = split_views(pose(scan(material("grains", 1), views=24, arc=360)))
    fitted, left_out = (
        np.round(np.rad2deg(part.layout.angles)) % 180 for part in (split.fitted, split.left_out)
    )
    assert (len(fitted), len(left_out)) == (20, 4)
    assert not set(fitted) & set(left_out)


def test_a_limited_arc_loses_its_ends():
    left_out = np.rad2deg(
        split_views(pose(scan(material("grains", 1), views=20, arc=100))).left_out.layout.angles
    )
    assert (left_out.min(), left_out.max()) == pytest.approx((0, 95))


def test_the_true_image_scores_the_noise_floor():
    truth = material("grains", 1, (128, 128))
    problem = pose(scan(truth, views=90, noise=0.05))
    split = split_views(problem)
    assert split.error(truth * problem.gain) == pytest.approx(split.noise_floor, rel=0.15)


@pytest.mark.parametrize("geometry", [{}, {"beam": "fan", "source_origin": 150, "source_detector": 200}])
def test_a_halved_problem_is_the_scan_of_the_same_object(geometry):
    def blob(shape, step):
        y, x = (step * (np.arange(side) - (side - 1) / 2) for side in shape)
        return np.exp(-((y[:, None] - 6) ** 2 + (x + 9) ** 2) / 80).astype(np.float32)

    problem = pose(scan(blob((61, 80), 1), noise=0, rays=121, centre=57.3, **geometry))
    coarse = Coarsening(2).problem(problem)
    assert relative_error(coarse.projector.forward(blob((31, 40), 2) * problem.gain), coarse.data[0]) < 0.03
    assert (
        relative_error(
            Coarsening(2).refined(blob((31, 40), 2)[None], range(1), (61, 80))[0], blob((61, 80), 1)
        )
        < 0.03
    )


@pytest.mark.parametrize("arc", [180, 120])
def test_a_second_split_leaves_out_other_views(arc):
    problem = pose(scan(material("grains", 1), views=25, arc=arc))
    first, second = (set(split_views(problem, again).left_out.layout.angles) for again in (False, True))
    assert len(second) == 4
    assert not first & second
