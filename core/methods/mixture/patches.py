"""Kernels between a volume's patches and their spectra, which are (patch, coefficient)."""

from typing import NamedTuple, Self

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel
from core.learning.mixture.gaussians import SQUARE, cosines
from core.learning.mixture.spectra import AREA, SIDE
from core.vectors import LANES, load, repeated, store


class Patches(NamedTuple):
    """Patches overlap by half along each axis that they span, and are blended through a window.

    A square is transformed one axis at a time, by (place, frequency) and (frequency, place) matrices.
    A cube keeps too few coefficients for that to pay. Its matrices are (coefficient, value), with each line
    of values padded to a vector.
    """

    shape: tuple[int, int, int]
    strides: tuple[int, int, int]
    analysis: Array
    synthesis: Array  # with the window

    @classmethod
    def of(cls, transform: Array) -> Self:
        """For a (coefficient, z, y, x) transform."""
        depth, height, width = shape = transform.shape[1:]
        if shape == SQUARE:
            matrices = [cosines(SIDE).T, cosines(SIDE) * window(SIDE)]
        else:
            windowed = transform * np.einsum("z,y,x->zyx", *map(window, shape))
            pads = [(0, 0)] * 3 + [(0, LANES - width)]
            matrices = [np.pad(each, pads).reshape(AREA, -1) for each in (transform, windowed)]
        analysis, synthesis = (np.ascontiguousarray(each, np.float32) for each in matrices)
        return cls((depth, height, width), (max(1, depth // 2), height // 2, width // 2), analysis, synthesis)


def window(side: int) -> Array:
    return np.sin(np.pi * np.arange(1, side + 1) / (side + 1))


@inlined
def _add_product(
    left: Array, at: int, down: int, along: int, right: Array, out: Array, to: int, pitch: int
) -> None:
    """Add a product of two 8 × 8 matrices to the rows of `out` that are `pitch` apart from `to` on.

    The first matrix starts at `at` in the flat `left`, and has the strides `down` and `along`.
    """
    a, b, c, d = load(right, 0), load(right, 8), load(right, 16), load(right, 24)
    e, f, g, h = load(right, 32), load(right, 40), load(right, 48), load(right, 56)
    for row in range(SIDE):
        first, step = np.uint64(at + row * down), np.uint64(along)
        third = first + step + step
        fifth = third + step + step
        seventh = fifth + step + step
        one = a * repeated(left[first]) + b * repeated(left[first + step])
        two = c * repeated(left[third]) + d * repeated(left[third + step])
        one = one + e * repeated(left[fifth]) + f * repeated(left[fifth + step])
        two = two + g * repeated(left[seventh]) + h * repeated(left[seventh + step])
        store(out, to + row * pitch, load(out, to + row * pitch) + one + two)


@inlined
def _line_offsets(volume: Array, patches: Patches) -> Array:
    (depth, height, _), (_, rows, columns) = patches.shape, volume.shape
    return np.array([(z * rows + y) * columns for z in range(depth) for y in range(height)])


@kernel
def analyse(volume: Array, corners: Array, patches: Patches, spectra: Array) -> None:
    """The spectra of the patches that start at these places of the flattened volume."""
    if patches.shape[0] == 1:
        values, matrix, halves = volume.ravel(), patches.analysis.ravel(), np.zeros_like(spectra)
        spectra[:] = 0
        for patch, corner in enumerate(corners):
            _add_product(values, corner, 1, volume.shape[2], matrix, halves, patch * AREA, SIDE)
        for patch in range(len(corners)):
            _add_product(matrix, 0, 1, SIDE, halves[patch], spectra, patch * AREA, SIDE)
        return
    offsets = _line_offsets(volume, patches)
    lines = np.empty((len(corners), len(offsets) * LANES), np.float32)
    for patch, corner in enumerate(corners):
        for line, offset in enumerate(offsets):
            store(lines, (patch * len(offsets) + line) * LANES, load(volume, corner + offset))
    np.dot(lines, patches.analysis.T, spectra)


@kernel
def add_windowed(spectra: Array, corners: Array, patches: Patches, total: Array) -> None:
    """Add each spectrum's patch to the volume `total`.

    Neighbours are kept apart, since a load that overlaps the store before it has to wait.
    """
    if patches.shape[0] == 1:
        values, halves = spectra.ravel(), np.zeros(spectra.size, np.float32)
        for patch in range(len(corners)):
            _add_product(values, patch * AREA, SIDE, 1, patches.synthesis, halves, patch * AREA, SIDE)
        for parity in range(3):
            for patch in range(parity, len(corners), 3):
                _add_product(
                    halves, patch * AREA, 1, SIDE, patches.synthesis, total, corners[patch], total.shape[2]
                )
        return
    offsets, lines = _line_offsets(total, patches), np.dot(spectra, patches.synthesis)
    for parity in range(3):
        for patch in range(parity, len(corners), 3):
            for line, offset in enumerate(offsets):
                at = corners[patch] + offset
                store(total, at, load(total, at) + load(lines, (patch * len(offsets) + line) * LANES))
