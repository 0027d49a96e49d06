from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from skimage.transform import downscale_local_mean

from core.errors import InputError
from core.learning import learn
from core.learning.paper import TensorModel
from core.methods import reconstruct
from core.methods.dictionary import DictionaryMethod
from core.methods.tv import TotalVariation
from core.quality import relative_error
from tests.core.materials import SMALL, dictionary, material, scan, with_dictionary

TRUTH = material("layers", 1)
TRAINING = material("layers", 100, (160, 160))


def best_tv_error(measured, truth):
    weight = reconstruct(measured, TotalVariation()).method.weight
    images = (reconstruct(measured, TotalVariation(weight=weight * k)).image for k in (0.3, 1, 3))
    return min(relative_error(image, truth) for image in images)


def error(learned, truth=TRUTH, measured=None, **options):
    return relative_error(with_dictionary(measured or scan(truth), learned, **options).image, truth)


@pytest.mark.parametrize("kind", ["grains", "layers"])
@pytest.mark.parametrize("setting", [{}, {"noise": 0.04, "views": 32}, {"arc": 120}])
def test_the_default_beats_tv_tuned_against_the_truth(kind, setting):
    truth = material(kind, 1)
    measured = scan(truth, **setting)
    result = with_dictionary(measured, dictionary(kind))
    assert relative_error(result.image, truth) < best_tv_error(measured, truth)
    assert result.report["trust"]["trusted"]
    assert not result.warnings


def test_the_gain_is_found_and_the_image_stays_in_the_scans_units():
    eight_bit = learn([np.round(255 * TRAINING).astype(np.uint8)], SMALL).dictionary
    result = with_dictionary(scan(0.004 * TRUTH), eight_bit)
    assert result.method.gain == pytest.approx(255 / 0.004, rel=0.06)
    assert relative_error(result.image, 0.004 * TRUTH) == pytest.approx(error(dictionary("layers")), rel=0.1)


@pytest.mark.parametrize("offset", [-0.28, 2])
def test_an_offset_in_the_training_images_is_found(offset):
    result = with_dictionary(scan(TRUTH), learn([TRAINING + offset], SMALL).dictionary)
    # The two images' means differ, and no match can tell that from an offset.
    mean = result.method.gain * TRUTH.mean() + result.method.offset - offset
    assert TRUTH.mean() - 0.01 < mean < TRAINING.mean()
    assert relative_error(result.image, TRUTH) < 1.2 * error(dictionary("layers"))


def test_inverted_contrast_is_an_option():
    def pores(seed, shape):
        return 0.8 - 0.6 * np.clip((material("grains", seed, shape) - 0.3) * 2, 0, 1) ** 40

    truth, negative = pores(1, (64, 64)), learn([1 - pores(100, (160, 160))], SMALL).dictionary
    assert error(negative, truth, invert=True) < 0.9 * error(negative, truth)


def test_air_that_the_training_images_lack_stays_empty():
    inside = np.hypot(*np.mgrid[:64, :64] - 30) < 26
    measured = scan(TRUTH * inside)
    result = with_dictionary(measured, dictionary("layers"))
    assert result.method.gain * 0.55 + result.method.offset == pytest.approx(0.55, abs=0.04)
    assert result.image[np.hypot(*np.mgrid[:64, :64] - 30) > 29].mean() < 0.005
    assert relative_error(result.image, TRUTH * inside) < best_tv_error(measured, TRUTH * inside)


def test_training_images_at_another_pixel_size_are_rescaled():
    fine = material("layers", 100, (400, 400), scale=3)
    truth = downscale_local_mean(material("layers", 1, (192, 192), scale=3), 3)
    measured, sized = scan(truth, detector_spacing=0.6), learn([fine], SMALL, pixel_size=0.2).dictionary
    assert with_dictionary(measured, sized).report["training_zoom"] == 0.333
    assert error(sized, truth, measured) < 0.95 * error(learn([fine], SMALL).dictionary, truth, measured)
    with pytest.raises(InputError, match="one unit"):
        with_dictionary(scan(truth, detector_spacing=600), sized)


def test_the_papers_dictionary_gets_its_grey_scale_matched_too():
    model = TensorModel(patch=(4, 4), atoms=24, patches=2000)
    truth = 0.01 * material("grains", 1, (32, 32))
    result = with_dictionary(scan(truth), learn([255 * material("grains", 100)], model).dictionary)
    assert result.method.gain == pytest.approx(25_500, rel=0.15)
    assert relative_error(result.image, truth) < 0.12


def test_a_wrong_dictionary_is_warned_about_unless_the_check_is_off():
    checked, unchecked = (
        with_dictionary(scan(TRUTH, views=24), dictionary("fibres"), trust_check=on) for on in (True, False)
    )
    assert not checked.report["trust"]["trusted"]
    assert "Do not rely" in checked.warnings[0]
    assert (unchecked.report["trust"], unchecked.warnings) == (None, [])
    assert np.array_equal(checked.image, unchecked.image)


def test_of_several_dictionaries_the_right_one_is_used():
    names = ("fibres", "layers", "grains")
    result = reconstruct(scan(TRUTH), DictionaryMethod(dictionary=names), {n: dictionary(n) for n in names})
    assert [entry["dictionary"] for entry in result.report["ranking"]] == ["layers", "grains", "fibres"]
    assert np.array_equal(result.image, with_dictionary(scan(TRUTH), dictionary("layers")).image)


def test_errors_that_are_not_white_noise_get_a_stronger_prior():
    measured = scan(TRUTH, views=40, noise=0.001)
    blotches = gaussian_filter1d(np.random.default_rng(0).standard_normal(measured.sinogram.shape), 1.5)
    measured = replace(measured, sinogram=measured.sinogram + blotches.astype(np.float32))
    result = with_dictionary(measured, dictionary("layers"))
    assert result.method.strength > 3
    assert relative_error(result.image, TRUTH) < 0.95 * error(
        dictionary("layers"), TRUTH, measured, strength=1
    )


@pytest.mark.parametrize(
    ("setting", "options", "words"),
    [
        ({"views": 3}, {}, "too few views"),
        ({"arc": 40}, {}, "only 40 degrees"),
        ({}, {"tau": 1}, "tau: ignored"),
    ],
)
def test_what_cannot_be_checked_or_used_is_said(setting, options, words):
    result = with_dictionary(scan(TRUTH, **setting), dictionary("layers"), **options)
    assert any(words in warning for warning in result.warnings)


def test_a_large_image_on_a_narrow_arc_starts_at_half_the_size():
    inside = np.hypot(*np.mgrid[:330, :330] - 160) < 150
    truth = inside * material("grains", 1, (330, 330), scale=5)
    learned = learn([material("grains", 100, (400, 400), scale=5)], SMALL).dictionary
    measured = scan(truth, views=12, arc=80, noise=0.003)
    tv = reconstruct(measured, TotalVariation(iterations=60)).image
    assert error(learned, truth, measured, gain=1, strength=1, trust_check=False) < 0.9 * relative_error(
        tv, truth
    )


def test_particles_on_a_large_ground_are_matched():
    def particles(seed, side):
        spots = np.random.default_rng(seed).random((side, side)) < 0.002
        return 0.05 + 20 * gaussian_filter(spots.astype(float), 2)

    truth, learned = particles(1, 96), learn([particles(100, 300)], SMALL).dictionary
    result = with_dictionary(scan(3 * truth), learned)
    assert result.method.gain == pytest.approx(1 / 3, rel=0.25)
    assert relative_error(result.image, 3 * truth) < best_tv_error(scan(truth), truth)


def test_a_scan_in_plain_pixels_is_repeated_without_rescaling():
    sized = learn([TRAINING], SMALL, pixel_size=0.5).dictionary
    first = with_dictionary(scan(TRUTH), sized)
    # A report states a pixel size of 1, which a second request then gives as if it were measured.
    again = reconstruct(scan(TRUTH, detector_spacing=1), first.method, {"d": sized})
    assert np.array_equal(first.image, again.image)


def test_a_grain_denser_than_anything_in_the_training_images_survives():
    grain = np.hypot(*np.mgrid[:64, :64] - 30) < 2
    image = with_dictionary(scan(np.where(grain, 1.8, TRUTH)), dictionary("layers")).image
    assert image[grain].mean() > 1.5
