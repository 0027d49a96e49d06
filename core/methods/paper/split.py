"""The fast solver: ADMM on the split x = tile(D * C).

The step in x is a few conjugate gradients on the data and border terms. The step in C codes each patch
exactly, from its last code. The nuclear norm rides on that coder, because

    ‖C‖_* = min over W ≻ 0 of ½ tr(C W⁻¹ Cᵀ) + ½ tr W,   reached at W = (CᵀC)^½,

and W is only r × r: each iteration adds that quadratic term, with W from the codes before.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from core.arrays import Array
from core.compute import dot
from core.iteration import Step
from core.learning.paper.coder import Coded, Coder
from core.methods.paper.objective import Objective, tube_gram
from core.solver.problem import conjugate_gradients

_RELAXATION = 1.7
_PLAIN_STEPS = 2  # over-relaxing these would only echo the large first correction
_CG_STEPS = 20
_CG_REDUCTION = 0.1
_CODER_WEIGHT = 5.0
_ROUNDS = 1
# Singular values are held above this share of the largest, so that a direction at zero can come back.
_SMALLEST_SINGULAR_VALUE = 1e-5


@dataclass(frozen=True, eq=False)
class SplitState:
    """`patches` is D * the codes, `free` is its twin that fits the data, and `multiplier` ties the two."""

    coded: Coded | None
    patches: Array
    free: Array
    multiplier: Array

    def arrays(self) -> dict[str, Any]:
        assert self.coded
        codes = self.coded.codes
        sparse = {
            "values": codes.data,
            "indices": codes.indices,
            "starts": codes.indptr,
            "shape": codes.shape,
        }
        dense = {"patches": self.patches, "free": self.free, "multiplier": self.multiplier}
        return {**sparse, **dense, "residuals": self.coded.residuals}


class SplitSolver:
    """Starts from a flat image, or from the state of a solver of the same problem with other weights."""

    def __init__(self, objective: Objective, coder: Coder, start: SplitState | None = None) -> None:
        self._objective, self._coder = objective, coder
        flat = np.full(objective.target.shape, objective.problem.level, np.float32)
        self.state = start or SplitState(None, flat, flat, 0 * flat)
        self._rho = max(objective.code_weight / _CODER_WEIGHT, 0.1 * objective.problem.layout.views)

    def solution(self) -> tuple[Array, csr_array]:
        assert self.state.coded, "there is a solution after the first step"
        return self.state.patches, self.state.coded.codes

    def steps(self, tolerance: float, saved: Mapping[str, Array] | None = None) -> Iterator[Step]:
        if saved:
            codes = csr_array((saved["values"], saved["indices"], saved["starts"]), saved["shape"].tolist())
            self.state = SplitState(
                Coded(codes, saved["residuals"]), saved["patches"], saved["free"], saved["multiplier"]
            )
        # Changes are relative to at least the flat image, so that a solution of zero can be reached.
        least = max(self._objective.problem.level**2, 1e-12) * self.state.patches.size
        for iteration in count(int(saved["done"]) if saved else 0):
            before = self.state.patches
            state = self.state = self._advance(self.state, 1.0 if iteration < _PLAIN_STEPS else _RELAXATION)
            moved, gap = state.patches - before, state.patches - state.free
            size = max(dot(state.patches, state.patches), least)
            change = np.sqrt(max(dot(moved, moved), dot(gap, gap)) / size)
            objective = self._objective.value(*self.solution())
            yield Step({"objective": objective, "change": change}, bool(change <= tolerance), state.arrays())

    def _advance(self, state: SplitState, relaxation: float) -> SplitState:
        objective, rho = self._objective, self._rho

        def curvature(patches: Array) -> Array:
            return objective.hessian(patches) + rho * patches

        slope = objective.target + rho * state.patches - state.multiplier - curvature(state.free)
        free = state.free + conjugate_gradients(curvature, slope, 0 * slope, _CG_STEPS, _CG_REDUCTION)
        wanted = relaxation * free + (1 - relaxation) * state.patches + state.multiplier / rho
        weight = objective.code_weight / rho
        coupling = None
        if objective.nuclear and state.coded:
            coupling = weight * _inverse_root(state.coded.codes, objective.length)
        coded = self._coder.code(wanted, weight, start=state.coded, coupling=coupling, rounds=_ROUNDS)
        return SplitState(coded, wanted - coded.residuals, free, rho * coded.residuals)


def _inverse_root(codes: csr_array, length: int) -> Array:
    """W⁻¹ = (CᵀC)^-½; zero while there are no codes to take it from."""
    squares, vectors = np.linalg.eigh(tube_gram(codes, length))
    if squares[-1] <= 1e-30:
        return np.zeros((length, length))
    return np.asarray(vectors / np.sqrt(squares.clip(_SMALLEST_SINGULAR_VALUE**2 * squares[-1])) @ vectors.T)
