"""Dictionaries that are trained on the scan itself, dictionaries across slices, and `auto`."""

from dataclasses import replace
from functools import cache
from typing import get_args

import numpy as np
import pytest
from pydantic import ValidationError

from core.learning import learn, load_dictionary, save_dictionary
from core.methods import candidates, reconstruct
from core.methods.auto import Auto
from core.methods.dictionary import DictionaryMethod
from core.methods.fbp import FBP
from core.methods.fbp.ramp import Filter
from core.methods.inputs import SearchInputs
from core.methods.tv import TotalVariation
from core.progress import silent
from core.quality import relative_error
from tests.core import materials, volumes
from tests.core.volumes import decibels, foam

CASES = {
    "foam": lambda: (foam(), volumes.scan(foam())),
    "grains": lambda: (image := materials.material("grains", 1, (96, 96)), materials.scan(image)),
    "blocks": lambda: (image := np.kron(np.eye(3) + 1, np.ones((21, 21))), materials.scan(image)),
}


@cache
def errors(case):
    """Self-taught's result, its error and TV's."""
    truth, scan = CASES[case]()
    ours, theirs = (reconstruct(scan, method) for method in (DictionaryMethod(), TotalVariation()))
    return ours, relative_error(ours.image, truth), relative_error(theirs.image, truth)


@pytest.mark.parametrize("case", ["foam", "grains"])
def test_self_taught_beats_tv(case):
    _, ours, theirs = errors(case)
    assert decibels(theirs, ours) > 1


@pytest.mark.parametrize("case", ["foam", "grains"])
def test_the_claimed_advantage_follows_the_true_one(case):
    result, ours, theirs = errors(case)
    # The claim is made on 7 of the foam's 9 views, from which the lead is a third greater than from all.
    assert 0.3 < result.report["trust"]["advantage_db"] / decibels(theirs, ours) < 1.6
    assert (result.report["trust"]["verdict"], result.warnings) == ("better", [])


def test_no_advantage_is_claimed_where_tv_is_better():
    """TV's lead on these blocks is in edges that follow the pixels exactly, which rays barely see."""
    result, ours, theirs = errors("blocks")
    assert ours > theirs
    assert result.report["trust"]["verdict"] in ("unclear", "worse")


def test_the_dictionary_that_is_judged_has_not_seen_the_left_out_views():
    scan, method = volumes.scan(foam(1, (10, 32, 32))), DictionaryMethod(across_slices=True)

    def judged(spoil):
        baseline = method.baseline(scan, SearchInputs())
        split = baseline.split
        # Every copy of those views is spoilt, but for the one that the validation error is measured on.
        baseline.problem.data[:, np.isin(scan.layout.angles, split.left_out.layout.angles)] *= spoil
        return candidates.SelfTraining(scan, baseline, True).candidate(silent).tuned

    assert judged(1) == judged(3)


def test_the_report_repeats_the_image_and_sharpness_moves_only_the_strength():
    scan, (first, *_) = CASES["grains"]()[1], errors("grains")
    again = reconstruct(scan, DictionaryMethod(**first.report["method"]))
    np.testing.assert_array_equal(again.image, first.image)
    sharper = reconstruct(scan, DictionaryMethod(sharpness=1))
    assert sharper.method.strength == first.method.strength / 2
    given = reconstruct(scan, DictionaryMethod(strength=sharper.method.strength))
    np.testing.assert_array_equal(given.image, sharper.image)
    assert not np.array_equal(given.image, first.image)


@pytest.mark.slow
def test_even_phases_get_the_tv_post_step():
    scan = volumes.scan(truth := foam(4), 24)
    chosen, plain = (reconstruct(scan, DictionaryMethod(flattening=given)) for given in (None, 0))
    assert chosen.method.flattening > 0 == plain.method.flattening
    assert volumes.decibels(relative_error(plain.image, truth), relative_error(chosen.image, truth)) > 0.5


@pytest.mark.parametrize("factor", [1e-20, 1e15])
def test_units_do_not_matter(factor):
    truth, scan = CASES["grains"]()
    image = reconstruct(replace(scan, sinogram=scan.sinogram * np.float32(factor)), DictionaryMethod()).image
    assert relative_error(image.astype(float) / factor, truth) == pytest.approx(errors("grains")[1], rel=0.05)


@pytest.mark.parametrize("shape", [(1, 1), (3, 20), (2, 5, 5), (9, 4, 4)])
@pytest.mark.parametrize("level", [0, 1])
@pytest.mark.parametrize("views", [2, 8])
def test_tiny_and_empty_scans_give_an_image(shape, level, views):
    scan = volumes.scan(np.full(shape, level), views, noise=0)
    image = reconstruct(scan, DictionaryMethod()).image
    assert image == pytest.approx(level, abs=0.25)


@pytest.mark.parametrize("options", [{"gain": 2}, {"invert": True}, {"dictionary": "d", "save_as": "e"}])
def test_options_that_contradict_each_other_are_refused(options):
    with pytest.raises(ValidationError, match="leave"):
        DictionaryMethod(**options)


@pytest.mark.slow
def test_a_mixture_gains_from_linking_slices_however_it_was_learned(tmp_path):
    training, scan = list(foam(2, (48, 48, 48))), volumes.scan(foam())
    separate, whole = (learn(training, model) for model in (materials.SMALL.for_slices(), materials.SMALL))
    assert (separate.report["volume"], whole.report["volume"]) == (False, True)
    save_dictionary(whole.dictionary, tmp_path / "d.npz", {})
    loaded, _ = load_dictionary(tmp_path / "d.npz")
    assert {"planar_covariances", "cubic_covariances"} < set(loaded.arrays)
    for learned in (separate.dictionary, loaded):
        apart, linked = (
            relative_error(materials.with_dictionary(scan, learned, across_slices=across).image, foam())
            for across in (False, True)
        )
        assert linked < apart


@pytest.mark.parametrize(("views", "beam"), [(15, volumes.CONE), (60, volumes.CONE), (90, None)])
def test_tv_converges_in_few_iterations(views, beam):
    scan = volumes.scan(foam(), views, beam)
    assert reconstruct(scan, TotalVariation()).report["iterations"] < 50


def test_unrelated_images_are_not_taken_for_a_volume():
    assert not learn(list(foam(2, (64, 32, 32))[::6]), materials.SMALL).report["volume"]


@pytest.mark.parametrize(
    ("case", "choice"), [("foam", "self-taught"), ("grains", "self-taught"), ("blocks", "tv")]
)
@pytest.mark.slow
def test_auto_keeps_the_better_one(case, choice):
    (truth, scan), (_, *both) = CASES[case](), errors(case)
    result = reconstruct(scan, Auto())
    assert result.report["auto"]["choice"] == choice
    assert result.report["auto"]["reason"].startswith("Chose ")
    assert relative_error(result.image, truth) == pytest.approx(min(both), rel=1e-3)


def test_named_dictionaries_compete():
    scan = materials.scan(materials.material("layers", 1, (32, 32)), views=7)
    named = {kind: materials.dictionary(kind) for kind in ("fibres", "layers")}
    report = reconstruct(scan, Auto(dictionary=tuple(named)), named).report
    assert report["auto"]["choice"] == report["method"]["dictionary"] == "layers"
    assert {each["method"] for each in report["auto"]["ranking"]} == {"fbp", "tv", "self-taught", *named}


@pytest.mark.parametrize(
    ("views", "arc", "noise", "is_dense"),
    [(100, 180, 0.001, True), (100, 180, 0.05, False), (30, 180, 0.001, False), (100, 130, 0.001, False)],
)
def test_only_a_dense_clean_scan_gets_fbp_without_a_contest(views, arc, noise, is_dense):
    chosen = reconstruct(materials.scan(materials.material("grains", 1), views, arc, noise), Auto()).report[
        "auto"
    ]
    assert (chosen["choice"] == "fbp", "ranking" not in chosen) == (is_dense, is_dense)


@pytest.mark.parametrize("noise", [0.001, 0.05], ids=["clean", "noisy"])
def test_sharpness_orders_autos_images_of_a_dense_scan(noise):
    scan = materials.scan(materials.material("grains", 1), 100, 180, noise)
    roughness = [np.diff(reconstruct(scan, Auto(sharpness=each)).image).std() for each in (-2, 0, 0.5)]
    assert roughness[0] < roughness[1] < roughness[2]


def test_auto_beats_every_filter_on_a_dense_noisy_scan():
    scan = materials.scan(truth := materials.material("grains", 1), 100, 180, 0.05)
    best = min(relative_error(reconstruct(scan, FBP(filter=each)).image, truth) for each in get_args(Filter))
    assert decibels(best, relative_error(reconstruct(scan, Auto()).image, truth)) > 1.5
