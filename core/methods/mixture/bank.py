"""A mixture's denoisers: one for each level of noise, and for each way that patches can lie in a volume."""

import threading
from functools import lru_cache

import numpy as np

from core.arrays import Array
from core.learning import Dictionary
from core.learning.mixture import Gaussians, Mixture
from core.learning.mixture.gaussians import CUBE, SQUARE, learn_gaussians
from core.learning.mixture.spectra import SIDE
from core.methods.mixture.denoiser import Denoiser
from core.methods.mixture.unseen import unseen, with_outliers
from core.solver.colour import patch_variances

# The noise that is assumed, in standard deviations of the training pixels. Starting high fixes the large
# shapes before the details.
_LEVELS, _LINKED_LEVELS = (1.25, 0.92, 0.68, 0.5), (1.25, 1.0, 0.8, 0.65)
_UPRIGHT = (SIDE, 1, SIDE)
# Each way's patch, and the order of the volume's axes in which the denoiser takes it.
_WAYS = ((SQUARE, (0, 1, 2)), (_UPRIGHT, (1, 0, 2)), (_UPRIGHT, (2, 0, 1)), (CUBE, (0, 1, 2)))
_CUBE_NOISE = 1.1
# For a dictionary that was learned from separate images, and is used across slices.
_COMPONENTS, _PATCHES, _SWEEPS = 300, 100_000, 6


class Bank:
    """If slices are `linked`, turns go across z, y and x, and then through cubes if there are any."""

    def __init__(
        self, squares: Mixture | Gaussians, spread: float, linked: bool, cubes: Gaussians | None = None
    ) -> None:
        self.linked, self.spread, self._squares, self._cubes = linked, spread, squares, cubes
        self.noises = [level * spread for level in (_LINKED_LEVELS if linked else _LEVELS)]
        self._ways = _WAYS[: 1 if not linked else 4 if cubes else 3]
        self._made: dict[tuple[int, tuple[int, int, int]], Denoiser] = {}
        self._lock = threading.Lock()

    def denoise(self, volume: Array, level: int, turn: int) -> Array:
        shift, way = divmod(turn, len(self._ways))
        patch, axes = self._ways[way]
        with self._lock:
            if (level, patch) not in self._made:
                self._made[level, patch] = self._denoiser(level, patch)
        return self._made[level, patch](volume, shift, axes)

    def _denoiser(self, level: int, patch: tuple[int, int, int]) -> Denoiser:
        noise = self.noises[level]
        if isinstance(self._squares, Mixture):
            return Denoiser.of_tubes(self._squares, noise)
        variances = noise**2 * (patch_variances(patch) if self.linked else np.ones(patch))
        if self._cubes and patch == CUBE:
            return Denoiser.of_gaussians(self._cubes, _CUBE_NOISE**2 * variances)
        return Denoiser.of_gaussians(self._squares, variances.reshape(SQUARE))


def self_trained_bank(model: Gaussians, air: float, linked: bool) -> Bank:
    """A mixture that was learned from the scan itself already knows its air and its edges."""
    return Bank(with_outliers(model, air), model.spread, linked)


@lru_cache(maxsize=2)
def bank_of(dictionary: Dictionary, air: float, surrounded: bool, linked: bool, self_trained: bool) -> Bank:
    """Kept, because every trial of a search and every slab of a volume needs the same."""
    model = _planar(dictionary) if linked else Gaussians.from_arrays(dictionary.arrays, "slice")
    if model and self_trained:
        return self_trained_bank(model, air, linked)
    others = unseen(dictionary.training, air, surrounded)
    if model is None:
        mixture = own = Mixture.from_arrays(dictionary.arrays)
        for other, share in others:
            mixture = mixture.joined(other, share)
        return Bank(mixture, own.spread, linked)
    spread = model.spread
    for other, share in others:
        full = Gaussians.from_tubes(other)
        model = model.joined(full.weights * share, full.means, full.covariances)
    cubes = Gaussians.from_arrays(dictionary.arrays, "cubic")
    return Bank(model, spread, linked, cubes and with_outliers(cubes, air))


@lru_cache(maxsize=2)
def _planar(dictionary: Dictionary) -> Gaussians:
    if model := Gaussians.from_arrays(dictionary.arrays, "planar"):
        return model
    images = [image[None] for image in dictionary.training.images()]
    return learn_gaussians(images, SQUARE, _COMPONENTS, _PATCHES, _SWEEPS, np.random.default_rng(0))
