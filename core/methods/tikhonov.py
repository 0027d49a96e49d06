"""Tikhonov regularisation: minimises ½‖Ax − b‖² + ½w‖x‖², by conjugate gradients."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from core.arrays import Array
from core.compute import dot
from core.iteration import Resumption, Step, iterate
from core.methods.weighted import WeightedMethod
from core.progress import Progress, silent
from core.projection import Cone, Projector
from core.solver.prior import COLD, Prior, Solution, Start
from core.solver.problem import Problem, conjugate_gradients

_STEPS_PER_ITERATION = 15
_ITERATIONS = 20
_TOLERANCE = 1e-3
_LEAST_COVERAGE = 0.01


class Tikhonov(WeightedMethod):
    """Least squares with a penalty on the image's norm: smooth, linear and easy to reason about."""

    type: Literal["tikhonov"] = "tikhonov"
    weight: float | None = Field(
        None, ge=1e-30, le=1e30, description="w in ½‖Ax − b‖² + ½w‖x‖²; chosen from the scan by default."
    )

    def prior(self, problem: Problem) -> tuple[Prior, float]:
        return TikhonovPrior(), _usual_weight(problem)


def _usual_weight(problem: Problem) -> float:
    """The Wiener filter's, if the image were white noise of its own contrast."""
    return (problem.noise / problem.contrast) ** 2


def _coverage(problem: Problem) -> Array | np.float32:
    """The share of each voxel's rays that stay on a cone's rows, by which its penalty is lowered.

    With the full penalty, voxels past the detector's ends would stay empty, and their matter would form caps.
    """
    layout = problem.layout
    if not layout.cone:
        return np.float32(1)
    level = replace(
        layout, slices=1, cone=Cone(1, layout.cone.spacing * layout.rows_per_slice()[2], 0.0, 0.0)
    )
    whole = Projector(level).back(np.ones(level.data_shape, np.float32)) * np.float32(
        layout.rows_per_slice()[2]
    )
    seen = problem.projector.back(np.ones_like(problem.data))
    return np.divide(seen, whole, out=np.ones_like(seen), where=whole > 0).clip(_LEAST_COVERAGE, 1)


class TikhonovPrior:
    name = "tikhonov"

    def links(self, problem: Problem) -> bool:
        return False

    def solve_roughly(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        return self._run(problem, strength, start.image if start else None, 1, silent, None)

    def solve(self, problem: Problem, strength: float, progress: Progress, start: Start = COLD) -> Solution:
        resumption = Resumption(start.checkpoint, self.name)
        image = resumption.state.get("image", start.image)
        return self._run(problem, strength, image, _ITERATIONS, progress, resumption)

    def _run(
        self,
        problem: Problem,
        strength: float,
        start: Array | None,
        limit: int,
        progress: Progress,
        resumption: Resumption | None,
    ) -> Solution:
        weight = np.float32(strength * _usual_weight(problem)) * _coverage(problem)
        inside = np.float32(1) if problem.support is None else problem.support
        image = np.zeros(problem.shape, np.float32) if start is None else start

        def steps() -> Iterator[Step]:
            nonlocal image
            while True:
                before = image
                image = conjugate_gradients(
                    lambda x: inside * problem.normal(x) + weight * x,
                    inside * problem.back_data,
                    before,
                    _STEPS_PER_ITERATION,
                    1e-7,
                )
                change = np.sqrt(dot(image - before, image - before) / image.size) / problem.contrast
                yield Step({"change": change}, bool(change <= _TOLERANCE), {"image": image})

        history = iterate(steps(), limit, progress, "reconstructing", resumption)
        return Solution(image, history.report())
