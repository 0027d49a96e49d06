"""A mixture's scores, −2 log(weight × density), in the form that `shortlist` computes them from."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import kernel, split
from core.learning.mixture.spectra import AREA
from core.vectors import padded
from core.wide import PAIR, aligned

# So many of a full component's coefficients rule out all but a few components.
_FIRST = 9


class Scorer(NamedTuple):
    """A score has two parts, and the second is never negative.

    The first is linear in products of two coefficients, `first` and `second`, of which number 64 is 1. The
    remainder is the squared length of biases + spectrum[rows] @ matrices, and nothing if there are no `rows`.
    """

    first: Array
    second: Array
    weights: Array  # (component, product)
    rows: Array = np.zeros(0, np.uint64)
    matrices: Array = np.zeros((0, 0, PAIR), np.float32)  # (component, row, output)
    biases: Array = np.zeros((0, PAIR), np.float32)  # (component, output)


def scorer_of(weights: Array, groups: Iterable[tuple[Array, Array, Array]]) -> Scorer:
    """Groups of coefficients are independent.

    Each has its rows, and every component's mean and `whitening` matrix.
    """
    first, second, columns = [], [], []
    constant = -2 * np.log(weights.astype(float))
    for rows, mean, whitener in groups:
        precision = whitener.swapaxes(1, 2) @ whitener
        linear = np.einsum("kij,kj->ki", precision, mean)
        constant += np.einsum("ki,ki->k", linear, mean) - 2 * np.log(_diagonals(whitener)).sum(axis=1)
        i, j = np.triu_indices(len(rows))
        first += [rows[i], rows]
        second += [rows[j], np.full(len(rows), AREA)]
        columns += [precision[:, i, j] * np.where(i == j, 1, 2), -2 * linear]
    matrix = np.ascontiguousarray(np.column_stack([*columns, constant]), np.float32)
    return Scorer(np.concatenate([*first, [AREA]]), np.concatenate([*second, [AREA]]), matrix)


def scorer_in_stages(weights: Array, rows: Array, means: Array, whitener: Array) -> Scorer:
    """For one group, whose `rows` start with the strongest. Only those are in the first part."""
    later = whitener[:, _FIRST:].swapaxes(1, 2)
    weights = weights * _diagonals(whitener)[:, _FIRST:].prod(axis=1)
    scorer = scorer_of(weights, [(rows[:_FIRST], means[:, :_FIRST], whitener[:, :_FIRST, :_FIRST])])
    matrices = np.zeros((*later.shape[:2], padded(later.shape[2], PAIR)), np.float32)
    matrices[..., : later.shape[2]] = later
    biases = -(means[:, None].astype(float) @ matrices)[:, 0]
    return scorer._replace(rows=rows.astype(np.uint64), matrices=aligned(matrices), biases=aligned(biases))


def whitening(covariances: Array, noise: Array) -> Array:
    """The inverse Cholesky factor of each covariance, once the variances `noise` are on its diagonal."""
    matrices = np.array(covariances, float, order="C")
    split(_whiten, len(matrices), matrices, np.array(noise, float), grain=32)
    return matrices


def _diagonals(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)


@kernel
def _whiten(start: int, stop: int, matrices: Array, noise: Array) -> None:
    """Gaussian elimination, which gathers the inverse in the columns that it has cleared.

    LAPACK takes several times as long on matrices so small.
    """
    size = len(noise)
    row = np.empty(size)
    for index in range(start, stop):
        matrix = matrices[index]
        for step in range(size):
            # Only rounding can take a variance below the noise's.
            pivot = max(matrix[step, step], 0.0) + noise[step]
            matrix[step, step] = 1
            for column in range(size):
                row[column] = matrix[step, column]
            for later in range(step + 1, size):
                factor, below = row[later] / pivot, np.uint64(later)
                for column in range(size):
                    matrix[below, column] -= factor * row[column]
                matrix[below, step] = -factor
            scale = 1 / np.sqrt(pivot)
            for column in range(size):
                matrix[step, column] = row[column] * scale if column <= step else 0.0
