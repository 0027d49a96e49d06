"""Isotropic total variation with bounds: minimises ½‖Ax − b‖² + w Σ|∇x|, by ADMM."""

import copy
import itertools
import math
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from core.arrays import Array
from core.compute import kernel, split
from core.iteration import Step, iterate
from core.methods.weighted import WeightedMethod
from core.progress import Progress, silent
from core.solver.consensus import Consensus
from core.solver.prior import Prior, Solution
from core.solver.problem import Problem

# The weight of a denoising step, over the image's contrast. It sets the speed, and not the answer.
_FIRST_STEP, _LAST_STEP = 0.5, 0.03
_DUAL_STEPS = 8
_DRAFT_ITERATIONS = 8

Bounds = tuple[float | None, float | None]


class TotalVariation(WeightedMethod):
    """Total variation: the best that can be done without training images."""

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
        description="Stop when an iteration changes the image by this share of its contrast.",
    )

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        low, high = self.bounds
        if low is not None and high is not None and low >= high:
            raise ValueError("bounds are [least, greatest]; give the smaller first")
        return self

    def prior(self, problem: Problem) -> tuple[Prior, float]:
        return TVPrior(self), usual_weight(problem) / problem.gain


def usual_weight(problem: Problem) -> float:
    """A power law fitted to the best weights over textures, noise levels and numbers of views."""
    noise = problem.noise / problem.contrast
    return float(1.8 * problem.contrast * noise**1.4 * (problem.layout.views / 25) ** 0.3)


class TVPrior:
    def __init__(self, options: TotalVariation) -> None:
        self._options = options

    def draft(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        return self._run(problem, strength, start, _DRAFT_ITERATIONS, silent)

    def solve(self, problem: Problem, strength: float, progress: Progress) -> Solution:
        return self._run(problem, strength, None, self._options.iterations, progress)

    def _run(
        self, problem: Problem, strength: float, start: Solution | None, limit: int, progress: Progress
    ) -> Solution:
        consensus, weight = Consensus(problem), strength * usual_weight(problem)
        state, denoise = (
            start.state if start else (consensus.start(), _Denoiser(problem, self._options.bounds))
        )
        denoise = denoise.with_step_times(1)

        def steps() -> Iterator[Step]:
            nonlocal state, denoise
            for iteration in itertools.count(1):
                state = consensus.advance(state, weight / denoise.step, denoise)
                change = math.hypot(state.moved, state.gap) / problem.contrast
                yield Step({"change": change}, change <= self._options.tolerance)
                # Data that no image fits well keep the two steps apart, and a higher penalty closes the gap.
                if (
                    iteration % 4 == 0
                    and state.gap > state.moved
                    and denoise.step > _LAST_STEP * problem.contrast
                ):
                    state, denoise = state.for_penalty_times(1.5), denoise.with_step_times(1 / 1.5)

        history = iterate(steps(), limit, progress, "reconstructing")
        return Solution(state.image, history.report(), (state, denoise))


class _Denoiser:
    """Approaches the least ½‖x − v‖² + step Σ|∇x| within the bounds (Beck and Teboulle, 2009).

    `field` is the dual variable. Each call goes on from the last one's, so a few steps are enough.
    """

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        rows, columns = problem.shape
        self.field: Array = np.zeros((2, rows + 1, columns + 1), np.float32)
        self.step, self._problem = _FIRST_STEP * problem.contrast, problem
        self._low, self._high = (
            np.float32(
                np.clip(missing if bound is None else problem.gain * bound + problem.offset, -1e9, 1e9)
            )
            for bound, missing in zip(bounds, (-math.inf, math.inf), strict=True)
        )

    def with_step_times(self, factor: float) -> "_Denoiser":
        """A copy, which shares nothing that changes."""
        other = copy.copy(self)
        other.step, other.field = self.step * factor, self.field * np.float32(factor)
        return other

    def __call__(self, noisy: Array) -> Array:
        image, ahead = np.empty_like(noisy), self.field.copy()
        grain = max(1, 100_000 // image.shape[1])

        def clean(field: Array) -> Array:
            split(_add_divergence, len(image), noisy, field, self._low, self._high, image, grain=grain)
            return self._problem.confine(image)

        for count in range(_DUAL_STEPS):
            momentum = np.float32(count / (count + 3))
            split(
                _ascend,
                len(image),
                clean(ahead),
                np.float32(self.step),
                momentum,
                self.field,
                ahead,
                grain=grain,
            )
        return clean(self.field)


@kernel
def _add_divergence(
    start: int, stop: int, noisy: Array, field: Array, low: float, high: float, image: Array
) -> None:
    """The field has a row and a column of zeros before those of the image."""
    for row in range(start, stop):
        above, down, before, right = (
            field[0, row, 1:],
            field[0, row + 1, 1:],
            field[1, row + 1],
            field[1, row + 1, 1:],
        )
        source, target = noisy[row], image[row]
        for column in range(len(target)):
            value = source[column] + down[column] - above[column] + right[column] - before[column]
            value = low if value < low else value
            target[column] = high if value > high else value


@kernel
def _ascend(
    start: int, stop: int, image: Array, radius: float, momentum: float, field: Array, ahead: Array
) -> None:
    """One projected gradient step from `ahead` to the new `field`, and from there to the new `ahead`."""
    columns = image.shape[1]
    down, right = np.empty(columns, np.float32), np.zeros(columns, np.float32)
    for row in range(start, stop):
        here, below, beside = image[row], image[min(row + 1, len(image) - 1)], image[row, 1:]
        ahead_down, ahead_right = ahead[0, row + 1, 1:], ahead[1, row + 1, 1:]
        for column in range(columns - 1):
            right[column] = ahead_right[column] + np.float32(0.125) * (beside[column] - here[column])
        for column in range(columns):
            vertical = ahead_down[column] + np.float32(0.125) * (below[column] - here[column])
            length = np.sqrt(vertical * vertical + right[column] * right[column])
            shrink = radius / (length if length > radius else radius)
            down[column], right[column] = vertical * shrink, right[column] * shrink
        for axis, new in enumerate((down, right)):
            old, leading = field[axis, row + 1, 1:], ahead[axis, row + 1, 1:]
            for column in range(columns):
                leading[column] = new[column] + momentum * (new[column] - old[column])
                old[column] = new[column]
