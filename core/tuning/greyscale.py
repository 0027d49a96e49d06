"""Matching a scan's grey scale to that of the training images: training = gain × scan + offset.

Both are reduced to the means of small squares inside the sample, which even a poor scan shows well. The
match is the one under which the scan's means are most probable, so it lines up the phases' grey levels
even where their proportions differ.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter, uniform_filter

from core.arrays import Array
from core.learning.training import TrainingSet
from core.tuning import thresholds

_SQUARE = 6
_MOST_SLICES = 8
_QUANTILES = (np.arange(200) + 0.5) / 200
_BANDWIDTH = 0.1  # of the training means' standard deviation
_OUTLIERS = 0.02
_BRIGHT = 0.9  # a quantile
# A rough image is smoother than the truth, which a free gain would make up for.
_KEPT_CONTRAST = 0.87


@dataclass(frozen=True)
class Match:
    """Training grey = `gain` × attenuation + `offset`."""

    gain: float
    offset: float


@dataclass(frozen=True, eq=False)
class GreyLevels:
    """The grey levels of a material in its training images."""

    greys: Array
    log_density: Array
    mean: float
    deviation: float
    bright: float
    peak: float
    air: float | None  # the grey round the sample, unless the sample fills the images

    def likelihood(self, means: Array, gains: Array, offsets: Array) -> Array:
        mapped = gains[..., None] * means + offsets[..., None]
        return np.asarray(np.interp(mapped, self.greys, self.log_density).mean(axis=-1) + np.log(gains))


@lru_cache(maxsize=16)
def grey_levels(training: TrainingSet) -> GreyLevels:
    """Estimate the distribution of the training images' local means inside the sample."""
    inside, air = _sample_and_air(training.images())
    mean, deviation = float(inside.mean()), max(float(inside.std()), 1e-2 * (training.high - training.low))
    if air is not None:
        deviation = max(deviation, (mean - air) / 10)
    counts, edges = np.histogram(inside, 800, (mean - 8 * deviation, mean + 8 * deviation))
    density = gaussian_filter1d(counts / len(inside), 50 * _BANDWIDTH) + _OUTLIERS / len(counts)
    bright, peak = np.quantile(inside, (_BRIGHT, _QUANTILES[-1])).tolist()
    return GreyLevels((edges[1:] + edges[:-1]) / 2, np.log(density), mean, deviation, bright, peak, air)


def matches(pilot: Array, greys: GreyLevels, offset: float | None, smeared: bool) -> list[Match]:
    """List the likely matches of a scan to a material's `greys`, the likeliest first.

    Args:
        pilot: A rough (slice, y, x) image, in attenuation per length unit.
        offset: The training grey of air, if the user gave it.
        smeared: Whether the image is from a narrow arc, and so says nothing about an offset.
    """
    inside, scan_air = _sample_and_air(list(pilot[:: -(-len(pilot) // _MOST_SLICES)].astype(float)))
    # Two greys that belong together: those round both samples, or else no attenuation and black.
    ground, air = 0.0, offset or 0.0
    if offset is None and greys.air is not None:
        ground, air = scan_air or 0.0, greys.air
    means = np.quantile(inside, _QUANTILES) - ground
    if (mean := float(means.mean())) <= 0:
        return [Match(1.0, air)]
    levels = greys.mean + greys.deviation * np.linspace(-2, 2, 201)
    gains = np.maximum(levels - air, greys.deviation / 10) / mean
    anchored = greys.likelihood(means, gains, np.array(air))
    found = [float(gains[anchored.argmax()])]
    if smeared:
        # Many pores smear over all of the dense phase but its brightest parts.
        by_brightest = (greys.bright - air) / max(float(np.quantile(means, _BRIGHT)), mean)
        found = [by_brightest] if 0 < by_brightest < 0.88 * found[0] else found
    elif abs(levels[anchored.argmax()] - greys.mean) > 0.2 * greys.deviation:
        # Where the rough image has blurred two phases into one, the plain ratio of the means is nearer.
        found.append(float(gains[len(gains) // 2]))
    if greys.air is not None and not smeared:
        # Scattered particles have no inside to speak of, and only their peaks compare.
        by_peak = (greys.peak - air) / float(means[-1])
        found += [by_peak] if by_peak > 0 and not 0.75 < by_peak / found[0] < 1.33 else []
    likely = [Match(gain, air - gain * ground) for gain in found]
    if abs(ground) > thresholds.FAINT_GROUND * mean and not smeared:
        # What was taken for air may be a dark phase at the border.
        likely += matches(pilot, greys, 0.0, smeared)[:1]
    if offset is None and greys.air is None and not smeared and means.std() > 1e-3 * mean:
        match, likelihood = _with_free_offset(means, greys, levels[50:-50])
        likely += [match] if likelihood > anchored.max() + thresholds.OFFSET_EVIDENCE else []
    return likely


def _with_free_offset(means: Array, greys: GreyLevels, levels: Array) -> tuple[Match, float]:
    gains = greys.deviation / means.std() * np.exp(np.linspace(-0.45, 0.45, 13))[:, None]
    likelihoods = greys.likelihood(means, gains, levels - gains * means.mean())
    row, column = np.unravel_index(likelihoods.argmax(), likelihoods.shape)
    gain = _KEPT_CONTRAST * float(gains[row, 0])
    return Match(gain, float(levels[column] - gain * means.mean())), float(likelihoods.max())


def _sample_and_air(images: list[Array]) -> tuple[Array, float | None]:
    """The means of squares inside the sample, and the grey round it if there is much of that."""
    smooth = [uniform_filter(image, _SQUARE) for image in images]
    low, high = np.quantile(np.concatenate([image[::3, ::3].ravel() for image in smooth]), (0.01, 0.999))
    parts = [_inside_and_outside(image, low + (high - low) / 4) for image in smooth]
    inside, outside = (np.concatenate(part) for part in zip(*parts, strict=True))
    return inside, float(np.median(outside)) if len(outside) > 0.15 * len(inside) else None


def _inside_and_outside(smooth: Array, threshold: float) -> tuple[Array, Array]:
    """Values well inside the sample, and outside it. Inside is between material, along a row or a column."""
    material = smooth > threshold
    between = np.zeros_like(material)
    for axis in (0, 1):
        after = np.flip(np.maximum.accumulate(np.flip(material, axis), axis), axis)
        between |= np.maximum.accumulate(material, axis) & after
    inside = minimum_filter(between, 2 * _SQUARE - 1)
    step = max(1, math.isqrt(smooth.size // 2**18))
    smooth, inside, between = (array[::step, ::step] for array in (smooth, inside, between))
    return smooth[inside] if inside.sum() >= 16 else smooth.ravel(), smooth[~between]
