"""Denoising with a mixture: overlapping patches, each Wiener-filtered in its likely components.

A patch's likely components are averaged by their odds. Patches are gathered, transformed, scored, filtered
and blended a block at a time, so that each block stays in a core's cache.
"""

import math
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from core.arrays import Array
from core.compute import each, inlined, kernel
from core.learning.mixture import Gaussians, Mixture
from core.learning.mixture.gaussians import SQUARE
from core.learning.mixture.spectra import AREA, BLOCK, SIDE, TRANSFORM, Scorer, score_block
from core.methods.mixture.patches import Patches, add_windowed, analyse, window
from core.methods.mixture.shortlist import NO_REMAINDER, Remainder, complete_scores, two_stages, within_limits
from core.vectors import LANES, load, repeated, store

_TUBE_COEFFICIENTS = 20
# What a reconstruction leaves in an image is smoother than the noise that is assumed, so patches are told
# apart as if through less noise than is filtered out, and the odds between components are softened to match.
_SEEN_NOISE = 0.75
_TEMPERATURE = 1.5
# Components whose softened log odds against the best are below minus this are passed over.
_HOPELESS = 1.5
_MARGIN = 2 * _TEMPERATURE * _HOPELESS  # the same, in scores
# Tasks do not depend on the number of threads, so neither do the sums.
_PATCHES_PER_TASK = 6 * BLOCK


class _Filters(NamedTuple):
    """A tensor component's inputs are the 8 of the output's own tube, and a full one's all 64."""

    matrices: Array  # (component, input, output)
    biases: Array  # (component, output)


class Denoiser:
    """For one level of noise. The coefficients that a cube does not keep pass unchanged."""

    def __init__(self, transform: Array, filters: _Filters, scorer: Scorer, remainder: Remainder) -> None:
        self.scorer, self._remainder, self._filters = scorer, remainder, filters
        self._patches = Patches.of(transform)

    @classmethod
    def of_tubes(cls, mixture: Mixture, noise: float) -> Self:
        """For white noise of standard deviation `noise`."""
        matrices = mixture.wiener_filters(noise)
        biases = mixture.means - (matrices @ mixture.means[..., None])[..., 0]
        matrices = np.ascontiguousarray(matrices.transpose(0, 3, 1, 2))
        filters = _Filters(matrices.reshape(-1, SIDE, AREA), biases.reshape(-1, AREA))
        scorer = mixture.scorer(_SEEN_NOISE * noise, _TUBE_COEFFICIENTS)
        return cls(TRANSFORM.reshape(AREA, *SQUARE), filters, scorer, NO_REMAINDER)

    @classmethod
    def of_gaussians(cls, model: Gaussians, variances: Array) -> Self:
        """For noise with these `variances`, by a patch's (z, y, x) frequency."""
        noise = variances[*model.frequencies.T]
        matrices = model.wiener_filters(noise)
        biases = model.means - (model.means[:, None] @ matrices)[:, 0]
        if model.patch != SQUARE:  # a cube's filters give only the change
            matrices -= np.eye(AREA, dtype=np.float32)
        return cls(model.transform, _Filters(matrices, biases), *two_stages(model, _SEEN_NOISE**2 * noise))

    def __call__(self, volume: Array, turn: int) -> Array:
        """Successive `turn`s shift the patches through every position."""
        shape, strides = self._patches.shape, self._patches.strides
        # Each shift is far from the last, so that few turns already spread evenly.
        shifts = (0, (0, 2, 1, 3)[turn % 4], (0, 2, 3, 1)[(turn ^ turn >> 2) % 4])
        if shape != SQUARE:
            shifts = (turn % 3, (turn + turn // 3) % 3, (2 * turn + turn // 9) % 3)
        before = [side - stride + shift for side, stride, shift in zip(shape, strides, shifts, strict=True)]
        counts = [
            -(-(ahead + size) // stride)
            for ahead, size, stride in zip(before, volume.shape, strides, strict=True)
        ]
        sizes = [
            (count - 1) * stride + side for count, stride, side in zip(counts, strides, shape, strict=True)
        ]
        sizes[2] += LANES - shape[2]
        pads = [
            (ahead, whole - ahead - size)
            for ahead, whole, size in zip(before, sizes, volume.shape, strict=True)
        ]
        total = self._summed(np.pad(volume, pads, "symmetric"), counts)
        inside = total[
            *(slice(ahead, ahead + size) for ahead, size in zip(before, volume.shape, strict=True))
        ]
        deep, down, across = (
            np.resize(1 / window(side).reshape(-1, stride).sum(axis=0), ahead + size)[ahead:].astype(
                np.float32
            )
            for side, stride, ahead, size in zip(shape, strides, before, volume.shape, strict=True)
        )
        clean = inside * np.outer(down, across)
        if shape != SQUARE:
            clean = clean * deep[:, None, None] + volume
        return np.asarray(clean)

    def _summed(self, padded: Array, counts: list[int]) -> Array:
        (depth, height, _), (deep, down, _) = self._patches.shape, self._patches.strides
        lines = min(max(1, _PATCHES_PER_TASK // counts[2]), counts[1])
        planes = max(1, _PATCHES_PER_TASK // (lines * counts[2]))
        blocks = [
            np.s_[z * deep : (z + planes - 1) * deep + depth, y * down : (y + lines - 1) * down + height]
            for z, y in product(range(0, counts[0], planes), range(0, counts[1], lines))
        ]

        def filtered(block: tuple[slice, slice]) -> Array:
            return _filter_part(
                np.ascontiguousarray(padded[block]),
                self._patches,
                self.scorer,
                self._remainder,
                self._filters,
            )

        total = np.zeros(padded.shape, np.float32)
        for block, part in zip(blocks, each(filtered, blocks), strict=True):
            total[block] += part
        return total


@kernel
def _filter_part(
    volume: Array, patches: Patches, scorer: Scorer, remainder: Remainder, filters: _Filters
) -> Array:
    """The sum of the windowed clean patches. Everything between happens in cache, a block at a time."""
    (components, features), (slices, rows, columns) = scorer.weights.shape, volume.shape
    (depth, height, _), (deep, down, along) = patches.shape, patches.strides
    lines, across = (rows - height) // down + 1, (columns - LANES) // along + 1
    count = ((slices - depth) // deep + 1) * lines * across
    total, corners = np.zeros_like(volume), np.empty(BLOCK, np.int64)
    spectra, clean = np.empty((BLOCK, AREA), np.float32), np.empty((BLOCK, AREA), np.float32)
    block, scored = np.ones((AREA + 1, BLOCK), np.float32), np.zeros(AREA + 1, np.bool_)
    scored[scorer.first] = True
    used = np.flatnonzero(scored[:AREA]).astype(np.uint64)
    products, scores = np.empty((features, BLOCK), np.float32), np.empty((components, BLOCK), np.float32)
    least = np.empty(BLOCK, np.float32)
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        for patch in range(size):
            line, x = divmod(first + patch, across)
            corners[patch] = (line // lines * deep * rows + line % lines * down) * columns + x * along
        analyse(volume, corners[:size], patches, spectra[:size])
        for start in range(0, size, 32):  # these spectra stay in the nearest cache
            for row in used:
                for patch in range(start, min(start + 32, size)):
                    block[row, np.uint64(patch)] = spectra[np.uint64(patch), row]
        score_block(block, scorer, products, scores, least)
        least[size:] = -np.inf
        if len(remainder.rows):
            complete_scores(spectra[:size], remainder, _MARGIN, scores, least)
        _filter_block(spectra, scores, least, filters, clean[:size])
        add_windowed(clean[:size], corners[:size], patches, total)
    return total


@inlined
def _add_tubes(filters: _Filters, component: int, inputs: Array, odds: float, clean: Array, at: int) -> None:
    for tube in range(SIDE):
        value = load(filters.biases, component * AREA + tube * SIDE)
        for row in range(SIDE):
            matrix = load(filters.matrices, (component * SIDE + row) * AREA + tube * SIDE)
            value = value + matrix * repeated(inputs[np.uint64(tube * SIDE + row)])
        store(clean, at + tube * SIDE, load(clean, at + tube * SIDE) + repeated(odds) * value)


@inlined
def _add_full(filters: _Filters, component: int, inputs: Array, odds: float, clean: Array, at: int) -> None:
    matrices, biases, to = filters.matrices, filters.biases, component * AREA
    a, b, c, d = load(biases, to), load(biases, to + 8), load(biases, to + 16), load(biases, to + 24)
    e, f, g, h = load(biases, to + 32), load(biases, to + 40), load(biases, to + 48), load(biases, to + 56)
    for row in range(AREA):
        value, to = repeated(inputs[row]), (component * AREA + row) * AREA
        a, b = a + value * load(matrices, to), b + value * load(matrices, to + 8)
        c, d = c + value * load(matrices, to + 16), d + value * load(matrices, to + 24)
        e, f = e + value * load(matrices, to + 32), f + value * load(matrices, to + 40)
        g, h = g + value * load(matrices, to + 48), h + value * load(matrices, to + 56)
    for part, value in enumerate((a, b, c, d, e, f, g, h)):
        store(clean, at + part * LANES, load(clean, at + part * LANES) + repeated(odds) * value)


@kernel
def _filter_block(spectra: Array, scores: Array, least: Array, filters: _Filters, clean: Array) -> None:
    """Each patch's Wiener estimates in its likely components, averaged by their odds.

    It goes by component, so that each filter is fetched from memory once for the whole block.
    """
    limits, shares, likely = (
        least + np.float32(_MARGIN),
        np.zeros(BLOCK, np.float32),
        np.empty(BLOCK, np.int64),
    )
    clean[:] = 0
    for component in range(len(scores)):
        for index in range(within_limits(scores, component, limits, likely)):
            patch = likely[index]
            odds = math.exp((least[patch] - scores[component, patch]) * np.float32(0.5 / _TEMPERATURE))
            shares[patch] += odds
            if filters.matrices.shape[1] == SIDE:
                _add_tubes(filters, component, spectra[patch], odds, clean, patch * AREA)
            else:
                _add_full(filters, component, spectra[patch], odds, clean, patch * AREA)
    for patch in range(len(clean)):
        for at in range(patch * AREA, (patch + 1) * AREA, LANES):
            store(clean, at, load(clean, at) * repeated(1 / shares[patch]))
