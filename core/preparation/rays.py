"""From a detector's readings to line integrals: darks, flats, binning, the logarithm, and bad rays."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from core.arrays import Array

_LARGEST = 1e30  # leaves room for sums in single precision
# A pixel whose flat is this much darker than the row's usual one is dead, and divides noise by noise.
_DEAD_FLAT = 0.002


@dataclass(frozen=True, eq=False)
class Readings:
    """One slice, as (view, ray). `values` are over the flat, if there is one, and 0 where not `good`."""

    values: Array
    good: Array
    beam: Array  # each column's open beam, up to one factor
    bad_rays: int
    air: Array | None = None  # each view's level, as a column, if that was measured on other rows


@dataclass(frozen=True, eq=False)
class Row:
    """One detector row as it was stored: (view, column), and its flats and darks as (frame, column)."""

    projections: Array
    flats: Array | None
    darks: Array | None


def read_out(rows: Iterable[Row], binning: int, are_counts: bool) -> Readings:
    """Correct these rows, and bin them and their columns. Bad rays take no part in a bin."""
    signal: Array | None = None
    beam: Array = np.zeros(())  # stays one line for all views while every ray is good
    bad_rays = 0
    for row in rows:
        own, flat, good = _corrected(row, are_counts)
        if good is not None:
            bad_rays += good.size - int(np.count_nonzero(good))
            own, flat = np.where(good, own, 0), np.where(good, flat, 0)
        signal = _bin(own, binning) if signal is None else signal + _bin(own, binning)
        beam = beam + _bin(flat, binning)
    assert signal is not None
    lit = beam > 1 / _LARGEST
    if not lit.all():
        signal = np.divide(signal, beam, out=np.zeros_like(signal), where=lit)
    elif (beam != 1).any():
        signal /= beam
    return Readings(signal, np.broadcast_to(lit, signal.shape).copy(), beam.max(axis=0), bad_rays)


def _corrected(row: Row, are_counts: bool) -> tuple[Array, Array, Array | None]:
    """The projections and the flat, both less the dark, and which rays are good unless all are."""
    with np.errstate(all="ignore"):
        own = row.projections.astype(float)  # in floats, where nothing wraps
        dark = 0.0 if row.darks is None else _mean_frame(row.darks)
        if row.darks is not None:
            own -= dark
        flat, alive = np.ones((1, own.shape[1])), np.ones(1, bool)
        if row.flats is not None:
            flat = _mean_frame(row.flats)[None] - dark
            lit = flat > 0
            alive = flat > _DEAD_FLAT * (np.median(flat[lit]) if lit.any() else 0)
        lowest = 1 / _LARGEST if are_counts else -_LARGEST
        if alive.all() and own.min() > lowest and own.max() < _LARGEST:
            return own, flat, None
        return own, flat, (own > lowest) & (own < _LARGEST) & alive


def line_integrals(readings: Readings, logarithm: bool) -> Array:
    """The readings as attenuation, with bad rays filled in."""
    values = -np.log(np.where(readings.good, readings.values, 1)) if logarithm else readings.values
    return filled(values, readings.good)


def filled(sinogram: Array, good: Array) -> Array:
    """Bad rays interpolated along the detector, and wholly bad views from the views beside them."""
    if good.all() or not good.any():
        return sinogram
    sinogram, seen = sinogram.copy(), good.any(axis=1)
    for view in np.flatnonzero(seen & ~good.all(axis=1)):
        known = np.flatnonzero(good[view])
        sinogram[view] = np.interp(np.arange(good.shape[1]), known, sinogram[view, known])
    known = np.flatnonzero(seen)
    for view in np.flatnonzero(~seen):
        place = float(np.interp(view, known, np.arange(len(known))))
        before, after = known[int(place)], known[min(int(place) + 1, len(known) - 1)]
        sinogram[view] = sinogram[before] + (place % 1) * (sinogram[after] - sinogram[before])
    return sinogram


def photon_weights(sinogram: Array, beam: Array) -> tuple[Array, float]:
    """The variance of −log(N) is 1/N, so a ray weighs as much as it counted. The heaviest weighs 1.

    N is smoothed, because weights that follow a ray's own noise would bias the image towards air.
    The second result is the logarithm of the heaviest ray's N, up to a constant that all rows share.
    """
    lowest, brightest = float(sinogram.min()), float(beam.max()) or 1.0
    counts = np.exp(-np.minimum(sinogram - lowest, 30)) * beam / brightest
    counts = uniform_filter1d(counts, 3, axis=1, mode="nearest")
    heaviest = float(counts.max()) or 1.0
    return np.maximum(counts / heaviest, 1e-6), math.log(brightest) + math.log(heaviest) - lowest


def _mean_frame(frames: Array) -> Array:
    """NaN where no frame has a value."""
    with np.errstate(all="ignore"):
        usable = np.abs(frames.astype(float)) < _LARGEST
        return np.asarray(np.where(usable, frames, 0).sum(axis=0, dtype=float) / usable.sum(axis=0))


def _bin(values: Array, binning: int) -> Array:
    return sum((values[:, start::binning] for start in range(1, binning)), values[:, ::binning])
