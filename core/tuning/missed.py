"""Where the data show structure that a result lacks."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from core.arrays import Array
from core.notices import Notice
from core.solver.problem import Problem

DETAIL_LOST = Notice(
    code="detail_lost",
    severity="warning",
    field="method.sharpness",
    message="The scan shows structure that the result lacks, and the missed volume shows where. "
    "Raise method.sharpness by 1 or 2, or compare with FBP, before you rely on details there.",
)


@dataclass(frozen=True, eq=False)
class Missed:
    """`volume` is the amplitude of what is missing, in the scan's units, and 0 where nothing clearly is.

    `slices` are those that lack enough for a notice.
    """

    volume: Array
    slices: list[int]


def find_missed(problem: Problem, residual: Array) -> Missed:
    """Map what an image lacks, given its `residual` Ax − b as (row, view, ray)."""
    layout = problem.layout
    frequency = np.arange(layout.rays) / (2 * layout.rays)
    ramp = (frequency / (1 + (frequency / 0.25) ** 4) * 2 * np.pi / layout.views).astype(np.float32)
    filtered = fft.idct(fft.dct(problem.weigh(residual)) * ramp)
    odd = (np.arange(layout.views) % 2).astype(np.float32)[:, None]
    first, second = (problem.projector.back(filtered * half) for half in (odd, 1 - odd))
    shared, whole = (gaussian_filter(each, 4) for each in (first * second, (first**2 + second**2) / 2))
    is_lost = (shared > 0.3 * whole) & (shared > (0.1 * problem.contrast) ** 2)
    volume = np.sqrt(np.where(is_lost, shared, 0)) / np.float32(problem.gain)
    return Missed(volume, np.flatnonzero(is_lost.mean(axis=(1, 2)) > 0.02).tolist())
