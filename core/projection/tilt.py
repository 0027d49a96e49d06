"""Turning projections in the detector's plane, as a tilted rotation axis asks for.

The turn takes two passes (Catmull and Smith, 1980). Each detector row is resampled along itself, and then
added to the few turned rows that it crosses. So rows can stream past, and only the result is held.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from core.arrays import Array
from core.compute import kernel

REACH = 3  # of the interpolating kernel, in pixels


@dataclass(frozen=True)
class Tilt:
    """An axis that is tilted on a detector of `shape` (rows, columns), and passes through its `pivot`.

    The upright detector has the same pixels and pivot. `aspect` is a pixel's height over its width.
    """

    degrees: float
    shape: tuple[int, int]
    pivot: tuple[float, float]  # (row, column)
    aspect: float = 1.0

    def axis_at(self, row: float) -> float:
        """The axis's column in a detector row."""
        return self.pivot[1] + (row - self.pivot[0]) * self.aspect * math.tan(math.radians(self.degrees))

    def source(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Where these upright positions lie on the detector."""
        cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
        up, across = rows - self.pivot[0], columns - self.pivot[1]
        return (
            self.pivot[0] + up * cos - across * sin / self.aspect,
            self.pivot[1] + across * cos + up * sin * self.aspect,
        )

    def rows_needed(self, upright: Array) -> Array:
        """The detector rows that these upright rows are made of, ascending."""
        return np.unique(np.clip(self._crossed(upright), 0, self.shape[0] - 1))

    def upright(
        self, rows: Array, views: int, planes: Iterable[tuple[Array, Array | None]], weighted: bool = True
    ) -> tuple[Array, Array]:
        """The ascending upright `rows`, and their weights if `weighted`, each (row, view, column).

        `planes` are the values and weights of `rows_needed(rows)`, each (view, column). A sample takes the
        weight of the nearest pixel. Off the detector it repeats the edge, and weighs 0.
        """
        values = np.zeros((len(rows), views, self.shape[1]), np.float32)
        weights = np.zeros(values.shape if weighted else (0, 0, 0), np.float32)
        columns = np.arange(self.shape[1])
        cos = math.cos(math.radians(self.degrees))
        heights = self.source(rows[:, None], columns)[0]
        for row, plane, trust in self._sheared(rows, planes, weighted):
            ends = (row - self.source(np.zeros(1), columns[[0, -1]])[0]) / cos
            low, high = np.searchsorted(rows, (ends.min() - REACH - 1, ends.max() + REACH + 1))
            distance = heights[low:high] - row
            _add(plane, _keys(distance), values[low:high])
            if trust is not None:
                _add(trust, (np.floor(heights[low:high] + 0.5) == row).astype(np.float32), weights[low:high])
        return values, weights

    def _crossed(self, upright: Array) -> Array:
        """As `rows_needed`, but running past the detector's ends."""
        ends = np.floor(self.source(upright[:, None], np.array([0, self.shape[1] - 1]))[0]).astype(int)
        spans = (np.arange(min(each) - REACH + 1, max(each) + REACH + 1) for each in ends)
        return np.unique(np.concatenate(list(spans)))

    def _sheared(
        self, rows: Array, planes: Iterable[tuple[Array, Array | None]], weighted: bool
    ) -> Iterator[tuple[int, Array, Array | None]]:
        """Each crossed row with the axis moved to the pivot's column, and its weights if it has any."""
        crossed, last = self._crossed(rows), self.shape[1] - 1
        nearest = np.clip(crossed, 0, self.shape[0] - 1)
        across = (np.arange(last + 1) - self.pivot[1]) / math.cos(math.radians(self.degrees))
        for own, (plane, trust) in zip(np.unique(nearest).tolist(), planes, strict=True):
            places = self.axis_at(own) + across
            taps = np.floor(places).astype(int) + np.arange(1 - REACH, REACH + 1)[:, None]
            sheared = np.empty(plane.shape, np.float32)
            _resample(
                np.ascontiguousarray(plane, np.float32), taps.clip(0, last), _keys(places - taps), sheared
            )
            if weighted:
                pixels = np.floor(places + 0.5).astype(int)
                trust = np.ones_like(sheared) if trust is None else trust.take(pixels, axis=1, mode="clip")
                trust[:, (pixels < 0) | (pixels > last)] = 0
            for row in crossed[nearest == own].tolist():
                yield row, sheared, trust if weighted and row == own else None


def _keys(distance: Array) -> Array:
    """The six-point cubic kernel of Keys (1981), which blurs far less than linear interpolation."""
    x = np.minimum(np.abs(distance), REACH)
    near, middle = (16 * x - 28) * x * x + 12, ((36 - 7 * x) * x - 59) * x + 30
    return np.asarray(np.where(x < 1, near, np.where(x < 2, middle, (x - 2) * (x - 3) ** 2)) / 12, np.float32)


@kernel
def _resample(plane: Array, taps: Array, shares: Array, result: Array) -> None:
    for view in range(len(plane)):
        values = plane[view]
        for column in range(plane.shape[1]):
            total = np.float32(0)
            for tap in range(2 * REACH):
                total += shares[tap, column] * values[np.uint64(taps[tap, column])]
            result[view, column] = total


@kernel
def _add(plane: Array, shares: Array, rows: Array) -> None:
    """Add `plane` to each of `rows`, with that row's share for each column."""
    for row in range(len(rows)):
        used = np.flatnonzero(shares[row])
        if len(used):
            start, stop = used[0], used[-1] + 1
            own = shares[row, start:stop]
            for view in range(len(plane)):
                values, target = plane[view, start:stop], rows[row, view, start:stop]
                for column in range(len(own)):
                    target[column] += own[column] * values[column]
