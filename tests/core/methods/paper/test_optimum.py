"""Both solvers against CVXPY, on the paper's problem written out with dense matrices."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage.data import gravel

from core.learning.paper import MatrixModel, TensorModel
from core.learning.paper.atoms import project
from core.methods.paper import PaperOptions, PaperPrior
from core.methods.paper.fista import dykstra_prox, shrink_singular_values
from core.methods.paper.objective import border_count
from core.progress import silent
from core.projection import Angles, Geometry, Simulation, simulate
from core.solver.problem import pose
from core.tensor import circ

PATCH, ATOMS, TAU, DELTA = (4, 3), 4, 0.01, 1.5


@cache
def setting(case):
    """`awkward` has a size that is no whole number of patches, ray weights, a support and an offset."""
    rng = np.random.default_rng(0)
    shape = (7, 5) if case == "awkward" else (8, 6)
    geometry = Geometry(angles=Angles(stop=180, count=5, unit="deg"))
    scan = simulate(gravel()[: 3 * shape[0] : 3, : 3 * shape[1] : 3] / 255, geometry, Simulation(noise=0.02))
    if case == "awkward":
        weights = rng.choice([0, 0.5, 1, 2], scan.sinogram.shape)
        scan = replace(scan, weights=weights, support=rng.random(shape) > 0.15)
    model = (MatrixModel if case == "matrix" else TensorModel)(patch=PATCH, atoms=ATOMS)
    arrays = {"atoms": project(3 * rng.random(model.tensor_shape) ** 2), "contrast": 0.2, "roughness": 0.1}
    return model, arrays, pose(scan).rescaled(1, 0.1 if case == "awkward" else 0)


@cache
def optimum(case, prior):
    model, arrays, problem = setting(case)
    (rows, columns), length = problem.layout.shape, model.tensor_shape[2]
    support = np.ones((rows, columns), bool) if problem.support is None else problem.support
    codes = [[cp.Variable((ATOMS, length), nonneg=True) for _ in range(2)] for _ in range(2)]

    def patch(code):
        unfolded = circ(arrays["atoms"]) @ cp.vec(code, order="F")
        return cp.reshape(unfolded, PATCH, order="C" if case == "matrix" else "F")

    canvas = cp.bmat([[patch(code) for code in row] for row in codes])
    x = cp.multiply(support, canvas[:rows, :columns]) + problem.offset * ~support
    pixels = np.eye(rows * columns).reshape(-1, rows, columns)
    a = np.array([problem.projector.forward(pixel).ravel() for pixel in pixels], float).T
    root = np.sqrt(problem.weigh(np.ones(problem.data.shape))).ravel()
    residual = cp.multiply(root, a @ cp.vec(x, order="C") - problem.data.ravel())
    down = cp.multiply(support[4] & support[3], x[4] - x[3])
    across = cp.multiply(support[:, 3] & support[:, 2], x[:, 3] - x[:, 2])
    c = cp.vstack([*codes[0], *codes[1]])
    objective = cp.sum_squares(residual) / (2 * np.count_nonzero(root))
    objective += DELTA**2 * cp.sum_squares(cp.hstack([down, across])) / (2 * (rows + columns))
    objective += TAU * (cp.sum(c) + (cp.normNuc(c) if prior == "sparse_nuclear" else 0))
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL), x.value


@pytest.mark.parametrize("solver", ["split", "fista"])
@pytest.mark.parametrize("prior", ["sparse", "sparse_nuclear"])
@pytest.mark.parametrize("case", ["tensor", "matrix", "awkward"])
def test_each_solver_reaches_the_optimum(case, prior, solver):
    model, arrays, problem = setting(case)
    stop = {"iterations": 3000, "tolerance": 2e-5 if solver == "split" else 1e-6}
    options = PaperOptions(prior=prior, solver=solver, tau=TAU, delta=DELTA, **stop)
    solution = PaperPrior(model, arrays, options).solve(problem, 1, silent)
    best, image = optimum(case, prior)
    assert solution.report["objective"] == pytest.approx(best, rel=2e-5)
    assert_allclose(solution.image[0], image, atol=2e-3)
    assert solution.report["converged"]


def test_algorithm_2_finds_the_prox_of_both_norms():
    z = np.random.default_rng(0).normal(0.3, 1, (12, 4))
    x = cp.Variable(z.shape, nonneg=True)
    cp.Problem(cp.Minimize(0.4 * (cp.sum(x) + cp.normNuc(x)) + cp.sum_squares(x - z) / 2)).solve(cp.CLARABEL)
    assert_allclose(dykstra_prox(z, 0.4, 1e-6), x.value, atol=1e-3)


def test_singular_values_below_the_threshold_become_zero():
    z = np.random.default_rng(0).normal(size=(12, 4))
    u, s, vt = np.linalg.svd(z, full_matrices=False)
    assert_allclose(shrink_singular_values(z, s[2]), u * (s - s[2]).clip(0) @ vt, atol=1e-12)
    assert not shrink_singular_values(0 * z, 1).any()


def test_the_borders_are_counted_as_the_rows_of_l():
    assert border_count((200, 200), (10, 10)) == 7600
    assert border_count((20, 30), (10, 5)) == 30 * 1 + 20 * 5
