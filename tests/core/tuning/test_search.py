"""The automatic strength, against the best one for the truth."""

from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from benchmarks.volumes import thin
from core.methods import reconstruct
from core.methods.auto import Auto
from core.methods.inputs import SearchInputs
from core.methods.tv import TotalVariation
from core.progress import silent
from core.quality import relative_error
from core.solver.problem import pose
from core.tuning.halves import halves_correlation
from core.tuning.mismatch import Mismatch
from core.tuning.search import descend
from core.tuning.validation import split_views
from tests.core import volumes
from tests.core.tuning.scans import LATTICE, blurred_noise, body
from tests.core.volumes import decibels, foam


def mismatch(scan):
    return Auto(across_slices=True).baseline(scan, SearchInputs()).mismatch


@pytest.mark.parametrize("least", [-4.3, -0.2, 0, 2.5, 6.1])
def test_the_walk_ends_on_the_least_error(least):
    def attempt(step):
        return SimpleNamespace(tuning_error=np.exp((step - least) ** 2))

    split = split_views(pose(volumes.scan(np.ones((8, 8)))))
    assert descend(split, attempt, (-6, 8), 0, silent)[0] == pytest.approx(least)


@pytest.mark.parametrize(("least", "steps"), [(-2.2, [-1, -2, -3]), (0.8, [-1, 1, 2])])
def test_a_large_problem_makes_no_trial_that_is_known_or_uphill(least, steps, monkeypatch):
    def trial(step):
        return SimpleNamespace(tuning_error=np.exp((step - least) ** 2))

    monkeypatch.setattr("core.tuning.trials._SMALL", 0)
    split, attempt = split_views(pose(volumes.scan(np.ones((8, 8))))), Mock(wraps=trial)
    assert descend(split, attempt, (-6, 8), 0, silent, {0: trial(0)})[0] == pytest.approx(least)
    assert [call.args[0] for call in attempt.call_args_list] == steps


@pytest.mark.parametrize(("views", "beam"), [(9, None), (15, volumes.CONE), (60, volumes.CONE), (90, None)])
def test_white_noise_and_unfinished_trials_are_no_mismatch(views, beam):
    assert mismatch(volumes.scan(foam(), views, beam)) == Mismatch(0, 0)


def test_drift_is_systematic_and_blurred_noise_is_only_an_excess():
    scan = volumes.scan(foam(), 30)
    pattern = gaussian_filter1d(np.random.default_rng(0).standard_normal(scan.sinogram.shape[1:]), 2)
    scan.sinogram[:] += 0.04 * scan.sinogram.std() * pattern / pattern.std()
    assert mismatch(scan) == Mismatch(1, 1)
    assert mismatch(blurred_noise(foam(), 30, 0.03)) == Mismatch(1, 0)


def test_the_halves_disagree_under_a_weak_prior_and_agree_under_a_strong_one():
    scan = blurred_noise(body(), 60, 0.02)
    problem, weight = pose(scan), reconstruct(scan, TotalVariation()).method.weight
    weak, strong = (
        halves_correlation(
            problem, problem.from_scan_units(reconstruct(scan, TotalVariation(weight=each)).image)
        )
        for each in (weight / 8, weight * 8)
    )
    assert weak < -0.2
    assert strong > 0.1


@pytest.mark.parametrize(("views", "level"), [(20, 0.02), (40, 0.05)])
def test_tv_is_near_its_best_weight_under_blurred_noise(views, level):
    scan = blurred_noise(truth := gaussian_filter(foam(), 0.5), views, level)
    chosen = reconstruct(scan, TotalVariation())
    best = min(
        relative_error(reconstruct(scan, chosen.method.model_copy(update={"sharpness": s})).image, truth)
        for s in (-2, -1, -0.5, 0.5, 1, 2)
    )
    assert decibels(relative_error(chosen.image, truth), best) < 0.5


def test_auto_keeps_a_lattice_under_blurred_noise():
    truth = body(10)
    image = reconstruct(blurred_noise(truth, 40, 0.03), Auto()).image
    detail = (truth - 1)[LATTICE]
    assert np.sum((image - 1)[LATTICE] * detail) / np.sum(detail**2) > 0.7


def test_tv_finishes_on_thin_walls_with_little_noise():
    scan = volumes.scan(truth := thin.foam()[:12], 24, noise=0.002)
    chosen = reconstruct(scan, TotalVariation())
    finished = min(
        relative_error(
            reconstruct(scan, TotalVariation(sharpness=s, iterations=200, tolerance=0)).image, truth
        )
        for s in (0, 2)
    )
    assert chosen.report["converged"]
    assert decibels(relative_error(chosen.image, truth), finished) < 0.5
