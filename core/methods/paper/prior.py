"""A tensor or matrix dictionary as a prior, with τ and δ set from the noise and the training images."""

import math
from collections.abc import Mapping

import numpy as np

from core.arrays import Array
from core.iteration import Checkpoint, Resumption, iterate
from core.learning.paper import PaperModel
from core.learning.paper.coder import Coder
from core.methods.paper.fista import FistaSolver
from core.methods.paper.objective import Objective, border_count
from core.methods.paper.options import PaperOptions
from core.methods.paper.split import SplitSolver
from core.progress import Progress, portion, silent
from core.quality.sparsity import compressibility, density
from core.solver.prior import Solution
from core.solver.problem import Problem

_ITERATIONS = {"split": 200, "fista": 20_000}
_TOLERANCE = {"split": 1e-3, "fista": 1e-7}
_TRIAL_ITERATIONS = 12
_TRIAL_TOLERANCE = 5e-3
# Fitted to the weights with the least error on the images and scenarios of benchmarks/suite.py.
_CODE_WEIGHT = {"sparse": 2.8, "sparse_nuclear": 2.0}
_BORDER_WEIGHT = 0.35


class PaperPrior:
    """A `Prior` for problems on the training images' grey scale. `arrays` are what `model` learned."""

    def __init__(
        self, model: PaperModel, arrays: Mapping[str, Array], options: PaperOptions, name: str = "paper"
    ) -> None:
        self.name, self._patch, self._options = name, model.patch, options
        self._coder = Coder(arrays["atoms"])
        self._contrast, self._roughness = (
            max(float(arrays[name]), 1e-3) for name in ("contrast", "roughness")
        )

    @property
    def uses_strength(self) -> bool:
        """False when τ and δ are both given, so that there is nothing to search for."""
        return self._options.tau is None or self._options.delta is None

    def links(self, problem: Problem) -> bool:
        return False

    def solve_roughly(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        """Try a slab's slices one by one, so that a dictionary can compete with linked priors."""
        images, states = [], []
        for index in range(problem.layout.slices):
            objective = self.objective(problem.slice_at(index), strength)
            solver = SplitSolver(objective, self._coder, start.state[index] if start else None)
            iterate(solver.steps(_TRIAL_TOLERANCE), _TRIAL_ITERATIONS, silent, "reconstructing")
            images.append(objective.image(solver.state.patches))
            states.append(solver.state)
        return Solution(np.concatenate(images), state=states)

    def solve(
        self, problem: Problem, strength: float, progress: Progress, checkpoint: Checkpoint | None = None
    ) -> Solution:
        """The report is that of the middle slice."""
        count = problem.layout.slices
        solutions = [
            self._solve_slice(
                problem.slice_at(index),
                strength,
                portion(progress, index / count, (index + 1) / count),
                Resumption(checkpoint if count == 1 else None, self._options.solver),
            )
            for index in range(count)
        ]
        return Solution(np.concatenate([each.image for each in solutions]), solutions[count // 2].report)

    def _solve_slice(
        self, problem: Problem, strength: float, progress: Progress, resumption: Resumption
    ) -> Solution:
        options, objective = self._options, self.objective(problem, strength)
        solver = (SplitSolver if options.solver == "split" else FistaSolver)(objective, self._coder)
        tolerance = _TOLERANCE[options.solver] if options.tolerance is None else options.tolerance
        limit = options.iterations or _ITERATIONS[options.solver]
        history = iterate(
            solver.steps(tolerance, resumption.state), limit, progress, "reconstructing", resumption
        )
        patches, codes = solver.solution()
        report = {
            "prior": options.prior,
            "solver": options.solver,
            "tau": objective.tau,
            "delta": objective.delta,
            "objective": objective.value(patches, codes),
            "density": density(codes),
            "compressibility": compressibility(codes),
            **history.report(),
        }
        return Solution(objective.image(patches), report)

    def objective(self, problem: Problem, strength: float) -> Objective:
        """The problem with its weights: those that the user gave, or else `strength` times a first guess."""
        tau, delta, rays = self._options.tau, self._options.delta, max(1, problem.rays)
        if tau is None:
            # The noise in an atom's correlation with the data, raised further when it rivals the contrast.
            atom_noise = problem.noise * math.sqrt(problem.layout.views * math.prod(self._patch))
            factor = _CODE_WEIGHT[self._options.prior] * math.sqrt(problem.noise / self._contrast)
            tau = strength * factor * atom_noise / rays
        if delta is None:
            border_weight = strength * _BORDER_WEIGHT * (problem.noise / self._roughness) ** 2
            delta = math.sqrt(border_weight * border_count(problem.layout.shape, self._patch) / rays)
        nuclear = self._options.prior == "sparse_nuclear"
        return Objective(problem, self._patch, self._coder.length, tau, delta, nuclear)
