"""Isotropic total variation with bounds: minimises ½‖Ax − b‖² + w Σ|∇x|, by ADMM."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from core.iteration import Checkpoint, Resumption, Step, expected_count, iterate
from core.methods.method import LinkingMethod, RevisedMethod, iteration_seconds
from core.methods.tv.denoiser import Bounds, Denoiser
from core.methods.tv.pacing import TIGHTENING, Pacing
from core.methods.tv.scheme import TVScheme
from core.methods.weighted import WeightedMethod
from core.progress import Progress, silent
from core.projection import Layout
from core.projection.coverage import is_all_round
from core.solver.consensus import Consensus, State
from core.solver.prior import Solution, SweepingPrior
from core.solver.problem import Problem
from core.solver.sweeps import Beginning, Scheme

_TRIAL_ITERATIONS = 8
_TRIED = 45  # about so many iterations in all the trials of a search
# The denoiser's time for a voxel, and how many iterations the longer first ones and the last check add.
_VOXEL_SECONDS, _EXTRA = 1e-8, 8
# With a third direction in the gradient, the best weight is this much lower.
_LINKED = 0.8


class TotalVariation(RevisedMethod, LinkingMethod, WeightedMethod):
    """Total variation: flat regions with sharp edges. It assumes no material."""

    type: Literal["tv"] = "tv"
    weight: float | None = Field(
        None, ge=1e-30, le=1e30, description="w in ½‖Ax − b‖² + w Σ|∇x|; chosen from the scan by default."
    )
    bounds: Bounds = Field((0, None), description="The least and greatest attenuation; null for no bound.")
    iterations: int = Field(300, ge=1, le=100_000, description="The most iterations.")
    tolerance: float = Field(
        1e-3,
        ge=0,
        le=1,
        description="Stop when an iteration changes the image by this share of its contrast; "
        "by up to five times that across slices, where iterations make more headway.",
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        low, high = self.bounds
        if low is not None and high is not None and low >= high:
            raise ValueError("bounds are [least, greatest]; give the smaller first")
        return self

    def prior(self, problem: Problem) -> tuple[SweepingPrior, float]:
        prior = TVPrior(self)
        return prior, prior.usual_weight(problem) / problem.gain

    def work(self, layout: Layout) -> float:
        data_steps = 1 if self.pacing(layout).quick else 2
        return (self.usual_sweeps(layout) + _EXTRA) * iteration_seconds(layout, data_steps, _VOXEL_SECONDS)

    def choosing_work(self, sample: Layout) -> float:
        tried = self.model_copy(update={"iterations": _TRIED, "tolerance": 0.0})
        return 0.0 if self.weight else tried.work(sample)

    def sweep_work(self, layout: Layout) -> float:
        # The denoiser's field is passed on too.
        return super().sweep_work(layout) + 3 * _VOXEL_SECONDS * math.prod(layout.volume_shape)

    def usual_sweeps(self, layout: Layout) -> int:
        return min(expected_count([], self.tolerance, self.pacing(layout).usual_iterations), self.iterations)

    def pacing(self, layout: Layout) -> Pacing:
        return Pacing(bool(self.across_slices) and layout.slices > 1 and is_all_round(layout), self.revision)


class TVPrior:
    name = "tv"

    def __init__(self, options: TotalVariation) -> None:
        self._options = options

    def usual_weight(self, problem: Problem) -> float:
        """A power law fitted to the best weights over textures, noise levels and numbers of views."""
        noise, factor = problem.noise / problem.contrast, _LINKED if self.links(problem) else 1
        return float(1.8 * factor * problem.contrast * noise**1.4 * (problem.layout.views / 25) ** 0.3)

    def solve_roughly(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        state = start.state or (State.at(start.image), self._denoiser(problem, strength)) if start else None
        return self._run(problem, strength, state, _TRIAL_ITERATIONS, silent)

    def solve(
        self, problem: Problem, strength: float, progress: Progress, checkpoint: Checkpoint | None = None
    ) -> Solution:
        resumption, denoise, state = (
            Resumption(checkpoint, self.name),
            self._denoiser(problem, strength),
            None,
        )
        if saved := resumption.state:
            state = State.from_arrays(saved)
            denoise.field, denoise.step = saved["field"], float(saved["step"])
        solution = self._run(
            problem, strength, (state, denoise), self._options.iterations, progress, resumption
        )
        return replace(solution, state=None)

    def scheme(self, problem: Problem, strength: float, beginning: Beginning) -> Scheme:
        options, weight = self._options, strength * self.usual_weight(problem) / problem.contrast
        pacing = self._options.pacing(problem.layout)
        return TVScheme(
            weight, options.bounds, self.links(problem), pacing, options.iterations, options.tolerance
        )

    def links(self, problem: Problem) -> bool:
        return bool(self._options.across_slices) and problem.layout.slices > 1

    def _denoiser(self, problem: Problem, strength: float) -> Denoiser:
        step = self._options.pacing(problem.layout).first_step(
            strength * self.usual_weight(problem) / problem.contrast
        )
        return Denoiser(problem, self._options.bounds, step * problem.contrast, self.links(problem))

    def _run(
        self,
        problem: Problem,
        strength: float,
        start: tuple[State | None, Denoiser] | None,
        limit: int,
        progress: Progress,
        resumption: Resumption | None = None,
    ) -> Solution:
        pacing = self._options.pacing(problem.layout)
        # A cone's last slices, which few rays graze, drift on long after the rest has converged.
        judged = problem.well_seen if pacing.revision > 1 else slice(None)
        consensus = Consensus(problem, relaxation=pacing.relaxation, judged=judged)
        weight = strength * self.usual_weight(problem)
        given, denoise = start or (None, self._denoiser(problem, strength))
        state, denoise = given or consensus.start(), denoise.with_step_times(1)
        is_warm = state.correction is not None and not (resumption and resumption.done)
        changes = resumption.past("change") if resumption else []

        def steps() -> Iterator[Step]:
            nonlocal state, denoise
            for iteration in itertools.count(resumption.done + 1 if resumption else 1):
                is_steady = pacing.quick and (is_warm or iteration > 4)
                state = consensus.advance(state, weight / denoise.step, denoise, is_steady)
                changes.append(math.hypot(state.moved, state.gap) / problem.contrast)
                step = denoise.step / problem.contrast
                goal = pacing.leeway(step) * self._options.tolerance
                if pacing.tightens(iteration, step, state.gap > state.moved) and iteration < limit:
                    state, denoise = (
                        state.for_penalty_times(TIGHTENING),
                        denoise.with_step_times(1 / TIGHTENING),
                    )
                own = state.arrays() | {"field": denoise.field, "step": denoise.step}
                expected = expected_count(changes, goal, pacing.usual_iterations)
                yield Step({"change": changes[-1]}, changes[-1] <= goal, own, expected)

        history = iterate(steps(), limit, progress, "reconstructing", resumption)
        return Solution(state.image, history.report(), (state, denoise))
