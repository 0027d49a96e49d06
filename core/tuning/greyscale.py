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

_SQUARE = 6
_MOST_SLICES = 8
_QUANTILES = (np.arange(200) + 0.5) / 200
_BANDWIDTH = 0.1  # of the training means' standard deviation
_OUTLIERS = 0.02
_BRIGHT = 0.9  # a quantile
# In nats per square. Two parts of one image differ by about this much, so less is no sign of an offset.
_OFFSET_EVIDENCE = 0.03
# A rough image is smoother than the truth, which a free gain would make up for.
_KEPT_CONTRAST = 0.87
_FAINT_GROUND = 0.03  # of the mean above it


@dataclass(frozen=True)
class Match:
    gain: float
    offset: float


@dataclass(frozen=True, eq=False)
class Palette:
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
def palette(training: TrainingSet) -> Palette:
    inside, air = _sample_and_air(training.images())
    mean, deviation = float(inside.mean()), max(float(inside.std()), 1e-2 * (training.high - training.low))
    if air is not None:
        deviation = max(deviation, (mean - air) / 10)
    counts, edges = np.histogram(inside, 800, (mean - 8 * deviation, mean + 8 * deviation))
    density = gaussian_filter1d(counts / len(inside), 50 * _BANDWIDTH) + _OUTLIERS / len(counts)
    bright, peak = np.quantile(inside, (_BRIGHT, _QUANTILES[-1])).tolist()
    return Palette((edges[1:] + edges[:-1]) / 2, np.log(density), mean, deviation, bright, peak, air)


def matches(pilot: Array, colours: Palette, offset: float | None, smeared: bool) -> list[Match]:
    """The likely matches for rough slices of the scan, the likeliest first.

    A `smeared` image, from a narrow arc, says nothing about an offset.
    """
    inside, scan_air = _sample_and_air(list(pilot[:: -(-len(pilot) // _MOST_SLICES)].astype(float)))
    # Two greys that belong together: those round both samples, or else no attenuation and black.
    ground, air = 0.0, offset or 0.0
    if offset is None and colours.air is not None:
        ground, air = scan_air or 0.0, colours.air
    means = np.quantile(inside, _QUANTILES) - ground
    if (mean := float(means.mean())) <= 0:
        return [Match(1.0, air)]
    levels = colours.mean + colours.deviation * np.linspace(-2, 2, 201)
    gains = np.maximum(levels - air, colours.deviation / 10) / mean
    anchored = colours.likelihood(means, gains, np.array(air))
    found = [float(gains[anchored.argmax()])]
    if smeared:
        # Many pores smear over all of the dense phase but its brightest parts.
        by_brightest = (colours.bright - air) / max(float(np.quantile(means, _BRIGHT)), mean)
        found = [by_brightest] if 0 < by_brightest < 0.88 * found[0] else found
    elif abs(levels[anchored.argmax()] - colours.mean) > 0.2 * colours.deviation:
        # Where the rough image has blurred two phases into one, the plain ratio of the means is nearer.
        found.append(float(gains[len(gains) // 2]))
    if colours.air is not None and not smeared:
        # Scattered particles have no inside to speak of, and only their peaks compare.
        by_peak = (colours.peak - air) / float(means[-1])
        found += [by_peak] if by_peak > 0 and not 0.75 < by_peak / found[0] < 1.33 else []
    likely = [Match(gain, air - gain * ground) for gain in found]
    if abs(ground) > _FAINT_GROUND * mean and not smeared:
        # What was taken for air may be a dark phase at the border.
        likely += matches(pilot, colours, 0.0, smeared)[:1]
    if offset is None and colours.air is None and not smeared and means.std() > 1e-3 * mean:
        match, likelihood = _with_free_offset(means, colours, levels[50:-50])
        likely += [match] if likelihood > anchored.max() + _OFFSET_EVIDENCE else []
    return likely


def _with_free_offset(means: Array, colours: Palette, levels: Array) -> tuple[Match, float]:
    gains = colours.deviation / means.std() * np.exp(np.linspace(-0.45, 0.45, 13))[:, None]
    likelihoods = colours.likelihood(means, gains, levels - gains * means.mean())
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
