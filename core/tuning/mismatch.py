"""How far a scan departs from what the solvers assume: exact line integrals, plus white noise.

A measured scan also holds scatter, beam hardening, drift, and noise that neighbouring pixels share. The noise
estimate sees none of them, since it looks at the finest scale. But no image explains them in all views, so
they stay in the coarse scales of a weak fit's residual, where a fit leaves almost nothing of white noise.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from core.arrays import Array
from core.solver.problem import Problem
from core.tuning import thresholds

# In cycles per pixel along the detector. Lower frequencies are mostly each view's level.
_BAND = (0.01, 0.08)
# In cycles per row: what is alike over many rows, and what a scintillator's blur still reaches.
_MANY_ROWS, _FEW_ROWS = 0.06, 0.25


@dataclass(frozen=True)
class Mismatch:
    """Two ratings, from 0 for no sign to 1 for a clear one."""

    excess: float = 0.0  # the errors outweigh white noise
    systematic: float = 0.0  # they are alike over many rows, and so no noise; one slice cannot tell


def model_mismatch(problem: Problem, weak_fit: Array) -> Mismatch:
    """Rate a scan by the residual of a (slice, y, x) image that was fitted with a weak prior."""
    weights = problem.weigh((problem.chords > 0).astype(np.float32))
    residual = problem.residual(weak_fit) * np.sqrt(weights)
    across, along = (np.arange(side) / (2 * side) for side in residual.shape[::2])
    coarse = fft.dctn(residual, axes=(0, 2), norm="ortho")[..., (along > _BAND[0]) & (along < _BAND[1])]
    if not coarse.any():
        return Mismatch()
    power = np.mean(np.square(coarse, dtype=float), axis=(1, 2))
    many, few = power[across < _MANY_ROWS].mean(), power[(across >= _MANY_ROWS) & (across < _FEW_ROWS)]
    excess = _rating(many / (problem.noise**2 * np.count_nonzero(weights) / weights.size), *thresholds.EXCESS)
    return Mismatch(
        excess, min(excess, _rating(many / few.mean(), *thresholds.SYSTEMATIC)) if few.any() else 0.0
    )


def _rating(ratio: float, none: float, clear: float) -> float:
    return round(math.log(min(max(ratio, none), clear) / none) / math.log(clear / none), 2)
