"""Denoising with a mixture: overlapping patches, each Wiener-filtered in its likely components.

A patch's likely components are averaged by their odds. Patches are gathered, transformed, scored, filtered
and blended a tile at a time, so that each tile stays in a core's cache.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel
from core.learning.mixture import Gaussians, Mixture
from core.learning.mixture.gaussians import SQUARE
from core.learning.mixture.scorer import Scorer
from core.learning.mixture.shortlist import Shortlist, four_from, four_products, grouped, shortlist
from core.learning.mixture.spectra import AREA, SIDE, TRANSFORM
from core.methods.mixture.patches import Patches, add_windowed, analyse
from core.methods.mixture.tiles import blended
from core.vectors import LANES, load, repeated, store
from core.wide import PAIR, aligned, load_pair, plus_scaled, scratch, store_pair

# A patch is scored by so many of its strongest coefficients.
_TUBE_COEFFICIENTS, _FULL_COEFFICIENTS = 20, 36
# What a reconstruction leaves in an image is smoother than the noise that is assumed, so patches are told
# apart as if through less noise than is filtered out, and the odds between components are softened to match.
_SEEN_NOISE = 0.75
_TEMPERATURE = 1.5
# Components whose softened log odds against the best are below minus this are passed over.
_HOPELESS = 1.5
_MARGIN = 2 * _TEMPERATURE * _HOPELESS  # the same, in scores


class _Filters(NamedTuple):
    """A tensor component's inputs are the 8 of the output's own tube, and a full one's all 64."""

    matrices: Array  # (component, input, output)
    biases: Array  # (component, output)


class Denoiser:
    """For one level of noise. The coefficients that a cube does not keep pass unchanged."""

    def __init__(self, transform: Array, filters: _Filters, scorer: Scorer) -> None:
        self.scorer, self._filters = scorer, _Filters(*map(aligned, filters))
        self._patches = Patches.of(transform)

    @classmethod
    def of_tubes(cls, mixture: Mixture, noise: float) -> Self:
        """For white noise of standard deviation `noise`."""
        matrices = mixture.wiener_filters(noise)
        biases = mixture.means - (matrices @ mixture.means[..., None])[..., 0]
        matrices = np.ascontiguousarray(matrices.transpose(0, 3, 1, 2))
        filters = _Filters(matrices.reshape(-1, SIDE, AREA), biases.reshape(-1, AREA))
        scorer = mixture.scorer(_SEEN_NOISE * noise, _TUBE_COEFFICIENTS)
        return cls(TRANSFORM.reshape(AREA, *SQUARE), filters, scorer)

    @classmethod
    def of_gaussians(cls, model: Gaussians, variances: Array) -> Self:
        """For noise with these `variances`, by a patch's (z, y, x) frequency."""
        noise = variances[*model.frequencies.T]
        matrices = model.wiener_filters(noise)
        biases = model.means - (model.means[:, None] @ matrices)[:, 0]
        if model.patch != SQUARE:  # a cube's filters give only the change
            matrices -= np.eye(AREA, dtype=np.float32)
        return cls(
            model.transform,
            _Filters(matrices, biases),
            model.scorer(_SEEN_NOISE**2 * noise, _FULL_COEFFICIENTS),
        )

    def __call__(self, volume: Array, turn: int, axes: tuple[int, int, int] = (0, 1, 2)) -> Array:
        """Successive `turn`s shift the patches through every position. Their z, y and x lie along `axes`."""
        is_cube = self._patches.shape != SQUARE
        # Each shift is far from the last, so that few turns already spread evenly.
        shifts = (0, (0, 2, 1, 3)[turn % 4], (0, 2, 3, 1)[(turn ^ turn >> 2) % 4])
        if is_cube:
            shifts = (turn % 3, (turn + turn // 3) % 3, (2 * turn + turn // 9) % 3)

        def filtered(tile: Array) -> Array:
            return _filter_tile(tile, self._patches, self.scorer, self._filters)

        clean = blended(filtered, volume, axes, self._patches, shifts)
        if is_cube:
            clean += volume
        return clean


@kernel
def _filter_tile(tile: Array, patches: Patches, scorer: Scorer, filters: _Filters) -> Array:
    """The sum of the windowed clean patches."""
    (slices, rows, columns), (depth, height, _), (deep, down, along) = (
        tile.shape,
        patches.shape,
        patches.strides,
    )
    corners = np.array(
        [
            (z * rows + y) * columns + x
            for z in range(0, slices - depth + 1, deep)
            for y in range(0, rows - height + 1, down)
            for x in range(0, columns - LANES + 1, along)
        ]
    )
    spectra = scratch(len(corners) * AREA).reshape(-1, AREA)
    analyse(tile, corners, patches, spectra)
    clean, total = _estimates(spectra, shortlist(spectra, scorer, _MARGIN), filters), np.zeros_like(tile)
    add_windowed(clean, corners, patches, total)
    return total


@kernel
def _estimates(spectra: Array, likely: Shortlist, filters: _Filters) -> Array:
    """Each patch's Wiener estimates in its likely components, averaged by their odds.

    It goes by component, so that each filter is fetched from memory once.
    """
    order, ends = grouped(likely.components, len(filters.biases))
    patches, odds = np.empty(len(order), np.int32), np.ones(len(order), np.float32)
    totals = np.zeros(len(spectra), np.float32)
    for index, entry in enumerate(order):
        patches[index] = likely.patches[entry]
        if likely.excess[entry]:
            odds[index] = math.exp(likely.excess[entry] * np.float32(-0.5 / _TEMPERATURE))
        totals[patches[index]] += odds[index]
    for index, patch in enumerate(patches):
        odds[index] /= totals[patch]
    values, clean, rows = spectra.ravel(), scratch(spectra.size), np.arange(AREA).astype(np.uint64)
    matrices, biases = filters
    clean[:] = 0
    for component in range(len(biases)):
        start, stop = ends[component], ends[component + 1]
        if matrices.shape[1] == SIDE:
            for index in range(start, stop):
                _add_tubes(filters, component, values, odds[index], clean, patches[index] * AREA)
            continue
        for column in range(0, AREA, PAIR):
            at, bias = component * AREA * AREA + column, load_pair(biases, component * AREA + column)
            for index in range(start, stop, 4):
                starts = four_from(patches, index, stop)
                estimates = four_products(values, starts, rows, matrices, at, bias)
                for offset in range(min(4, stop - index)):
                    to = starts[offset] + column
                    store_pair(
                        clean, to, plus_scaled(load_pair(clean, to), odds[index + offset], estimates[offset])
                    )
    return clean.reshape(-1, AREA)


@inlined
def _add_tubes(filters: _Filters, component: int, inputs: Array, odds: float, clean: Array, at: int) -> None:
    for tube in range(SIDE):
        value = load(filters.biases, component * AREA + tube * SIDE)
        for row in range(SIDE):
            matrix = load(filters.matrices, (component * SIDE + row) * AREA + tube * SIDE)
            value = value + matrix * repeated(inputs[np.uint64(at + tube * SIDE + row)])
        store(clean, at + tube * SIDE, load(clean, at + tube * SIDE) + repeated(odds) * value)
