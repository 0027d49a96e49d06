"""A mixture's components. Each is a Gaussian whose covariance is the t-SVD of its patches under the DCT."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Array
from core.compute import each, kernel, split
from core.learning.mixture.scorer import Scorer, scorer_of, whitening
from core.learning.mixture.shortlist import grouped, shortlist
from core.learning.mixture.spectra import AREA, SIDE
from core.vectors import WIDE, load_wide, repeated_wide, store
from core.wide import scratch

# A component's covariance is drawn towards the pooled one, as if by so many more patches.
_POOLED_PATCHES = 2.0
_PATCHES_PER_TASK = 2048


@dataclass(frozen=True, eq=False)
class Mixture:
    """Means and bases are spectra, and the tube frequencies are independent of each other."""

    weights: Array  # (component,)
    means: Array  # (component, tube frequency, row frequency)
    bases: Array  # (component, tube frequency, row frequency, atom)
    variances: Array  # (component, tube frequency, atom)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Mixture":
        return cls(*(np.asarray(arrays[name], np.float32) for name in ARRAY_SHAPES))

    @classmethod
    def from_moments(cls, weights: Array, means: Array, blocks: Array) -> "Mixture":
        variances, bases = np.linalg.eigh(blocks)
        arrays = (
            weights,
            means.reshape(-1, SIDE, SIDE),
            bases[..., ::-1],
            np.maximum(variances[..., ::-1], 0),
        )
        return cls(*(np.ascontiguousarray(array, np.float32) for array in arrays))

    @staticmethod
    def blocks(covariances: Array) -> Array:
        """What tensor components keep of full covariances: a block for each tube frequency."""
        return np.asarray(np.einsum("ktitj->ktij", covariances.reshape(-1, *[SIDE] * 4)), float, order="C")

    def arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ARRAY_SHAPES}

    @cached_property
    def covariances(self) -> Array:
        return self._with_variances(self.variances).astype(float)

    @cached_property
    def energies(self) -> Array:
        """The variance of each coefficient over all patches."""
        share = self.weights / self.weights.sum(dtype=float)
        apart = self.means - np.tensordot(share, self.means, 1)
        return np.tensordot(share, np.diagonal(self.covariances, axis1=2, axis2=3) + apart**2, 1)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the training pixels."""
        return max(math.sqrt(self.energies.mean()), 1e-6)

    def joined(self, other: "Mixture", share: float) -> "Mixture":
        """Both mixtures' components, with `share` of the weight on the other's."""
        theirs = other.arrays() | {"weights": other.weights * share / (1 - share)}
        return Mixture.from_arrays({k: np.concatenate([own, theirs[k]]) for k, own in self.arrays().items()})

    def scorer(self, noise: float, coefficients: int) -> Scorer:
        """Scores noisy patches by their strongest coefficients: in the rest, noise hides every difference."""
        used = np.zeros(AREA, bool)
        used[np.argsort(-self.energies.ravel(), kind="stable")[:coefficients]] = True
        groups = []
        for tube, chosen in enumerate(used.reshape(SIDE, SIDE)):
            if len(rows := np.flatnonzero(chosen)):
                whitener = whitening(
                    self.covariances[:, tube][:, rows[:, None], rows], np.full(len(rows), noise**2)
                )
                groups.append((SIDE * tube + rows, self.means[:, tube, rows], whitener))
        return scorer_of(self.weights, groups)

    def wiener_filters(self, noise: float) -> Array:
        """The matrices that take a noisy spectrum, less its mean, to the best guess at the clean one."""
        return self._with_variances(self.variances / (self.variances + np.float32(noise**2)))

    def _with_variances(self, variances: Array) -> Array:
        return np.asarray((self.bases * variances[..., None, :]) @ self.bases.swapaxes(2, 3))


# Past the first axis, which counts the components.
ARRAY_SHAPES = {"weights": (), "means": (SIDE, SIDE), "bases": (SIDE, SIDE, SIDE), "variances": (SIDE, SIDE)}


def classify(spectra: Array, scorer: Scorer) -> tuple[Array, Array]:
    """The most probable component of each spectrum, and its score."""
    labels, costs = np.zeros(len(spectra), np.int32), np.empty(len(spectra), np.float32)
    flat = spectra.reshape(-1, AREA)

    def some(start: int) -> None:
        own = slice(start, start + _PATCHES_PER_TASK)
        best = shortlist(flat[own], scorer, 0.0)
        labels[own][best.patches], costs[own] = best.components, best.least

    each(some, range(0, len(flat), _PATCHES_PER_TASK))
    return labels, costs


def first_labels(spectra: Array, components: int) -> Array:
    """Labels to start from. The spectra are in random order, so the first few are random seeds."""
    seeds = spectra[:components].reshape(-1, AREA)
    weights = np.column_stack([-2 * seeds, np.square(seeds).sum(axis=1)])
    return classify(spectra, Scorer(np.arange(AREA + 1), np.full(AREA + 1, AREA), weights))[0]


def fit_components(spectra: Array, labels: Array, fewest: int = 1) -> Mixture:
    return Mixture.from_moments(*moments(spectra, labels, fewest, Mixture.blocks))


def moments(
    spectra: Array, labels: Array, fewest: int, part: Callable[[Array], Array] = np.asarray
) -> tuple[Array, Array, Array]:
    """Weights, means and a `part` of the covariances, for each label that at least `fewest` spectra carry.

    If no label has so many, the commonest is kept.
    """
    counts = np.bincount(labels)
    means, whole = np.zeros((len(counts), AREA), np.float32), np.zeros((len(counts), AREA, AREA), np.float32)
    split(
        _moments,
        len(counts),
        spectra.reshape(-1, AREA),
        *grouped(labels, len(counts)),
        means,
        whole,
        grain=32,
    )
    kept = counts >= min(fewest, counts.max())
    counts, scatter = counts[kept], part(whole)[kept]
    scatter += _POOLED_PATCHES * (scatter.sum(axis=0) / int(counts.sum()))
    scatter /= (counts + _POOLED_PATCHES).reshape(-1, *[1] * (scatter.ndim - 1)).astype(scatter.dtype)
    return (counts / counts.sum()).astype(np.float32), means[kept], scatter


@kernel
def _moments(
    start: int, stop: int, spectra: Array, order: Array, ends: Array, means: Array, scatter: Array
) -> None:
    """The mean, and the scatter about it, of the `grouped` spectra with each label from `start` to `stop`."""
    for label in range(start, stop):
        members = order[ends[label] : ends[label + 1]]
        if not len(members):
            continue
        own = scratch(len(members) * AREA).reshape(-1, AREA)
        for member, patch in enumerate(members):
            for row in range(0, AREA, WIDE):
                store(own, member * AREA + row, load_wide(spectra, patch * AREA + row))
        for row in range(0, AREA, WIDE):
            # Differences from one member are small, so single precision can sum them.
            first, total = load_wide(own, row), repeated_wide(0)
            for at in range(row, own.size, AREA):
                total = total + (load_wide(own, at) - first)
            mean = first + total * repeated_wide(1 / len(members))
            store(means, label * AREA + row, mean)
            for at in range(row, own.size, AREA):
                store(own, at, load_wide(own, at) - mean)
        np.dot(own.T, own, scatter[label])
