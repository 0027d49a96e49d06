"""Each method at its best. As in the paper, weights are tuned against the truth, which no user has."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np
from pydantic import TypeAdapter

from benchmarks.suite import Scenario, training
from core.arrays import Array
from core.learning import Dictionary, learn
from core.learning.paper import MatrixModel, PaperModel, TensorModel
from core.methods import Method, reconstruct
from core.methods.paper import PaperOptions, PaperPrior
from core.options import Report
from core.progress import silent
from core.projection import Scan
from core.quality import relative_error, ssim
from core.solver.prior import Solution
from core.solver.problem import Problem, pose

# The paper's names for its three methods.
FORMULATIONS: dict[str, tuple[PaperModel, Literal["sparse", "sparse_nuclear"]]] = {
    "Matrix": (MatrixModel(), "sparse"),
    "Tensor-1": (TensorModel(), "sparse"),
    "Tensor-2": (TensorModel(), "sparse_nuclear"),
}


@cache
def dictionary(material: str, model: PaperModel) -> Dictionary:
    return learn(training(material), model).dictionary


@dataclass(frozen=True, eq=False)
class Result:
    image: Array
    measures: Report


class Case:
    """A scan of `truth`, an image of one of the suite's materials."""

    def __init__(self, material: str, truth: Array, scenario: Scenario, rays: int | None = None) -> None:
        self.material, self.truth = material, truth
        self.scan: Scan = scenario.scan(truth, rays)

    def run(self, **options: object) -> Result:
        """Any of the product's methods. It knows the material's tensor dictionary as "tensor"."""
        method: Method = TypeAdapter(Method).validate_python(options)
        known = {name: dictionary(self.material, TensorModel()) for name in method.dictionary_names()}
        result = reconstruct(self.scan, method, known)
        return self._scored(result.image, result.report)

    def tuned_baseline(self, guess: float, **options: object) -> Result:
        best = _least(lambda weight: self.run(**options, weight=weight).measures["error"], guess)
        return self.run(**options, weight=best)

    def posed(self, formulation: str, **options: object) -> tuple[PaperPrior, Problem]:
        """The prior, and the problem on its grey scale, which the paper takes as known."""
        model, prior = FORMULATIONS[formulation]
        learned = dictionary(self.material, model)
        settings = PaperOptions.model_validate({"prior": prior, **options})
        return PaperPrior(model, learned.arrays, settings), pose(self.scan).rescaled(
            1 / learned.training.unit, 0
        )

    def tuned(self, formulation: str) -> Result:
        """τ and δ² are scaled together, by the factor that gives the best trial reconstruction."""
        prior, problem = self.posed(formulation)
        latest: Solution | None = None

        def error(strength: float) -> float:
            nonlocal latest
            latest = prior.solve_roughly(problem, strength, latest)
            return relative_error(problem.in_scan_units(latest.image)[0], self.truth)

        solution = prior.solve(problem, _least(error, 1.0), silent)
        return self._scored(problem.in_scan_units(solution.image)[0], solution.report)

    def _scored(self, image: Array, report: Report) -> Result:
        measures = {
            **{name: report.get(name) for name in ("iterations", "density", "compressibility", "seconds")},
            "error": relative_error(image, self.truth),
            "ssim": ssim(image, self.truth),
            "detail": _detail(image, self.truth),
        }
        return Result(image, measures)


def _detail(image: Array, truth: Array) -> float:
    """How well texture is kept: the correlation of the steps between neighbouring pixels with the truth's."""
    steps = [np.concatenate([np.diff(x, axis=axis).ravel() for axis in (0, 1)]) for x in (image, truth)]
    return float(np.corrcoef(steps)[0, 1])


def _least(error: Callable[[float], float], guess: float, factor: float = 2.0) -> float:
    """Walk downhill by `factor`, then take the vertex of the parabola through the last three points."""
    at = cache(lambda step: error(guess * factor**step))
    step = 0
    for _ in range(12):
        if at(step) > at(step - 1):
            step -= 1
        elif at(step) > at(step + 1):
            step += 1
        else:
            bend = at(step - 1) - 2 * at(step) + at(step + 1)
            return guess * math.pow(factor, step + (at(step - 1) - at(step + 1)) / (2 * bend or 1))
    return guess * factor**step
