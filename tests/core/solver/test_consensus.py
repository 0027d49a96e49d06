"""The data step and the ADMM loop, against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest

from core.quality import relative_error
from core.solver.consensus import Consensus, DataStep
from core.solver.problem import pose
from tests.core import volumes


@pytest.fixture(params=["parallel", "cone", "weighted"])
def problem(request):
    rng = np.random.default_rng(0)
    scan = volumes.scan(rng.random((3, 8, 8)), 6, volumes.CONE if request.param == "cone" else None)
    if request.param == "weighted":
        scan = replace(scan, weights=rng.choice([0, 0.5, 2], scan.sinogram.shape).astype(np.float32))
    return pose(scan)


def regularised(problem, centre, penalty):
    """The least ½‖Ax − b‖² + ½ penalty ‖x − centre‖²."""
    units = np.eye(centre.size, dtype=np.float32).reshape(-1, *problem.shape)
    normal = np.array([problem.normal(unit).ravel() for unit in units], float)
    target = (problem.back_data + penalty * centre).ravel()
    return np.linalg.solve(normal + penalty * np.eye(centre.size), target).reshape(centre.shape)


def test_the_data_step_solves_its_least_squares(problem):
    centre, step = np.random.default_rng(1).random(problem.shape, np.float32), DataStep(problem)
    image = centre + step(centre, 2.0, step.rest(), 30).shift
    assert relative_error(image, regularised(problem, centre, 2.0)) < 1e-3


@pytest.mark.parametrize(("relaxation", "steady"), [(1.0, False), (1.5, True)])
def test_a_shrinking_denoiser_gives_tikhonovs_image(problem, relaxation, steady):
    consensus, weight, penalty = Consensus(problem, relaxation=relaxation), 1.0, 3.0
    state = consensus.start()
    for _ in range(150):
        state = consensus.advance(state, penalty, lambda image: image / (1 + weight / penalty), steady)
    assert relative_error(state.image, regularised(problem, np.zeros(problem.shape), weight)) < 1e-3
