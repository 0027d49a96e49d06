"""From a detector's readings to line integrals: darks, flats, binning, the logarithm, and bad rays."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.preparation.read import thresholds
from core.preparation.sinograms.statistics import filled
from core.preparation.sinograms.zingers import find_zingers, zingers_in_repeats

_LARGEST = 1e30  # leaves room for sums in single precision
# Photon counters write the largest values of 32 bits for gaps and for pixels that they have masked.
_MARKS = (2.0**31 - 1, 2.0**31, 2.0**32 - 2, 2.0**32 - 1, 2.0**32)


@dataclass(frozen=True, eq=False)
class Readings:
    """One slice, as (view, ray). `values` are over the flat, if there is one, and 0 where not `good`."""

    values: Array
    good: Array
    beam: Array  # each column's open beam, up to one factor
    bad_rays: int
    zingers: int = 0


@dataclass(frozen=True, eq=False)
class StoredRow:
    """One detector row as it was stored: (view, column), and its flats and darks as (frame, column)."""

    projections: Array
    flats: Array | None
    darks: Array | None


def read_out(
    rows: Iterable[StoredRow],
    binning: int,
    are_counts: bool,
    despeckle: bool = False,
    gap_value: float | None = None,
) -> Readings:
    """Correct these rows, and bin them and their columns. Bad rays and zingers take no part in a bin."""
    signal: Array | None = None
    beam: Array = np.zeros(())  # stays one line for all views while every ray is good
    bad_rays = zingers = 0
    for row in rows:
        own, flat, good = _corrected(row, are_counts, despeckle, gap_value)
        if good is not None:
            bad_rays += good.size - int(np.count_nonzero(good))
            own, flat = np.where(good, own, 0), np.where(good, flat, 0)
        relative = own / np.where(flat > 0, flat, 1) if despeckle and row.flats is not None else own
        if despeckle and (found := find_zingers(relative, are_counts)) is not None:
            zingers += int(np.count_nonzero(found))
            own, flat = np.where(found, 0, own), np.where(found, 0, flat)
        signal = _bin(own, binning) if signal is None else signal + _bin(own, binning)
        beam = beam + _bin(flat, binning)
    assert signal is not None
    lit = beam > 1 / _LARGEST
    if not lit.all():
        signal = np.divide(signal, beam, out=np.zeros_like(signal), where=lit)
    elif (beam != 1).any():
        signal /= beam
    return Readings(signal, np.broadcast_to(lit, signal.shape).copy(), beam.max(axis=0), bad_rays, zingers)


def between(sides: Mapping[int, Readings], line: int, own: Readings) -> Readings:
    """A line with no readings of its `own`, made up from those on both sides of it if there are such."""
    if not sides:
        return own
    (before, first), (after, second) = sides.items()
    share, good = (line - before) / (after - before), first.good & second.good
    values = np.where(good, first.values + share * (second.values - first.values), 0)
    return replace(own, values=values, good=good, beam=np.minimum(first.beam, second.beam) / (after - before))


def _corrected(
    row: StoredRow, are_counts: bool, despeckle: bool, gap_value: float | None
) -> tuple[Array, Array, Array | None]:
    """The projections and the flat, both less the dark, and which rays are good unless all are."""
    with np.errstate(all="ignore"):
        own = _unmarked(row.projections)
        if gap_value is not None and are_counts:
            suspects = np.flatnonzero(own[0] == gap_value)
            own[:, suspects[(own[:, suspects] == gap_value).all(axis=0)]] = np.nan
        dark = 0.0 if row.darks is None else _mean_frame(row.darks, despeckle)
        if row.darks is not None:
            own -= dark
        flat, alive = np.ones((1, own.shape[1])), np.ones(1, bool)
        if row.flats is not None:
            flat = _mean_frame(row.flats, despeckle)[None] - dark
            lit = flat > 0
            alive = flat > thresholds.DEAD_FLAT * (np.median(flat[lit]) if lit.any() else 0)
        lowest = 1 / _LARGEST if are_counts else -_LARGEST
        if alive.all() and own.min() > lowest and own.max() < _LARGEST:
            return own, flat, None
        return own, flat, (own > lowest) & (own < _LARGEST) & alive


def line_integrals(readings: Readings, logarithm: bool) -> Array:
    """Convert readings to line integrals as (view, ray), with bad rays filled in."""
    values = readings.values
    if logarithm:
        values = np.log(values if readings.good.all() else np.where(readings.good, values, 1))
        np.negative(values, values)
    return filled(values, readings.good)


def _unmarked(frames: Array) -> Array:
    """As floats, in which nothing wraps, with NaN for the marks of missing pixels."""
    values = frames.astype(float)
    if frames.dtype.itemsize > 2 and not frames.max() < _MARKS[0]:
        values[np.isin(values, _MARKS)] = np.nan
    return values


def _mean_frame(frames: Array, despeckle: bool) -> Array:
    """NaN where no frame has a value."""
    with np.errstate(all="ignore"):
        values = _unmarked(frames)
        usable = np.abs(values) < _LARGEST
        values = np.where(usable, values, 0)
        if despeckle and (found := zingers_in_repeats(values)) is not None:
            usable &= ~found
        return np.asarray(values.sum(axis=0, where=usable) / usable.sum(axis=0))


def _bin(values: Array, binning: int) -> Array:
    return sum((values[:, start::binning] for start in range(1, binning)), values[:, ::binning])
