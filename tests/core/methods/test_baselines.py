from dataclasses import replace

import cvxpy
import numpy as np
import pytest

from core.methods import reconstruct
from core.methods.tikhonov import Tikhonov
from core.methods.tv import TotalVariation
from core.quality import relative_error
from tests.core.materials import material, scan, system_matrix

FAN = {"beam": "fan", "source_origin": 9, "source_detector": 15, "detector_spacing": 0.5}


def small_problem(geometry, weighted):
    measured = scan(material("grains", 3, (14, 17)), views=7, noise=0.02, centre=10.3, **geometry)
    weights = np.random.default_rng(0).choice([0, 0.5, 1.5], measured.sinogram.shape)
    weights = weights / weights[weights > 0].mean() if weighted else np.ones_like(weights)
    root = np.sqrt(weights).ravel()
    matrix, data = root[:, None] * system_matrix(measured.layout), root * measured.sinogram.ravel()
    return replace(measured, weights=weights if weighted else None), matrix, data


@pytest.mark.parametrize(
    ("geometry", "weighted", "bounds"), [({}, False, (0.4, 0.7)), (FAN, True, (0, None))]
)
def test_tv_reaches_the_optimum_of_an_independent_solver(geometry, weighted, bounds):
    measured, matrix, data = small_problem(geometry, weighted)
    x = cvxpy.Variable((14, 17))
    down = cvxpy.vstack([cvxpy.diff(x, axis=0), np.zeros((1, 17))])
    right = cvxpy.hstack([cvxpy.diff(x, axis=1), np.zeros((14, 1))])
    variation = cvxpy.sum(cvxpy.norm(cvxpy.vstack([down.flatten("C"), right.flatten("C")]), axis=0))
    cost = cvxpy.sum_squares(matrix @ x.flatten("C") - data) / 2 + 0.05 * variation
    least = cvxpy.Problem(cvxpy.Minimize(cost), [x >= bounds[0], x <= (bounds[1] or 9)]).solve("CLARABEL")
    best = x.value
    method = TotalVariation(weight=0.05, bounds=bounds, tolerance=1e-5, iterations=2000)
    x.value = image = reconstruct(measured, method).image
    assert cost.value == pytest.approx(least, rel=1e-3)
    assert relative_error(image, best) < 3e-3


@pytest.mark.parametrize(("geometry", "weighted"), [({}, False), (FAN, True)])
def test_tikhonov_solves_the_normal_equations(geometry, weighted):
    measured, matrix, data = small_problem(geometry, weighted)
    best = np.linalg.solve(matrix.T @ matrix + 0.3 * np.eye(14 * 17), matrix.T @ data).reshape(14, 17)
    assert relative_error(reconstruct(measured, Tikhonov(weight=0.3)).image, best) < 1e-3


@pytest.mark.parametrize(("method", "slack"), [(TotalVariation, 1.15), (Tikhonov, 1.4)])
@pytest.mark.parametrize("noise", [0.005, 0.05])
def test_the_automatic_weight_is_near_the_best(method, slack, noise):
    truth = material("grains", 1)
    measured = scan(truth, views=24, noise=noise)
    chosen = reconstruct(measured, method())
    others = (reconstruct(measured, method(weight=chosen.method.weight * 2.0**k)) for k in (-3, -1, 1, 3))
    assert relative_error(chosen.image, truth) < slack * min(relative_error(r.image, truth) for r in others)


@pytest.mark.parametrize("method", [TotalVariation, Tikhonov])
def test_sharpness_halves_the_weight(method):
    measured = scan(material("grains", 1, (32, 32)))
    usual, sharp = (reconstruct(measured, method(sharpness=level)).method.weight for level in (0, 1))
    assert sharp == pytest.approx(usual / 2)


def test_negative_attenuation_is_warned_about_until_the_bound_is_lifted():
    truth = material("grains", 1) - 0.55
    bounded, free = (
        reconstruct(scan(truth, views=32), TotalVariation(bounds=(low, None))) for low in (0, None)
    )
    assert "bounds [null, null]" in {each.code: each.message for each in bounded.notices}["misfit_rows"]
    assert not free.warnings
    assert relative_error(free.image, truth) < 0.15


def test_only_a_report_with_no_revision_gets_the_first():
    report = TotalVariation(weight=1).model_dump()
    assert TotalVariation(**report).revision == TotalVariation(weight=1, iterations=9).revision == 2
    del report["revision"]
    assert TotalVariation(**report).revision == 1
