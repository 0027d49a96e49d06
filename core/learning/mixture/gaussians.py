"""A mixture whose components have full covariances, on square or cubic patches.

Unlike a tensor component, a full one ties together different frequencies along the tube, and so can hold a
slanted or curved edge. It takes about three times as long to use.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.fft import dct, dctn

from core.arrays import Array
from core.compute import each
from core.learning.mixture.components import Mixture, classify, first_labels, moments
from core.learning.mixture.scorer import Scorer, scorer_in_stages, whitening
from core.learning.mixture.spectra import AREA, SIDE, to_spectra
from core.learning.patches import draw_varied_patches

SQUARE, CUBE = (1, SIDE, SIDE), (6, 6, 6)
# In the order of a tensor component's spectrum.
_SQUARE_FREQUENCIES = np.array([(0, row, tube) for tube in range(SIDE) for row in range(SIDE)], np.int32)
_PATCHES_PER_COMPONENT = 150
_FEWEST_MEMBERS = 24
_BATCHES = 4
# Patches are grouped as if seen through this much noise, in standard deviations of the pixels.
_NOISE = 0.1
_COEFFICIENTS = 20
_FILTERS_PER_TASK = 16
_FIELDS = ("weights", "means", "covariances", "frequencies")


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Components over 64 cosine coefficients of a patch: all of a square's, or a cube's strongest."""

    weights: Array  # (component,)
    means: Array  # (component, coefficient)
    covariances: Array  # (component, coefficient, coefficient)
    frequencies: Array  # (coefficient, axis)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], role: str) -> "Gaussians | None":
        if f"{role}_weights" not in arrays:
            return None
        weights, means, covariances, frequencies = (arrays[f"{role}_{name}"] for name in _FIELDS)
        floats = (np.asarray(array, np.float32) for array in (weights, means, covariances))
        return cls(next(floats), next(floats), next(floats), frequencies.astype(np.int32))

    @classmethod
    def from_tubes(cls, mixture: Mixture) -> "Gaussians":
        count, tubes = len(mixture.weights), np.arange(SIDE)
        covariances = np.zeros((count, SIDE, SIDE, SIDE, SIDE), np.float32)
        covariances[:, tubes, :, tubes] = mixture.covariances.swapaxes(0, 1)
        means = mixture.means.reshape(count, AREA)
        return cls(mixture.weights, means, covariances.reshape(count, AREA, AREA), _SQUARE_FREQUENCIES)

    def arrays(self, role: str) -> dict[str, Array]:
        return {f"{role}_{name}": np.asarray(getattr(self, name)) for name in _FIELDS}

    def tubes(self) -> Mixture:
        """The nearest tensor components."""
        return Mixture.from_moments(self.weights, self.means, Mixture.blocks(self.covariances))

    @property
    def patch(self) -> tuple[int, int, int]:
        return CUBE if self.frequencies[:, 0].any() else SQUARE

    @cached_property
    def transform(self) -> Array:
        """(coefficient, z, y, x): from a patch to its spectrum."""
        along = (cosines(side)[self.frequencies[:, axis]] for axis, side in enumerate(self.patch))
        return np.asarray(np.einsum("kz,ky,kx->kzyx", *along), np.float32)

    @cached_property
    def pooled(self) -> tuple[Array, Array]:
        """The mean and the covariance of all patches."""
        share = self.weights / self.weights.sum(dtype=float)
        mean = share @ self.means
        apart = self.means - mean
        return mean, np.tensordot(share.astype(np.float32), self.covariances, 1) + (apart.T * share) @ apart

    @cached_property
    def spread(self) -> float:
        """The standard deviation of the training pixels."""
        return math.sqrt(max(np.trace(self.pooled[1]) / math.prod(self.patch), 1e-12))

    def scaled(self, factor: float) -> "Gaussians":
        """For images that are `factor` times as bright."""
        means, covariances = self.means * np.float32(factor), self.covariances * np.float32(factor**2)
        return replace(self, means=means, covariances=covariances)

    def joined(self, weights: Array, means: Array, covariances: Array) -> "Gaussians":
        pairs = zip((self.weights, self.means, self.covariances), (weights, means, covariances), strict=True)
        weights, means, covariances = (np.concatenate(pair, dtype=np.float32) for pair in pairs)
        return replace(self, weights=weights, means=means, covariances=covariances)

    def strongest(self, count: int) -> Array:
        """The coefficients that vary most over all patches, in that order."""
        return np.argsort(-np.diag(self.pooled[1]), kind="stable")[:count]

    def scorer(self, noise: Array, coefficients: int) -> Scorer:
        """Scores patches by their strongest coefficients. `noise` is the variance of each one's."""
        rows = self.strongest(coefficients)
        whitener = whitening(self.covariances[:, rows[:, None], rows], noise[rows])
        return scorer_in_stages(self.weights, rows, self.means[:, rows], whitener)

    def wiener_filters(self, noise: Array) -> Array:
        """(component, input, output): from a noisy spectrum, less its mean, to the best guess at it."""
        filters, whole = np.empty_like(self.covariances), np.eye(AREA, dtype=np.float32)

        def some(start: int) -> None:
            own = slice(start, start + _FILTERS_PER_TASK)
            whitener = whitening(self.covariances[own], noise).astype(np.float32)
            filters[own] = whole - whitener.swapaxes(1, 2) @ (whitener * noise.astype(np.float32))

        each(some, range(0, len(filters), _FILTERS_PER_TASK))
        return filters


def cosines(side: int) -> Array:
    """(frequency, place)."""
    return np.asarray(dct(np.eye(side), axis=0, norm="ortho"))


def across_axes(volume: Array) -> list[Array]:
    """The volume as stacks of planes across z, y and x. A thin one has only the first."""
    turned = [volume, volume.transpose(1, 0, 2), volume.transpose(2, 0, 1)]
    return turned if len(volume) >= SIDE else turned[:1]


def learn_gaussians(
    volumes: Sequence[Array],
    patch: tuple[int, int, int],
    components: int,
    patches: int,
    sweeps: int,
    rng: np.random.Generator,
    start: Gaussians | None = None,
) -> Gaussians:
    """Hard expectation-maximisation on patches of (z, y, x) volumes. Squares may go on from a `start`."""
    drawn = draw_varied_patches(volumes, patch, patches, rng, _BATCHES)
    spectra, frequencies = _spectra(drawn)

    def fitted(labels: Array) -> Gaussians:
        return Gaussians(*moments(spectra, labels, _FEWEST_MEMBERS), frequencies)

    count = max(1, min(components, len(spectra) // _PATCHES_PER_COMPONENT))
    model = start or fitted(first_labels(spectra - spectra.mean(axis=0), count))
    for _ in range(sweeps):
        noise = np.full(AREA, (_NOISE * model.spread) ** 2)
        model = fitted(classify(spectra, model.scorer(noise, _COEFFICIENTS))[0])
    return model


def fault(arrays: Mapping[str, Array], role: str) -> str | None:
    """What is wrong with the finite arrays of one role in a file, if anything."""
    count = arrays[f"{role}_weights"].size if f"{role}_weights" in arrays else 0
    shapes = ((count,), (count, AREA), (count, AREA, AREA), (AREA, 3))
    expected = {f"{role}_{name}": shape for name, shape in zip(_FIELDS, shapes, strict=True)}
    if {name: array.shape for name, array in arrays.items()} != expected or not count:
        return f"its {role} arrays are not those of a mixture"
    if max(np.abs(array).max() for array in arrays.values()) > 16 * math.prod(CUBE):
        return "it holds values that no image gives"
    model = Gaussians.from_arrays(arrays, role)
    assert model
    if role == "cubic":
        known = model.patch == CUBE and 0 <= model.frequencies.min() <= model.frequencies.max() < CUBE[0]
    else:
        known = np.array_equal(model.frequencies, _SQUARE_FREQUENCIES)
    if not known or len(np.unique(model.frequencies, axis=0)) < AREA:
        return f"its {role} frequencies are wrong"
    slack = 1e-4 * model.spread**2
    lopsided = np.abs(model.covariances - model.covariances.swapaxes(1, 2)).max() > slack
    if lopsided or model.weights.min() <= 0 or np.linalg.eigvalsh(model.covariances).min() < -10 * slack:
        return "a weight or a variance is not positive"
    return None


def _spectra(patches: Array) -> tuple[Array, Array]:
    """64 coefficients of each patch, and their frequencies."""
    if patches.shape[1:] == SQUARE:
        return to_spectra(patches).reshape(-1, AREA), _SQUARE_FREQUENCIES
    spectra = dctn(patches, axes=(1, 2, 3), norm="ortho", overwrite_x=True).reshape(len(patches), -1)
    energies = np.einsum("pk,pk->k", spectra, spectra) / len(spectra)
    # The mean grey is always kept, and so is one frequency along z, which marks the patch as a cube.
    energies[[0, CUBE[1] * CUBE[2]]] = np.inf
    order = np.argsort(-energies, kind="stable")
    frequencies = np.column_stack(np.unravel_index(order[:AREA], CUBE)).astype(np.int32)
    return np.ascontiguousarray(spectra[:, order[:AREA]]), frequencies
