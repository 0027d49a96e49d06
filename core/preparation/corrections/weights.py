"""Statistical weights: a fit trusts each ray by the photons that it counted."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from core.arrays import Array
from core.notices import Notice
from core.preparation.chain import Estimates, Row
from core.preparation.corrections.correction import Correction
from core.preparation.sample import Sample


class PhotonWeights(Correction):
    needs_geometry = True  # it follows the removal of stripes

    def estimate(self, sample: Sample) -> list[Notice]:
        if sample.preparation.weights == "auto":
            sample.decide(weights=sample.read.are_counts)
        if sample.preparation.weights:
            sample.record(exposure=sample.fullest_prepared().exposure)
        return []

    def apply(self, row: Row, estimates: Estimates) -> Row:
        if not estimates.preparation.weights:
            return row
        weights, exposure = _photon_weights(row.sinogram, row.readings.beam)
        return replace(row, weights=weights, exposure=exposure)


def _photon_weights(sinogram: Array, beam: Array) -> tuple[Array, float]:
    """The variance of −log(N) is 1/N, so a ray weighs as much as it counted. The heaviest weighs 1.

    N is smoothed, because weights that follow a ray's own noise would bias the image towards air.
    The second result is the logarithm of the heaviest ray's N, up to a constant that all rows share.
    """
    lowest, brightest = float(sinogram.min()), float(beam.max()) or 1.0
    counts = np.exp(-np.minimum(sinogram - lowest, 30)) * beam / brightest
    counts = uniform_filter1d(counts, 3, axis=1, mode="nearest")
    heaviest = float(counts.max()) or 1.0
    return np.maximum(counts / heaviest, 1e-6), math.log(brightest) + math.log(heaviest) - lowest
