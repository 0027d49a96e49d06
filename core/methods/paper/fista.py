"""The reference solver: accelerated proximal gradients on the codes, from zero, as in the paper.

The paper uses TFOCS. This is FISTA (Beck and Teboulle, 2009), restarted whenever the momentum points uphill
(O'Donoghue and Candès, 2015), with the paper's Algorithm 2 as the proximal step.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import count

import numpy as np
from scipy.sparse import csr_array

from core.arrays import Array
from core.compute import dot, kernel
from core.iteration import Step
from core.learning.paper.coder import Coder
from core.methods.paper.objective import Objective

_POWER_STEPS = 30
_MEASURE_EVERY = 10  # iterations; the objective costs half of one
_DYKSTRA_STEPS = 100


def shrink_entries(matrix: Array, threshold: float) -> Array:
    """The prox of threshold · ‖X‖₁ on X ≥ 0."""
    shrunk = matrix - threshold
    return np.asarray(np.maximum(shrunk, 0, out=shrunk))


def shrink_singular_values(matrix: Array, threshold: float) -> Array:
    """The prox of threshold · ‖X‖_*, through the small Gram matrix of a tall X."""
    squares, vectors = np.linalg.eigh(matrix.T @ matrix)
    singular = np.sqrt(squares.clip(1e-300))
    return np.asarray(matrix @ (vectors * (1 - threshold / singular).clip(0) @ vectors.T))


def dykstra_prox(matrix: Array, threshold: float, tolerance: float = 1e-3) -> Array:
    """Algorithm 2: the prox of threshold · (‖X‖₁ + ‖X‖_*) on X ≥ 0. The names are the paper's."""
    x_plus_p, q = matrix, np.zeros(())
    for _ in range(_DYKSTRA_STEPS):
        y = shrink_singular_values(x_plus_p, threshold)
        x = shrink_entries(y + q, threshold)
        gap = y - x
        if dot(gap, gap) < tolerance**2:
            break
        x_plus_p, q = x_plus_p - gap, q + gap
    return x


class FistaSolver:
    """Codes are dense and in double precision: a step moves them by less than single precision resolves."""

    def __init__(self, objective: Objective, coder: Coder) -> None:
        self._objective, self._atoms = objective, coder.atoms
        self._codes = np.zeros((len(objective.target), len(coder.atoms)))

    def solution(self) -> tuple[Array, csr_array]:
        return self._patches(self._codes), csr_array(self._codes)

    def steps(self, tolerance: float, saved: Mapping[str, Array] | None = None) -> Iterator[Step]:
        objective, step = self._objective, 1 / self._lipschitz()
        threshold = step * objective.code_weight
        ahead, pace = self._codes.copy(), 1.0
        if saved:
            self._codes, ahead = saved["codes"], saved["ahead"]
            pace, value = float(saved["pace"]), float(saved["value"])
        for iteration in count(int(saved["done"]) if saved else 0):
            gradient = step * (objective.hessian(self._patches(ahead)) - objective.target) @ self._atoms.T
            moved = (ahead - gradient).reshape(-1, objective.length)
            prox = dykstra_prox if objective.nuclear else shrink_entries
            before, self._codes = self._codes, prox(moved, threshold).reshape(ahead.shape)
            faster = (1 + math.sqrt(1 + 4 * pace**2)) / 2
            uphill, change = _extrapolate(before, self._codes, ahead, (pace - 1) / faster)
            pace = 1.0 if uphill > 0 else faster
            if iteration % _MEASURE_EVERY == 0 or change <= tolerance:
                value = objective.value(self._patches(self._codes), self._codes)
            state = {"codes": self._codes, "ahead": ahead, "pace": pace, "value": value}
            yield Step({"objective": value, "change": change}, change <= tolerance, state)

    def _patches(self, codes: Array) -> Array:
        return np.asarray(codes.astype(np.float32) @ self._atoms)

    def _lipschitz(self) -> float:
        """A little over the largest curvature in the codes, by power iteration on the far smaller patches."""
        gram = self._atoms.T @ self._atoms
        patches = 1 + np.random.default_rng(0).standard_normal(self._objective.target.shape, np.float32)
        largest = 1.0
        for _ in range(_POWER_STEPS):
            patches = self._objective.hessian(patches / largest) @ gram
            largest = math.sqrt(dot(patches, patches)) or 1.0
        return 1.05 * largest


@kernel
def _extrapolate(before: Array, codes: Array, ahead: Array, momentum: float) -> tuple[float, float]:
    """Set `ahead` past `codes`. Returns how far the last move was uphill, and its relative length."""
    uphill = moved = size = 0.0
    for patch in range(codes.shape[0]):
        for index in range(codes.shape[1]):
            code = codes[patch, index]
            move = code - before[patch, index]
            uphill += (ahead[patch, index] - code) * move
            moved += move * move
            size += code * code
            ahead[patch, index] = code + momentum * move
    return uphill, math.sqrt(moved / max(size, 1e-300))
