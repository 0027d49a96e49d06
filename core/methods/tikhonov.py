"""Tikhonov regularisation: minimises ½‖Ax − b‖² + ½w‖x‖², by conjugate gradients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from core.arrays import Array
from core.compute import dot
from core.iteration import Checkpoint, History, Resumption, Step, expected_count, iterate
from core.methods.weighted import WeightedMethod
from core.options import Report
from core.progress import Progress, silent
from core.projection import Cone, Projector
from core.solver.consensus import SAFE_STEP
from core.solver.prior import Solution, SweepingPrior
from core.solver.problem import Problem, conjugate_gradients
from core.solver.sweeps import Beginning, Scheme

_STEPS_PER_ITERATION = 15
_ITERATIONS = 20
_TOLERANCE = 1e-3
_LEAST_COVERAGE = 0.01
_USUAL_SWEEPS, _MOST_SWEEPS = 40, 100


class Tikhonov(WeightedMethod):
    """Least squares with a penalty on the image's norm: smooth, linear and easy to reason about."""

    type: Literal["tikhonov"] = "tikhonov"
    weight: float | None = Field(
        None, ge=1e-30, le=1e30, description="w in ½‖Ax − b‖² + ½w‖x‖²; chosen from the scan by default."
    )

    def prior(self, problem: Problem) -> tuple[SweepingPrior, float]:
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


@dataclass(frozen=True)
class _Scheme:
    """In sweeps, the penalty on the norm is a denoiser that only shrinks the image."""

    weight: float
    coloured: bool = False
    relaxation: float = 1.0
    longest_step: float = SAFE_STEP
    averaged: int = 1
    restoring: None = None

    def penalty(self, turn: int, before: float, is_apart: bool) -> float:
        return self.weight

    def count(self, changes: Sequence[float], penalty: float) -> int:
        return min(expected_count(changes, _TOLERANCE, _USUAL_SWEEPS) + 1, _MOST_SWEEPS)

    def report(self, changes: Sequence[float], penalty: float) -> Report:
        return History.of(changes, _TOLERANCE).report()

    def denoise(
        self, slab: Problem, noisy: Array, turn: int, penalty: float, kept: Array | None
    ) -> tuple[Array, Array]:
        coverage = np.broadcast_to(_coverage(slab), slab.shape) if kept is None else kept
        return noisy / (1 + coverage), coverage


class TikhonovPrior:
    name = "tikhonov"

    def links(self, problem: Problem) -> bool:
        return False

    def solve_roughly(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        return self._run(problem, strength, start.image if start else None, 1, silent, None)

    def solve(
        self, problem: Problem, strength: float, progress: Progress, checkpoint: Checkpoint | None = None
    ) -> Solution:
        resumption = Resumption(checkpoint, self.name)
        return self._run(problem, strength, resumption.state.get("image"), _ITERATIONS, progress, resumption)

    def scheme(self, problem: Problem, strength: float, beginning: Beginning) -> Scheme:
        return _Scheme(strength * _usual_weight(problem))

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
