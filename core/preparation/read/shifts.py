"""Undoing the shift of each view that a file states, as of a stage that drifted or was jiggled on purpose."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from core.arrays import Array
from core.preparation.read.rays import Readings
from core.preparation.sinograms.statistics import filled

_TAPS = np.arange(-1, 3)


def unshifted(
    read: Callable[[Array], Iterator[Readings]], lines: Array, height: int, shifts: Array
) -> Iterator[Readings]:
    """Ascending `lines` of `height`, in pictures that lie too far by `shifts`, (row and column, view)."""
    moved = _along_columns(read, lines, height, shifts[0]) if shifts[0].any() else read(lines)
    return (along_rows(each, shifts[1]) for each in moved) if shifts[1].any() else moved


def along_rows(readings: Readings, shifts: Array) -> Readings:
    """What comes from past the detector's ends repeats the last reading there."""
    whole, shares = _split(shifts)
    values, columns = filled(readings.values, readings.good), np.arange(readings.values.shape[1])

    def taken(plane: Array, offsets: Array) -> Array:
        return np.take_along_axis(plane, (columns + offsets[:, None]).clip(0, columns[-1]), axis=1)

    taps = [taken(values, whole + tap) for tap in _TAPS]
    good = taken(readings.good, np.floor(shifts + 0.5).astype(int))
    return replace(readings, values=np.where(good, _blend(taps, shares), 0), good=good)


def _along_columns(
    read: Callable[[Array], Iterator[Readings]], lines: Array, height: int, shifts: Array
) -> Iterator[Readings]:
    """Rows stream past, and only those that some view still needs are held."""
    whole, shares = _split(shifts)
    reach = np.arange(min(whole.min() + _TAPS[0], 0), max(whole.max() + _TAPS[-1], 0) + 1)
    needed = np.unique((lines[:, None] + reach).clip(0, height - 1))
    stream, held = zip(needed.tolist(), read(needed), strict=True), dict[int, Readings]()

    def taken(line: int, offsets: Array, part: str) -> Array:
        sources = (line + offsets).clip(0, height - 1)
        plane: Array = np.empty_like(getattr(held[line], part))
        for source in np.unique(sources).tolist():
            plane[sources == source] = getattr(held[source], part)[sources == source]
        return plane

    for line in lines.tolist():
        held = {number: each for number, each in held.items() if number >= line + reach[0]}
        while min(line + reach[-1], height - 1) not in held:
            number, each = next(stream)
            held[number] = replace(each, values=filled(each.values, each.good).astype(np.float32))
        values = _blend([taken(line, whole + tap, "values") for tap in _TAPS], shares)
        good = taken(line, np.floor(shifts + 0.5).astype(int), "good")
        yield replace(held[line], values=np.where(good, values, 0), good=good)


def _split(shifts: Array) -> tuple[Array, Array]:
    """Each shift's whole pixels, and the shares of the four pixels round it in a Catmull-Rom spline."""
    whole = np.floor(shifts)
    t = (shifts - whole)[:, None]
    shares = [((2 - t) * t - 1) * t, (3 * t - 5) * t * t + 2, ((4 - 3 * t) * t + 1) * t, (t - 1) * t * t]
    return whole.astype(int), np.stack(shares) / 2


def _blend(taps: list[Array], shares: Array) -> Array:
    """Beside a dense object the spline overshoots, and counts must stay above 0."""
    lowest = np.minimum(taps[1], taps[2])
    blend = sum(tap * share for tap, share in zip(taps, shares, strict=True))
    return np.asarray(np.where(lowest > 0, np.maximum(blend, lowest / 2), blend))
