"""Stripes: detector pixels that read wrong in every view, and would become rings in the image.

A pixel with the wrong gain adds one offset to its column, which is measured and subtracted. A pixel that is
dead or erratic is left out. The object's own details differ from stripes in two ways. Most of them move as
it turns. Those that are round and centred do not, but are the same on both sides of the axis, and shade all
that lies inside them.

Each column's offset is fitted to the differences between neighbouring columns that last through the scan. A
difference counts for little if parts of the scan disagree about it, or if it is mirrored across the axis.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solveh_banded
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, median_filter, uniform_filter1d

from core.arrays import Array
from core.compute import inlined, kernel
from core.preparation.sinograms import thresholds
from core.preparation.sinograms.statistics import filled, peak
from core.projection import Layout

_PARTS = 6
_FEWEST_VIEWS = 2 * _PARTS
_SAMPLED_VIEWS = 512


class _Evidence(NamedTuple):
    """Differences between neighbouring columns that last through the scan, and how far to trust each."""

    lasting: Array
    variance: Array

    @property
    def usual(self) -> float:
        return 1.48 * float(np.median(np.abs(self.lasting)))


def remove_stripes(sinogram: Array, angles: Array, centre: float | None) -> tuple[Array, Array]:
    """Level the stripes of one sinogram.

    Args:
        sinogram: Line integrals as (view, ray).
        angles: In radians.
        centre: The axis, in rays. What is mirrored about it is kept as a round wall; with None, nothing is.

    Returns:
        The sinogram, and for each ray whether its pixel works. Those that do not are interpolated.
    """
    working = np.ones(sinogram.shape[1], bool)
    if (
        len(sinogram) < _FEWEST_VIEWS
        or sinogram.shape[1] < 2 * thresholds.STRIPE_WINDOW
        or not np.ptp(sinogram) > 0
    ):
        return sinogram, working
    working = ~_erratic(_sample(sinogram, angles), centre)
    sinogram = filled(sinogram, np.broadcast_to(working, sinogram.shape))
    scale = np.abs(sinogram).max() or 1.0
    return sinogram - scale * _offsets(*_evidence(_sample(sinogram, angles) / scale, centre)), working


def has_stripes(sinogram: Array, layout: Layout, wary: bool = False) -> bool:
    """Whether some columns stand out by the same amount in every part of the scan.

    If `wary`, a lone one does not count where its mirror image is off the detector: it may be a round wall.
    """
    if len(sinogram) < 2 * _FEWEST_VIEWS or sinogram.shape[1] < 2 * thresholds.STRIPE_WINDOW:
        return False
    if np.ptp(layout.angles) < thresholds.STRIPE_ARC or not (height := peak(np.abs(sinogram))) > 0:
        return False
    sample = _sample(sinogram, layout.angles) / height
    mirror = 2 * layout.centre - np.arange(sinogram.shape[1])
    counts = (mirror > 2) & (mirror < sinogram.shape[1] - 3) | (not wary)
    if (_erratic(sample, layout.centre) & counts).any():
        return True
    _, bends = _evidence(sample, layout.centre)
    scores = np.abs(bends.lasting) / np.sqrt(bends.variance + 5e-4**2)
    strong = (scores > thresholds.STRONG_STRIPE) & _is_one_sided(np.abs(bends.lasting), layout.centre - 1)
    weak = np.count_nonzero(scores > thresholds.WEAK_STRIPE)
    return bool((strong & counts[1:-1]).any() or weak > max(thresholds.WEAK_STRIPES * len(scores), 15))


def _sample(sinogram: Array, angles: Array) -> Array:
    """Enough of the views, in the order of their angles."""
    return sinogram[np.argsort(angles % (2 * np.pi))[:: -(-len(sinogram) // _SAMPLED_VIEWS)]]


def _evidence(sinogram: Array, centre: float | None) -> tuple[_Evidence, _Evidence]:
    """From first differences, which see wide stripes, and from second, which the object disturbs less."""
    steps = np.diff(sinogram, axis=1)
    trend = median_filter(_middle_mean(steps), thresholds.STRIPE_WINDOW, mode="nearest")
    steps -= uniform_filter1d(trend, 5, mode="nearest")
    bends = np.diff(steps, axis=1)
    step_parts, bend_parts = (
        np.stack([_middle_mean(part) for part in np.array_split(each, _PARTS)]) for each in (steps, bends)
    )
    step_parts -= median_filter(step_parts, (1, thresholds.STRIPE_WINDOW), mode="nearest")
    lasting_bends = _middle_mean(bends)
    walls = _symmetric_part(lasting_bends, None if centre is None else centre - 1)
    if centre is not None:
        walls = np.maximum(walls, np.abs(lasting_bends) * _lone_walls(sinogram, centre)[1:-1])
    rings = maximum_filter1d(walls**2, 7)

    def disagreement(parts: Array) -> Array:
        return np.asarray(np.abs(uniform_filter1d(parts.var(axis=0, ddof=1), 3)) / _PARTS)

    return (
        _Evidence(_middle_mean(steps), 4 * disagreement(step_parts) + np.append(rings, 0)),
        _Evidence(lasting_bends, 2 * disagreement(bend_parts) + rings),
    )


def _offsets(steps: _Evidence, bends: _Evidence) -> Array:
    """The offsets that best explain the evidence, given that most are small and a few may be large.

    This is weighted least squares with a heavy-tailed prior. Where the evidence is weak, an offset is near 0.
    """
    rays = len(steps.lasting) + 1
    bands, target = np.zeros((3, rays)), np.zeros(rays)  # the normal equations, as LAPACK's upper bands
    for stencil, evidence in (((-1, 1), steps), ((1, -2, 1), bends)):
        weights = 1 / (evidence.variance + (0.15 * evidence.usual) ** 2 + 1e-12)
        target += np.convolve(weights * evidence.lasting, stencil)
        for row, column in combinations_with_replacement(range(len(stencil)), 2):
            bands[2 + row - column, column : column + len(weights)] += (
                stencil[row] * stencil[column] * weights
            )
    usual = bends.usual**2 / 6 + 1e-12
    prior = usual + maximum_filter1d(np.pad(bends.lasting, 1) ** 2, 3) / 4
    for _ in range(6):
        offsets: Array = solveh_banded(bands + np.outer((0, 0, 1), 1 / prior), target)
        prior = (usual + offsets**2) / 2
    return offsets


def _middle_mean(values: Array) -> Array:
    """Each column's mean over the middle half of its values. An edge that passes by is in few views."""
    trim = len(values) // 4
    return np.asarray(np.sort(values, axis=0)[trim : len(values) - trim].mean(axis=0))


def _erratic(sinogram: Array, centre: float | None) -> Array:
    """Columns whose difference from their neighbours changes far more than the neighbours' own does."""
    residual = sinogram - _median_of_seven(sinogram)
    low, high = _percentiles(residual, 15, 85)
    variation = high - low
    steps = np.subtract(*_percentiles(np.diff(sinogram, axis=1), 85, 15))
    usual = median_filter(1.5 * np.append(steps, steps[-1]) + 3 * variation, 23, mode="mirror")
    usual += 0.01 * peak(np.abs(sinogram))
    # A thin wire lingers on one column too, where its path turns, but only in one part of the scan.
    always = np.min([_percentiles(np.abs(part), 75)[0] for part in np.array_split(residual, 3)], axis=0)
    erratic = (variation > usual) & (always > usual / 4)
    if centre is None:
        return np.asarray(erratic)
    one_sided = np.where(high > -low, _is_one_sided(high, centre), _is_one_sided(-low, centre, reach=2))
    erratic &= one_sided
    return np.asarray(erratic & ~_lone_walls(sinogram, centre) if erratic.any() else erratic)


def _lone_walls(sinogram: Array, centre: float) -> Array:
    """Columns that may be the wall of something round, though their mirror image is off the detector.

    Beside a stripe the profile goes on as before it. A wall casts its shadow all the way to the axis, so the
    profile is at another level on its inner side.
    """
    columns, width = np.arange(sinogram.shape[1]), thresholds.STRIPE_WINDOW // 2
    is_lone = (2 * centre - columns < 3) | (2 * centre - columns > columns[-1] - 3)
    profile = _middle_mean(sinogram)
    windows = sliding_window_view(np.pad(profile, width + 2, mode="edge"), width)
    before, after = windows[: len(columns)], windows[width + 5 :]
    # The lesser slope is the background's. Inside a wall, the shadow falls off steeply.
    slopes = np.stack([np.median(np.diff(each), axis=1) for each in (before, after)])
    slope = np.where(slopes[0] * slopes[1] > 0, np.sign(slopes[0]) * np.abs(slopes).min(axis=0), 0)
    step = np.median(after[:, :5], axis=1) - np.median(before[:, -5:], axis=1) - 10 * slope
    bends = maximum_filter1d(np.abs(np.pad(np.diff(profile, 2), 1)), 5)
    is_sharp = bends > 3 * np.median(bends)
    return np.asarray(is_lone & maximum_filter1d(is_sharp & (np.abs(step) > 0.6 * bends), 5))


def _percentiles(values: Array, *percents: float) -> list[Array]:
    """Of each column. One sort is several times faster than NumPy's selection."""
    ordered, last = np.sort(values, axis=0), len(values) - 1
    places = (divmod(percent / 100 * last, 1) for percent in percents)
    return [
        ordered[int(low)] + share * (ordered[min(int(low) + 1, last)] - ordered[int(low)])
        for low, share in places
    ]


def _median_of_seven(sinogram: Array) -> Array:
    """Along each view. A network of comparisons is many times faster than SciPy's filter."""
    medians = np.empty(sinogram.shape)
    _fill_medians(np.pad(np.asarray(sinogram, float, "C"), ((0, 0), (3, 3)), mode="edge"), medians)
    return medians.astype(sinogram.dtype, copy=False)


@kernel
def _fill_medians(padded: Array, medians: Array) -> None:
    for view in range(len(medians)):
        line, own = padded[view], medians[view]
        for at in range(len(own)):
            a, f = _ordered(line[at], line[at + 5])
            a, d = _ordered(a, line[at + 3])
            b, g = _ordered(line[at + 1], line[at + 6])
            c, e = _ordered(line[at + 2], line[at + 4])
            b = max(a, b)
            d, f = _ordered(d, f)
            c, g = _ordered(c, g)
            d = min(max(c, d), g)
            b, e = _ordered(b, min(e, f))
            own[at] = min(max(b, d), e)


@inlined
def _ordered(first: float, second: float) -> tuple[float, float]:
    return min(first, second), max(first, second)


def _is_one_sided(sizes: Array, centre: float, reach: int = 6) -> Array:
    """Whether nothing as large lies near each column's mirror image, as a tube's other wall would."""
    return np.asarray(sizes > 2 * _mirrored(maximum_filter1d(sizes, 2 * reach + 1), centre))


def _symmetric_part(values: Array, centre: float | None) -> Array:
    """How much of each value is repeated at its mirror image in the axis, beyond what chance would do."""
    if centre is None:
        return np.zeros(len(values))
    above, below = (_mirrored(maximum_filter1d(sign * values, 3), centre) for sign in (1, -1))
    twin, size = np.where(values > 0, above, below), np.abs(values)
    own = gaussian_filter1d(values, 0.7)
    other = _mirrored(own, centre)
    shared, energy = (
        uniform_filter1d(each, 3 * thresholds.STRIPE_WINDOW) for each in (2 * own * other, own**2 + other**2)
    )
    is_telling = (size > 5 * np.median(size)) | (shared > thresholds.MIRRORED_PATTERN * energy)
    return np.where(is_telling & (twin > 0.3 * size), np.minimum(np.maximum(above, below), size), 0)


def _mirrored(values: Array, centre: float) -> Array:
    columns = np.arange(len(values))
    return np.asarray(np.interp(2 * centre - columns, columns, values, left=0, right=0))
