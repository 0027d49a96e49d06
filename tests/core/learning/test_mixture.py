import numpy as np
import pytest
from scipy.fft import dctn
from scipy.stats import multivariate_normal

from core.errors import InputError
from core.learning import learn
from core.learning.mixture import Gaussians, Mixture, MixtureModel
from core.learning.mixture.components import classify, fit_components
from core.learning.mixture.shortlist import shortlist
from core.learning.mixture.spectra import to_spectra
from core.learning.patches import draw_patches, draw_varied_patches
from core.notices import messages
from tests.core.materials import SMALL, dictionary, material

IMAGE = material("grains", 1, (96, 96))


def same(first, second):
    return all(np.array_equal(first.arrays[name], second.arrays[name]) for name in first.arrays)


def test_a_spectrum_is_the_cosine_transform_with_the_tube_axis_first():
    patches = np.random.default_rng(0).random((3, 8, 8))
    assert np.allclose(
        to_spectra(patches), dctn(patches, axes=(1, 2), norm="ortho").swapaxes(1, 2), atol=1e-5
    )


def test_one_component_has_the_covariance_of_each_tube_frequency():
    spectra = to_spectra(draw_patches([IMAGE], (8, 8), 3000, np.random.default_rng(0)))
    mixture = fit_components(spectra, np.zeros(3000, np.int32))
    assert np.allclose(mixture.means[0], spectra.mean(axis=0), atol=1e-4)
    for tube in range(8):
        assert np.allclose(mixture.covariances[0, tube], np.cov(spectra[:, tube].T, bias=True), atol=1e-4)


def test_scores_are_the_gaussian_densities():
    mixture = Mixture.from_arrays(dictionary("grains").arrays)
    spectra = to_spectra(draw_patches([IMAGE], (8, 8), 300, np.random.default_rng(0)))
    densities = [
        np.log(weight)
        + sum(
            multivariate_normal(mean[tube], covariance[tube] + 0.01 * np.eye(8)).logpdf(spectra[:, tube])
            for tube in range(8)
        )
        for weight, mean, covariance in zip(mixture.weights, mixture.means, mixture.covariances, strict=True)
    ]
    labels, costs = classify(spectra, mixture.scorer(0.1, 64))
    assert np.mean(labels == np.argmax(densities, axis=0)) > 0.99
    assert np.allclose(costs, -2 * np.max(densities, axis=0) - 64 * np.log(2 * np.pi), atol=0.05)


def test_the_shortlist_holds_every_full_component_within_the_margin():
    model = Gaussians.from_tubes(Mixture.from_arrays(dictionary("grains").arrays))
    spectra = to_spectra(draw_patches([IMAGE], (8, 8), 601, np.random.default_rng(0))).reshape(-1, 64)
    scores = [
        -2 * (np.log(weight) + multivariate_normal(mean, covariance + 0.01 * np.eye(64)).logpdf(spectra))
        for weight, mean, covariance in zip(model.weights, model.means, model.covariances, strict=True)
    ]
    excess, found = scores - np.min(scores, axis=0), np.full(np.shape(scores), 6.0)
    likely = shortlist(spectra, model.scorer(np.full(64, 0.01), 64), 6.0)
    found[likely.components, likely.patches] = likely.excess
    assert np.allclose(found, excess.clip(max=6), atol=0.05)


def test_the_seed_decides_the_dictionary():
    first, second = (learn([IMAGE], SMALL).dictionary for _ in range(2))
    assert same(first, second)
    assert not same(first, learn([IMAGE], SMALL.model_copy(update={"seed": 1})).dictionary)


def test_eight_bit_and_float_versions_of_an_image_give_one_dictionary():
    stored = np.round(255 * IMAGE).astype(np.uint8)
    versions = (stored, stored.astype(float), stored / 255, (stored / 255).astype(np.float32))
    first, *others = (learn([image], SMALL).dictionary for image in versions)
    assert all(same(first, other) for other in others)


def test_interrupted_learning_resumes_to_the_same_dictionary():
    class Shelf:
        state, saves = None, 0

        def load(self):
            return self.state

        def save(self, state):
            self.state, self.saves = {name: array.copy() for name, array in state.items()}, self.saves + 1

    def interrupt(fraction, stage):
        if fraction >= 0.5:
            raise KeyboardInterrupt

    shelf = Shelf()
    with pytest.raises(KeyboardInterrupt):
        learn([IMAGE], SMALL, progress=interrupt, checkpoint=shelf)
    assert same(learn([IMAGE], SMALL, checkpoint=shelf).dictionary, learn([IMAGE], SMALL).dictionary)
    assert shelf.saves == SMALL.iterations


@pytest.mark.parametrize(("side", "most"), [(8, 1), (40, 10)])
def test_a_small_image_gets_fewer_components_and_a_warning(side, most):
    learned = learn([IMAGE[:side, :side]], MixtureModel())
    assert 1 <= learned.report["components"] <= most
    assert "More or larger images" in messages(learned.notices)[0]


def test_a_large_empty_background_does_not_crowd_out_the_sample():
    patches = draw_varied_patches([np.pad(IMAGE, 200)], (8, 8), 6000, np.random.default_rng(0))
    assert len(patches) > 5000
    assert np.mean(patches.max(axis=(1, 2)) == 0) < 0.35


@pytest.mark.parametrize(
    ("images", "cause"),
    [
        ([np.full((30, 30), 7)], "blank"),
        ([IMAGE, IMAGE[:5]], "images.1: is 5 x 96, smaller than a patch"),
        ([np.where(IMAGE > 0.7, np.nan, IMAGE)], "NaN"),
        ([IMAGE[None]], "2-D"),
        ([], "at least one"),
    ],
)
def test_unusable_images_are_refused_with_the_cause(images, cause):
    with pytest.raises(InputError, match=cause):
        learn(images, SMALL)
