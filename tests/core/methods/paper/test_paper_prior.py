import json
from dataclasses import replace

import numpy as np
import pytest
from skimage.data import gravel

from core.learning import learn
from core.learning.paper import TensorModel
from core.methods import reconstruct
from core.methods.fbp import FBP
from core.methods.paper import PaperOptions, PaperPrior
from core.progress import silent
from core.projection import Angles, Geometry, Simulation, simulate
from core.quality import relative_error
from core.solver.problem import pose

TRUTH = gravel()[200:263, 400:457] / 255
GEOMETRY = Geometry(angles=Angles(stop=180, count=12, unit="deg"))


@pytest.fixture(scope="module")
def prior():
    dictionary = learn([gravel()[:, :300]], TensorModel(atoms=40, iterations=20)).dictionary
    return lambda **options: PaperPrior(dictionary.model, dictionary.arrays, PaperOptions(**options))


@pytest.fixture(scope="module")
def scan():
    return simulate(TRUTH, GEOMETRY, Simulation(noise=0.02))


@pytest.fixture(scope="module")
def problem(scan):
    return pose(scan).rescaled(1, 0)


@pytest.mark.parametrize("name", ["sparse", "sparse_nuclear"])
def test_strength_1_is_near_the_best_and_far_better_than_fbp(prior, scan, problem, name):
    weak, usual, strong = (
        relative_error(prior(prior=name).solve(problem, strength, silent).image[0], TRUTH)
        for strength in (0.1, 1, 10)
    )
    assert usual < min(weak, strong, 0.65 * relative_error(reconstruct(scan, FBP()).image, TRUTH))


def test_the_reported_weights_give_the_same_image_at_any_strength(prior, problem):
    first = prior().solve(problem, 2, silent)
    report = json.loads(json.dumps(first.report))
    fixed = prior(tau=report["tau"], delta=report["delta"])
    assert np.array_equal(fixed.solve(problem, 0.1, silent).image, first.image)
    assert report["converged"] and 0 < report["compressibility"] <= report["density"] < 0.5


def test_cold_and_warm_trials_are_close_to_the_solution(prior, problem):
    finished = prior().solve(problem, 1, silent).image
    for start in (None, prior().solve_roughly(problem, 4, None), prior().solve_roughly(problem, 0.25, None)):
        assert relative_error(prior().solve_roughly(problem, 1, start).image, finished) < 0.02


def test_a_trial_leaves_its_start_unchanged(prior, problem):
    start = prior().solve_roughly(problem, 1, None)
    assert np.array_equal(*(prior().solve_roughly(problem, 2, start).image for _ in range(2)))


@pytest.mark.parametrize("solver", ["split", "fista"])
@pytest.mark.parametrize(("factor", "tau"), [(0, None), (-1, None), (1, 1e6)])
def test_empty_or_negative_data_or_a_huge_weight_give_an_empty_image(prior, problem, solver, factor, tau):
    changed = replace(problem, data=factor * problem.data)
    solution = prior(solver=solver, tau=tau).solve(changed, 1, silent)
    assert not solution.image.any() and solution.report["density"] == 0
    assert solution.report["converged"] or factor < 0  # such data pull the split apart for long


@pytest.mark.parametrize("solver", ["split", "fista"])
def test_zero_weights_and_an_image_smaller_than_a_patch_fit_the_data(prior, solver):
    problem = pose(simulate(TRUTH[:4, :7], GEOMETRY, Simulation())).rescaled(1, 0)
    solution = prior(solver=solver, tau=0, delta=0, iterations=1000).solve(problem, 1, silent)
    assert relative_error(problem.projector.forward(solution.image), problem.data) < 0.02
