"""Denoising with a mixture: overlapping patches, each Wiener-filtered in its likely components."""

import math
from typing import NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import each, kernel
from core.learning.mixture import Mixture
from core.learning.mixture.spectra import AREA, BLOCK, SIDE, TRANSFORM, Scorer, score_block

STRIDE = SIDE // 2
_COEFFICIENTS = 20
# What a reconstruction leaves in an image is smoother than white noise, so patches are told apart as if
# through less noise than is filtered out, and the odds between components are softened to match.
_SEEN_NOISE = 0.75
_TEMPERATURE = 1.5
# Components whose softened log odds against the best are below minus this are passed over.
_HOPELESS = 2.5
# Tasks do not depend on the number of threads, so neither do the sums.
_PATCHES_PER_TASK = 6 * BLOCK

_SINE = np.sin(np.pi * np.arange(1, SIDE + 1) / (SIDE + 1))
_WINDOW = np.outer(_SINE, _SINE).astype(np.float32)
_SYNTHESIS = TRANSFORM * _WINDOW.ravel()


class _Filters(NamedTuple):
    matrices: Array  # (component, input's row frequency, output coefficient)
    biases: Array  # (component, output coefficient)


class Denoiser:
    """For white noise of standard deviation `noise`."""

    def __init__(self, mixture: Mixture, noise: float) -> None:
        self.noise = noise
        self.scorer = mixture.scorer(_SEEN_NOISE * noise, _COEFFICIENTS)
        matrices = mixture.wiener_filters(noise)
        biases = mixture.means - (matrices @ mixture.means[..., None])[..., 0]
        matrices = np.ascontiguousarray(matrices.transpose(0, 3, 1, 2))
        self._filters = _Filters(matrices.reshape(-1, SIDE, AREA), biases.reshape(-1, AREA))

    def __call__(self, image: Array, turn: int) -> Array:
        """Four patches cover each pixel. Sixteen successive `turn`s shift them through every position."""
        # Each shift is far from the last, so that few turns already spread evenly.
        top, left = STRIDE + (0, 2, 1, 3)[turn % 4], STRIDE + (0, 2, 3, 1)[(turn ^ turn >> 2) % 4]
        bottom, right = STRIDE + -(top + image.shape[0]) % STRIDE, STRIDE + -(left + image.shape[1]) % STRIDE
        padded = np.pad(image, ((top, bottom), (left, right)), "symmetric")
        height = STRIDE * max(1, _PATCHES_PER_TASK * STRIDE // padded.shape[1])
        starts = range(0, len(padded) - STRIDE, height)

        def band(start: int) -> Array:
            return _filter_band(padded[start : start + height + STRIDE], self.scorer, self._filters)

        total = np.zeros_like(padded)
        for start, part in zip(starts, each(band, starts), strict=True):
            total[start : start + len(part)] += part
        overlap = (_SINE[:STRIDE] + _SINE[STRIDE:]).astype(np.float32)
        total /= np.resize(overlap, len(total))[:, None]
        total /= np.resize(overlap, total.shape[1])
        return np.ascontiguousarray(total[top:-bottom, left:-right])


@kernel
def _filter_band(image: Array, scorer: Scorer, filters: _Filters) -> Array:
    """The sum of the windowed clean patches. Everything between happens in cache, a block at a time."""
    components, features = scorer.weights.shape
    across = image.shape[1] // STRIDE - 1
    count = (len(image) // STRIDE - 1) * across
    total = np.zeros_like(image)
    patches, clean = np.zeros((BLOCK, AREA), np.float32), np.zeros((BLOCK, AREA), np.float32)
    block = np.ones((AREA + 1, BLOCK), np.float32)
    products, scores = np.empty((features, BLOCK), np.float32), np.empty((components, BLOCK), np.float32)
    least = np.empty(BLOCK, np.float32)
    for first in range(0, count, BLOCK):
        size = min(BLOCK, count - first)
        for patch in range(size):
            top, left = (first + patch) // across * STRIDE, (first + patch) % across * STRIDE
            for row in range(SIDE):
                for column in range(SIDE):
                    patches[patch, SIDE * row + column] = image[
                        np.uint64(top + row), np.uint64(left + column)
                    ]
        np.dot(TRANSFORM, patches.T, block[:AREA])
        score_block(block, scorer, products, scores, least)
        _filter_block(block, scores, least, filters, clean[:size])
        np.dot(clean, _SYNTHESIS, patches)
        for patch in range(size):
            top, left = (first + patch) // across * STRIDE, (first + patch) % across * STRIDE
            for row in range(SIDE):
                for column in range(SIDE):
                    total[np.uint64(top + row), np.uint64(left + column)] += patches[
                        patch, SIDE * row + column
                    ]
    return total


@kernel
def _filter_block(block: Array, scores: Array, least: Array, filters: _Filters, clean: Array) -> None:
    """Each patch's Wiener estimates in its likely components, averaged by their odds."""
    likely, counts = np.empty((BLOCK, len(scores)), np.uint16), np.zeros(BLOCK, np.uint16)
    limits = least + np.float32(2 * _TEMPERATURE * _HOPELESS)
    # Few pairs are likely, so they are marked in a loop that vectorises, and looked for eight at a time.
    words = np.empty(BLOCK // 8, np.uint64)
    marks = words.view(np.uint8)
    for component in range(len(scores)):
        for patch in range(BLOCK):
            marks[patch] = scores[component, patch] <= limits[patch]
        for word in range(len(words)):
            if words[word]:
                for patch in range(8 * word, 8 * word + 8):
                    likely[patch, counts[patch]] = component
                    counts[patch] += marks[patch]
    repeated, estimate = np.empty((SIDE, AREA), np.float32), np.empty(AREA, np.float32)
    for patch in range(len(clean)):
        # Laid out like a matrix of the filters, so that applying one is eight long vector products.
        for tube in range(SIDE):
            for row in range(SIDE):
                value = block[SIDE * tube + row, patch]
                for output in range(SIDE):
                    repeated[row, SIDE * tube + output] = value
        estimate[:], share = 0, np.float32(0)
        for rank in range(counts[patch]):
            own = likely[patch, rank]
            odds = np.float32(math.exp((least[patch] - scores[own, patch]) / (2 * _TEMPERATURE)))
            share += odds
            for output in range(len(estimate)):
                value = filters.biases[own, output]
                for row in range(SIDE):
                    value += filters.matrices[own, row, output] * repeated[row, output]
                estimate[output] += odds * value
        for output in range(AREA):
            clean[patch, output] = estimate[output] / share
