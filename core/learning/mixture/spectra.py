"""Patches in the cosine basis, and their scores against every component at once.

A block of spectra is (65, patch): row 8f + g is frequency f along the tube (the patch's columns) and g down
its rows, and the last row is 1. With patches along the last axis, every loop vectorises.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from core.arrays import Array
from core.compute import kernel

SIDE = 8
AREA = SIDE * SIDE
# So many patches, their features and their scores stay in a core's own cache.
BLOCK = 256

_COSINES = dct(np.eye(SIDE), axis=0, norm="ortho")
# From a flattened patch to its spectrum.
TRANSFORM = np.einsum("fc,gr->fgrc", _COSINES, _COSINES).reshape(AREA, AREA).astype(np.float32)


class Scorer(NamedTuple):
    """−2 log(weight × density) is linear in products of two rows of a spectrum, so one GEMM gives all."""

    first: Array
    second: Array
    weights: Array  # (component, product)


def scorer_of(weights: Array, groups: Iterable[tuple[Array, Array, Array]]) -> Scorer:
    """Groups of coefficients are independent.

    Each has its rows, and every component's mean and covariance.
    """
    first, second, columns = [], [], []
    constant = -2 * np.log(weights.astype(float))
    for rows, mean, covariance in groups:
        precision = np.linalg.inv(covariance)
        linear = np.einsum("kij,kj->ki", precision, mean)
        constant += np.einsum("ki,ki->k", linear, mean) + np.linalg.slogdet(covariance)[1]
        i, j = np.triu_indices(len(rows))
        first += [rows[i], rows]
        second += [rows[j], np.full(len(rows), AREA)]
        columns += [precision[:, i, j] * np.where(i == j, 1, 2), -2 * linear]
    matrix = np.ascontiguousarray(np.column_stack([*columns, constant]), np.float32)
    return Scorer(np.concatenate([*first, [AREA]]), np.concatenate([*second, [AREA]]), matrix)


def to_spectra(patches: Array) -> Array:
    """(patch, row, column) to (patch, tube frequency, row frequency)."""
    return np.asarray(patches.reshape(-1, AREA) @ TRANSFORM.T).reshape(-1, SIDE, SIDE)


def to_patches(spectra: Array) -> Array:
    return np.asarray(spectra.reshape(-1, AREA) @ TRANSFORM).reshape(-1, SIDE, SIDE)


@kernel
def score_block(block: Array, scorer: Scorer, products: Array, scores: Array, least: Array) -> None:
    """Fill `scores`, and each patch's `least` score. `products` is scratch."""
    for feature in range(len(products)):
        first, second = scorer.first[feature], scorer.second[feature]
        for patch in range(BLOCK):
            products[feature, patch] = block[first, patch] * block[second, patch]
    np.dot(scorer.weights, products, scores)
    least[:] = np.inf
    for component in range(len(scores)):
        for patch in range(BLOCK):
            score, so_far = scores[component, patch], least[patch]
            least[patch] = score if score < so_far else so_far


@kernel
def classify_blocks(
    start: int, stop: int, spectra: Array, scorer: Scorer, labels: Array, costs: Array
) -> None:
    """The best component of each (patch, 64) spectrum in blocks `start` to `stop`, and its score."""
    components, features = scorer.weights.shape
    block = np.ones((AREA + 1, BLOCK), np.float32)
    products, scores = np.empty((features, BLOCK), np.float32), np.empty((components, BLOCK), np.float32)
    least, best = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.int32)
    for first in range(start * BLOCK, stop * BLOCK, BLOCK):
        count = min(BLOCK, len(spectra) - first)
        for patch in range(count):
            for row in range(AREA):
                block[row, patch] = spectra[first + patch, row]
        score_block(block, scorer, products, scores, least)
        best[:] = 0
        for component in range(components):
            for patch in range(BLOCK):
                best[patch] = max(
                    best[patch], np.int32(component) * np.int32(scores[component, patch] == least[patch])
                )
        for patch in range(count):
            labels[first + patch], costs[first + patch] = best[patch], least[patch]
