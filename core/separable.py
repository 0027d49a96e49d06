"""Filters of a volume that act along one axis at a time, and sums of such filters.

The volume is mirrored beyond its faces, as the cosine transform and SciPy's filters take it. It is filtered a
band of rows at a time, so that all three passes stay in the cache and need no volume of their own.
"""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from core.arrays import Array
from core.compute import each, inlined, kernel
from core.vectors import WIDE
from core.wide import PAIR, copy_run, load_pair, plus_scaled, scratch, store_pair, zero_pair

_RUN = 4 * PAIR  # values that are summed at once
_BAND, _FEWEST_ROWS = 2**11, 8  # a band's values in one slice
_LEAST_TASK = 2**16  # values


class Separable:
    """The sum of `terms`, each of which has taps along z, y and x. Taps are odd in number."""

    def __init__(self, terms: Sequence[Sequence[Array]]) -> None:
        self._radii = np.array([[len(taps) // 2 for taps in term] for term in terms])
        self._taps = np.zeros((len(terms), 3, 2 * self._radii.max() + 1), np.float32)
        for term, axis in np.ndindex(self._radii.shape):
            self._taps[term, axis, : len(terms[term][axis])] = terms[term][axis]

    @classmethod
    def gaussian(cls, *widths: float) -> Self:
        """With these standard deviations along z, y and x, in voxels."""
        places = [np.arange(-(reach := int(4 * width + 0.5)), reach + 1) / width for width in widths]
        return cls([[(bell := np.exp(-(along**2) / 2)) / bell.sum() for along in places]])

    @classmethod
    def box(cls, side: int) -> Self:
        return cls([[np.full(side, 1 / side)] * 3])

    def __call__(self, volume: Array) -> Array:
        volume, result = np.ascontiguousarray(volume, np.float32), np.empty(volume.shape, np.float32)
        by_bands(lambda rows: self._fill(volume, rows, result, rows.start), volume.shape)
        return result

    def band(self, volume: Array, rows: slice) -> Array:
        """Those `rows` of the result, in all slices. The volume must be contiguous float32."""
        result = np.empty(volume[:, rows].shape, np.float32)
        self._fill(volume, rows, result, 0)
        return result

    def _fill(self, volume: Array, rows: slice, result: Array, to: int) -> None:
        taps, radii = self._taps, self._radii
        if len(volume) == 1:  # its mirror images are all alike
            taps, radii = taps.copy(), radii * (0, 1, 1)
            taps[:, 0, 0] = taps[:, 0].sum(axis=1)
        _filter_rows(volume, rows.start, rows.stop, taps, radii, result, to)


def by_bands(function: Callable[[slice], None], shape: tuple[int, ...]) -> None:
    """Call `function` on each band of a (slice, y, x) volume's rows, on the pool."""
    slices, rows, columns = shape
    height = max(_FEWEST_ROWS, _BAND // columns, _LEAST_TASK // (slices * columns))
    each(function, [slice(top, min(top + height, rows)) for top in range(0, rows, height)])


@inlined
def _mirrored(index: int, size: int) -> int:
    while not 0 <= index < size:
        index = -1 - index if index < 0 else 2 * size - 1 - index
    return index


@kernel
def _filter_rows(
    volume: Array, top: int, bottom: int, taps: Array, radii: Array, result: Array, to: int
) -> None:
    """Filter each slice within itself into a ring of the latest slices, and then across the ring."""
    (slices, rows, columns), terms, height = volume.shape, len(taps), bottom - top
    deep, down, across = radii[:, 0].max(), radii[:, 1].max(), radii[:, 2].max()
    pitch = -(-(columns + 2 * across) // WIDE) * WIDE
    size, held = -(-height * pitch // _RUN) * _RUN, min(2 * deep + 1, slices)
    source, line = scratch(size + 2 * down * pitch), scratch(size + 2 * across)
    ring, starts = scratch(terms * held * size), np.empty(taps.shape[2], np.int64)
    source[:], line[:] = 0, 0
    values, filtered = volume.ravel(), result.ravel()
    margins = np.array([x for x in range(columns + 2 * across) if not across <= x < across + columns])
    images = np.array([across + _mirrored(x - across, columns) for x in margins])
    for newest in range(slices + deep):
        if newest < slices:
            for y in range(height + 2 * down):
                row = _mirrored(top - down + y, rows)
                copy_run(values, (newest * rows + row) * columns, source, y * pitch + across, columns)
            for at in range(0, (height + 2 * down) * pitch, pitch):
                for index in range(len(margins)):
                    source[np.uint64(at + margins[index])] = source[np.uint64(at + images[index])]
            for term in range(terms):
                count = 2 * radii[term, 1] + 1
                for tap in range(count):
                    starts[tap] = (down - radii[term, 1] + tap) * pitch
                _weighted_sum(source, starts[:count], taps[term, 1], False, line, 0, size)
                count = 2 * radii[term, 2] + 1
                for tap in range(count):
                    starts[tap] = across - radii[term, 2] + tap
                _weighted_sum(
                    line,
                    starts[:count],
                    taps[term, 2],
                    False,
                    ring,
                    (term * held + newest % held) * size,
                    size,
                )
        if newest >= deep:
            z = newest - deep
            for term in range(terms):
                count = 2 * radii[term, 0] + 1
                for tap in range(count):
                    starts[tap] = (term * held + _mirrored(z - radii[term, 0] + tap, slices) % held) * size
                _weighted_sum(ring, starts[:count], taps[term, 0], term > 0, line, 0, size)
            for y in range(height):
                copy_run(line, y * pitch, filtered, (z * result.shape[1] + to + y) * columns, columns)


@inlined
def _weighted_sum(
    source: Array, starts: Array, taps: Array, adds: bool, target: Array, to: int, size: int
) -> None:
    """Of the runs of `size` values that begin at `starts`. It replaces the target's run, unless it `adds`."""
    for first in range(0, size, _RUN):
        a = b = c = d = zero_pair()
        out = to + first
        if adds:
            a, b = load_pair(target, out), load_pair(target, out + PAIR)
            c, d = load_pair(target, out + 2 * PAIR), load_pair(target, out + 3 * PAIR)
        for index in range(len(starts)):
            at, tap = first + starts[index], taps[index]
            a, b = (
                plus_scaled(a, tap, load_pair(source, at)),
                plus_scaled(b, tap, load_pair(source, at + PAIR)),
            )
            c = plus_scaled(c, tap, load_pair(source, at + 2 * PAIR))
            d = plus_scaled(d, tap, load_pair(source, at + 3 * PAIR))
        for part, pair in enumerate((a, b, c, d)):
            store_pair(target, out + part * PAIR, pair)
