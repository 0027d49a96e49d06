"""Finding each patch's likely components, without scoring it in full against all of them.

A full component's score is that of a patch's few strongest coefficients, plus a square that the next ones
add. So the first part alone rules out most components, and the rest is computed only where it can matter.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel
from core.learning.mixture import Gaussians
from core.learning.mixture.spectra import BLOCK, Scorer, scorer_of
from core.vectors import LANES, at_most, load, lowest_bit, repeated, summed

_FIRST, _NEXT = 12, 3 * LANES


class Remainder(NamedTuple):
    """What a score lacks is the squared length of biases + spectrum[rows] @ matrices."""

    rows: Array
    matrices: Array  # (component, row, output)
    biases: Array  # (component, output)


NO_REMAINDER = Remainder(
    np.zeros(0, np.uint64), np.zeros((0, 0, _NEXT), np.float32), np.zeros((0, _NEXT), np.float32)
)


def two_stages(model: Gaussians, noise: Array) -> tuple[Scorer, Remainder]:
    """`noise` is the variance of each coefficient's."""
    rows = model.strongest(_FIRST + _NEXT)
    means = model.means[:, rows]
    covariances = model.covariances[:, rows[:, None], rows] + np.diag(noise[rows].astype(float))
    roots = np.linalg.cholesky(covariances)
    whitening = np.linalg.inv(roots)[:, _FIRST:].swapaxes(1, 2)
    spreads = np.diagonal(roots, axis1=1, axis2=2)[:, _FIRST:] / np.sqrt(noise[rows[_FIRST:]])
    first = (rows[:_FIRST], means[:, :_FIRST], covariances[:, :_FIRST, :_FIRST])
    parts = (
        np.ascontiguousarray(part, np.float32) for part in (whitening, -(means[:, None] @ whitening)[:, 0])
    )
    return scorer_of(model.weights / spreads.prod(axis=1), [first]), Remainder(rows.astype(np.uint64), *parts)


@inlined
def within_limits(scores: Array, component: int, limits: Array, patches: Array) -> int:
    """List the block's `patches` whose score is at most their limit, and count them. They are few."""
    count = 0
    for first in range(0, BLOCK, 64):
        bits = 0
        for at in range(0, 64, LANES):
            bits |= at_most(load(scores, component * BLOCK + first + at), load(limits, first + at)) << at
        while bits:
            patches[count] = first + lowest_bit(bits)
            bits &= bits - 1
            count += 1
    return count


@inlined
def _lacking(remainder: Remainder, component: int, values: Array, patch: int) -> float:
    matrices, biases, at = remainder.matrices, remainder.biases, component * _NEXT
    a, b, c = load(biases, at), load(biases, at + LANES), load(biases, at + 2 * LANES)
    d = e = f = repeated(0)  # a second chain of sums keeps the processor busy
    for row in range(0, _FIRST + _NEXT, 2):
        at = (component * (_FIRST + _NEXT) + row) * _NEXT
        one, two = repeated(values[np.uint64(patch), row]), repeated(values[np.uint64(patch), row + 1])
        a, d = a + one * load(matrices, at), d + two * load(matrices, at + _NEXT)
        b, e = b + one * load(matrices, at + LANES), e + two * load(matrices, at + _NEXT + LANES)
        c, f = c + one * load(matrices, at + 2 * LANES), f + two * load(matrices, at + _NEXT + 2 * LANES)
    a, b, c = a + d, b + e, c + f
    return summed(a * a + b * b + c * c)  # type: ignore[no-any-return]


@kernel
def complete_scores(spectra: Array, remainder: Remainder, margin: float, scores: Array, least: Array) -> None:
    """Complete every score that can end within `margin` of the patch's `least`, and that too."""
    values, patches = np.empty((len(spectra), _FIRST + _NEXT), np.float32), np.empty(BLOCK, np.int64)
    for patch in range(len(spectra)):
        for place, row in enumerate(remainder.rows):
            values[patch, place] = spectra[patch, row]
    limits = np.full(BLOCK, -np.inf, np.float32)
    for component in range(len(scores)):
        for index in range(within_limits(scores, component, least, patches)):
            patch = patches[index]
            limits[patch] = least[patch] + _lacking(remainder, component, values, patch) + margin
    least[: len(spectra)] = np.inf
    for component in range(len(scores)):
        for index in range(within_limits(scores, component, limits, patches)):
            patch = patches[index]
            scores[component, patch] += _lacking(remainder, component, values, patch)
            least[patch] = min(least[patch], scores[component, patch])
