"""Kernels between a volume's patches and their spectra, which are (patch, coefficient)."""

from typing import Any, NamedTuple, Self

import numpy as np

from core.arrays import Array
from core.compute import inlined, kernel
from core.learning.mixture.gaussians import SQUARE, cosines
from core.learning.mixture.spectra import AREA, SIDE
from core.vectors import LANES, load, repeated, store, transpose_block

_NEAR = 48  # so many spectra stay in the nearest cache


class Patches(NamedTuple):
    """Patches overlap by half along each axis that they span, and are blended through a window.

    A square is transformed one axis at a time, by (frequency, place) matrices. A cube keeps too few
    coefficients for that to pay. Its matrices are (coefficient, value), with each line of values padded to a
    vector.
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
            matrices = [cosines(SIDE), cosines(SIDE) * window(SIDE)]
        else:
            windowed = transform * np.einsum("z,y,x->zyx", *map(window, shape))
            pads = [(0, 0)] * 3 + [(0, LANES - width)]
            matrices = [np.pad(each, pads).reshape(AREA, -1) for each in (transform, windowed)]
        analysis, synthesis = (np.ascontiguousarray(each, np.float32) for each in matrices)
        return cls((depth, height, width), (max(1, depth // 2), height // 2, width // 2), analysis, synthesis)


def window(side: int) -> Array:
    return np.sin(np.pi * np.arange(1, side + 1) / (side + 1))


@inlined
def _four_lines(array: Array, at: int, pitch: int) -> tuple[Any, Any, Any, Any]:
    return load(array, at), load(array, at + pitch), load(array, at + 2 * pitch), load(array, at + 3 * pitch)


@inlined
def _mixed(lines: tuple[Any, Any, Any, Any], matrix: Array, at: int, step: int) -> Any:
    """The sum of four lines, times the values that lie `step` apart from `at` on in the flat matrix."""
    total = lines[0] * repeated(matrix[at]) + lines[1] * repeated(matrix[at + step])
    return total + lines[2] * repeated(matrix[at + 2 * step]) + lines[3] * repeated(matrix[at + 3 * step])


@inlined
def _to_frequencies(matrix: Array, source: Array, at: int, pitch: int, target: Array, to: int) -> None:
    """Transform down eight lines that lie `pitch` apart. Cosines are even or odd, which halves the work."""
    a, b, c, d = _four_lines(source, at, pitch)
    e, f, g, h = _four_lines(source, at + 7 * pitch, -pitch)
    even, odd = (a + e, b + f, c + g, d + h), (a - e, b - f, c - g, d - h)
    for row in range(0, AREA, 2 * SIDE):
        store(target, to + row, _mixed(even, matrix, row, 1))
        store(target, to + row + SIDE, _mixed(odd, matrix, row + SIDE, 1))


@inlined
def _add_places(matrix: Array, source: Array, at: int, target: Array, to: int, pitch: int) -> None:
    """The way back, which adds to eight lines that lie `pitch` apart."""
    even, odd = _four_lines(source, at, 2 * SIDE), _four_lines(source, at + SIDE, 2 * SIDE)
    for place in range(SIDE // 2):
        alike, opposed = _mixed(even, matrix, place, 2 * SIDE), _mixed(odd, matrix, SIDE + place, 2 * SIDE)
        near, far = to + place * pitch, to + (SIDE - 1 - place) * pitch
        store(target, near, load(target, near) + (alike + opposed))
        store(target, far, load(target, far) + (alike - opposed))


@inlined
def _transpose_each(squares: Array, count: int) -> None:
    for at in range(0, count * AREA, AREA):
        transpose_block(squares, at, SIDE, squares, at, SIDE)


@inlined
def _line_offsets(volume: Array, patches: Patches) -> Array:
    (depth, height, _), (_, rows, columns) = patches.shape, volume.shape
    return np.array([(z * rows + y) * columns for z in range(depth) for y in range(height)])


@kernel
def analyse(volume: Array, corners: Array, patches: Patches, spectra: Array) -> None:
    """The spectra of the patches that start at these places of the flattened volume."""
    if patches.shape[0] == 1:
        matrix = patches.analysis.ravel()
        for first in range(0, len(corners), _NEAR):
            near, own = corners[first : first + _NEAR], spectra[first:]
            for patch in range(len(near)):
                _to_frequencies(matrix, volume, near[patch], volume.shape[2], own, patch * AREA)
            _transpose_each(own, len(near))
            for patch in range(len(near)):
                _to_frequencies(matrix, own, patch * AREA, SIDE, own, patch * AREA)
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
        matrix, halves = patches.synthesis.ravel(), np.empty(_NEAR * AREA, np.float32)
        for first in range(0, len(corners), _NEAR):
            near = corners[first : first + _NEAR]
            halves[:] = 0
            for patch in range(len(near)):
                _add_places(matrix, spectra, (first + patch) * AREA, halves, patch * AREA, SIDE)
            _transpose_each(halves, len(near))
            for parity in range(3):
                for patch in range(parity, len(near), 3):
                    _add_places(matrix, halves, patch * AREA, total, near[patch], total.shape[2])
        return
    offsets, lines = _line_offsets(total, patches), np.dot(spectra, patches.synthesis)
    for parity in range(3):
        for patch in range(parity, len(corners), 3):
            for line, offset in enumerate(offsets):
                at = corners[patch] + offset
                store(total, at, load(total, at) + load(lines, (patch * len(offsets) + line) * LANES))
