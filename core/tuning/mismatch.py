"""How far a scan departs from what the solvers assume: exact line integrals, plus white noise.

A measured scan also holds scatter, beam hardening, drift, and noise that neighbouring pixels share. The noise
estimate sees none of them, since it looks at the finest scale. But no image explains them in all views, so
they stay in the coarse scales of a weak fit's residual, where a fit leaves almost nothing of white noise.
"""

import math

import numpy as np
from scipy import fft

from core.arrays import Array
from core.solver.problem import Problem

# In cycles per pixel: along the detector, where lower ones are mostly each view's level, and across its rows.
_BAND, _ROW_BAND = (0.01, 0.08), 0.06
# The residual's power there, over white noise's: the most that simulated scans gave, and a clear excess.
_WHITE, _CLEAR = 2.5, 10.0


def model_mismatch(problem: Problem, weak_fit: Array) -> float:
    """Rate the scan from 0, if white noise explains the residual, to 1, if other errors far outweigh it."""
    weights = problem.weigh((problem.chords > 0).astype(np.float32))
    residual = (problem.projector.forward(weak_fit) - problem.data) * np.sqrt(weights)
    across, along = (np.arange(side) / (2 * side) for side in residual.shape[::2])
    spectrum = fft.dctn(residual, axes=(0, 2), norm="ortho")
    coarse = spectrum[across < _ROW_BAND][..., (along > _BAND[0]) & (along < _BAND[1])]
    if not coarse.any():
        return 0.0
    white = problem.noise**2 * np.count_nonzero(weights) / weights.size
    excess = float(np.mean(np.square(coarse, dtype=float))) / white
    return round(min(max(math.log(excess / _WHITE) / math.log(_CLEAR / _WHITE), 0.0), 1.0), 2)
