"""Isotropic total variation with bounds: minimises ½‖Ax − b‖² + w Σ|∇x|, by ADMM."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from core.iteration import Resumption, Step, iterate
from core.methods.method import LinkingMethod, RevisedMethod
from core.methods.tv.denoiser import Bounds, Denoiser
from core.methods.weighted import WeightedMethod
from core.progress import Progress, silent
from core.projection import Layout
from core.projection.coverage import arc
from core.solver.consensus import Consensus, State
from core.solver.prior import COLD, Prior, Solution, Start
from core.solver.problem import Problem

# The weight of a denoising step, over the image's contrast. It sets the speed, and not the answer. It starts
# at a factor times the root of TV's own weight, within these limits.
_STEP_FACTOR, _LEAST_STEP, _GREATEST_STEP = 0.25, 0.03, 0.5
_TRIAL_ITERATIONS = 8
# With a third direction in the gradient, the best weight is this much lower.
_LINKED = 0.8
# Across slices, and with views from all sides, iterations can be over-relaxed. The error then stops falling
# up to five times sooner, unless the denoising step is so short that each iteration moves the image little.
_RELAXATION, _LINKED_TOLERANCE, _SHORT_STEP = 1.5, 5, 0.05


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

    def prior(self, problem: Problem) -> tuple[Prior, float]:
        prior = TVPrior(self)
        return prior, prior.usual_weight(problem) / problem.gain

    def work(self, layout: Layout) -> float:
        return super().work(layout) * min(self.iterations, 300 if self.tolerance >= 1e-3 else math.inf) / 300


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

    def solve(self, problem: Problem, strength: float, progress: Progress, start: Start = COLD) -> Solution:
        resumption, denoise = Resumption(start.checkpoint, self.name), self._denoiser(problem, strength)
        state = None if start.image is None else State.at(start.image)
        if saved := resumption.state:
            state = State.from_arrays(saved)
            denoise.field, denoise.step = saved["field"], float(saved["step"])
        solution = self._run(
            problem, strength, (state, denoise), self._options.iterations, progress, resumption
        )
        return replace(solution, state=None)

    def links(self, problem: Problem) -> bool:
        return bool(self._options.across_slices) and problem.layout.slices > 1

    def _denoiser(self, problem: Problem, strength: float) -> Denoiser:
        step = _STEP_FACTOR * math.sqrt(strength * self.usual_weight(problem) / problem.contrast)
        step = min(max(step, _LEAST_STEP), _GREATEST_STEP) if self._options.revision > 1 else _GREATEST_STEP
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
        is_quick = self.links(problem) and arc(problem.layout.angles, math.pi)[1] == math.pi
        is_relaxed = is_quick and self._options.revision > 1
        consensus = Consensus(problem, relaxation=_RELAXATION if is_relaxed else 1.0)
        weight = strength * self.usual_weight(problem)
        given, denoise = start or (None, self._denoiser(problem, strength))
        state, denoise = given or consensus.start(), denoise.with_step_times(1)
        is_warm = state.correction is not None and not (resumption and resumption.done)

        def steps() -> Iterator[Step]:
            nonlocal state, denoise
            for iteration in itertools.count(resumption.done + 1 if resumption else 1):
                state = consensus.advance(
                    state, weight / denoise.step, denoise, is_quick and (is_warm or iteration > 4)
                )
                change = math.hypot(state.moved, state.gap) / problem.contrast
                step = denoise.step / problem.contrast
                leeway: float = _LINKED_TOLERANCE if is_quick else 1
                leeway = min(max(step / _SHORT_STEP, 1), leeway) if is_relaxed else leeway
                # Data that no image fits well keep the two steps apart, and a higher penalty closes the gap.
                is_apart = state.gap > state.moved and step > _LEAST_STEP
                if is_apart and iteration % (2 if is_relaxed else 4) == 0 and 2 < iteration < limit:
                    state, denoise = state.for_penalty_times(1.5), denoise.with_step_times(1 / 1.5)
                own = {"field": denoise.field, "step": denoise.step}
                has_converged = change <= leeway * self._options.tolerance
                yield Step({"change": change}, has_converged, state.arrays() | own)

        history = iterate(steps(), limit, progress, "reconstructing", resumption)
        return Solution(state.image, history.report(), (state, denoise))
