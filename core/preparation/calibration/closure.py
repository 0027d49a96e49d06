"""The closure of a scan: how its last views meet its first, whatever the angles say.

After a full turn the first view comes again, and after half a turn of parallel rays its mirror image does.
That holds for an object of any width, and needs no centre.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, shift

from core.arrays import Array
from core.preparation.calibration import thresholds
from core.preparation.calibration.opposites import mirror_mismatch
from core.preparation.sinograms.statistics import noise_level

FEWEST_VIEWS = 16
_MOST_STEPS = 180  # with more views, several steps are taken together, so that the motion shows
_SIDE = 4  # views on either side of the closure
_GAPS = np.linspace(-2, 3, 101)  # in strides
_APART = 20  # of those, which make one stride


@dataclass(frozen=True)
class Closure:
    """`gap` is how many steps after the last view the first one comes again, if it does so nearby.

    `slip` is how many pixels it has moved aside by then. `is_open` if it clearly does not come again.
    """

    gap: float | None = None
    gap_error: float = np.inf
    slip: float = 0.0
    slip_error: float = np.inf
    is_open: bool = False


class _Fit(NamedTuple):
    gap: float
    gap_error: float
    slip: float
    slip_error: float
    misfit: float


def stride(views: int) -> int:
    """Say how many views are taken as one step, so that the motion shows."""
    return max(1, views // _MOST_STEPS)


def find_closure(sinogram: Array, mirrored: bool, checked: bool = False) -> Closure:
    """Find where the first view, or its `mirrored` image, comes again after the last.

    Args:
        sinogram: As (view, ray), with evenly spaced views in their order.
        checked: Small details that move fast can mislead the fit. If this is set, which is slower, the errors
            include how far it errs on the views near both ends, where the answer is known.
    """
    views, rays = sinogram.shape
    step = stride(views)
    if views < FEWEST_VIEWS or rays < 24:
        return Closure()
    picked = step * np.arange(2 * _SIDE)
    first, last = sinogram[picked], sinogram[-1 - picked]
    if mirrored:
        first, last = _mirrored_onto(first, last)
        if first.shape[1] < 16:
            return Closure()
    fits = []
    for blur in np.geomspace(max(1.0, rays / 200), rays / 12, 5):
        if not (fit := _fit(first, last, step, blur, may_slip=True)):
            continue
        # A mirror image always needs its slip. A repeat needs none, unless that fits clearly better.
        still = None if mirrored else _fit(first, last, step, blur, may_slip=False)
        if still and still.misfit < 1.2 * fit.misfit and abs(still.gap / step % 1 - 0.5) > 0.25:
            fit = still
        fits.append(_with_known_errors(fit, first, last, step, blur, fit is not still) if checked else fit)
    if not fits:
        return Closure()
    best, steadiest = min(fits, key=lambda fit: fit.gap_error), min(fits, key=lambda fit: fit.slip_error)
    if best.gap_error < step * thresholds.SURE_GAP:
        return Closure(best.gap, best.gap_error, steadiest.slip, steadiest.slip_error)
    if _is_open(sinogram, first[0], last[0], rays / 48):
        return Closure(is_open=True)
    return Closure(slip=steadiest.slip, slip_error=steadiest.slip_error)


def _with_known_errors(fit: _Fit, first: Array, last: Array, step: int, blur: float, may_slip: bool) -> _Fit:
    gaps, slips = [], []
    for run in (first, last):
        for gap in (0, 1):
            trial = _fit(run[_SIDE - 1 + gap :], run[_SIDE - 1 :: -1], step, blur, may_slip)
            gaps.append(trial.gap - step * gap if trial else np.inf)
            slips.append(trial.slip if trial else np.inf)
    return fit._replace(
        gap_error=max(fit.gap_error, float(np.sqrt(np.mean(np.square(gaps))))),
        slip_error=max(fit.slip_error, float(np.abs(slips).max())),
    )


def _mirrored_onto(first: Array, last: Array) -> tuple[Array, Array]:
    """The first views, mirrored so as to match the last best, and the last, where the two overlap."""
    rays = first.shape[1]
    smooth = gaussian_filter1d(np.stack([first[0], last[0]]), 1.5, axis=1)
    mismatch = mirror_mismatch(smooth[:1], smooth[1:], 0.6 * rays)
    twice_centre = int(np.argmin(mismatch))
    columns = np.arange(max(0, twice_centre - rays + 1), min(rays, twice_centre + 1))
    return first[:, twice_centre - columns], last[:, columns]


def _details(views: Array, blur: float) -> Array:
    """Blurred, and without the smooth differences that an uneven or drifting beam makes."""
    smooth = gaussian_filter1d(views, blur, axis=-1, mode="nearest")
    basis = _parabolas(views.shape[-1])
    return np.asarray(smooth - smooth @ basis @ basis.T)


@lru_cache(4)
def _parabolas(rays: int) -> Array:
    return np.asarray(np.linalg.qr(np.vander(np.linspace(-1, 1, rays), 3))[0])


def _fit(first: Array, last: Array, step: int, blur: float, may_slip: bool) -> _Fit | None:
    """The gap and slip with which the views run most smoothly from last to first. Both arrays start there."""
    slip, first, ends = 0.0, first[:_SIDE], _details(last[:_SIDE], blur)
    for _ in range(4 if may_slip else 1):
        moved = shift(first, (0, -slip), order=2, mode="nearest")
        views = np.vstack([_details(moved, blur), ends])
        slopes = np.vstack([_details(np.gradient(moved, axis=1), blur), 0 * ends])
        own, shared, stiffness = (
            np.einsum("gij,ij->g", _roughness(), a @ b.T)
            for a, b in ((views, views), (views, slopes), (slopes, slopes))
        )
        if not stiffness.min() > 0:
            return None
        shared = shared * may_slip
        misfits, slips = own - shared**2 / stiffness, slip - shared / stiffness
        best = int(np.argmin(misfits[_APART // 2 : -_APART // 2])) + _APART // 2
        slip = float(np.clip(slips[best], -0.1 * first.shape[1], 0.1 * first.shape[1]))
    # Sampling alone leaves about this much, so a motion that is smaller shows nothing.
    lowest = max(misfits[best], 0) + 1e-7 * float(np.sum(views**2))
    variance = lowest / (2 * _SIDE - 4) / max(first.shape[1] / (3.5 * blur) - 3, 1)
    beside = misfits[[max(best - _APART, 0), min(best + _APART, len(_GAPS) - 1)]].min()
    # A lone detail that just travels sideways cannot tell turning from slipping.
    motion = float(np.mean(np.sum(np.diff(ends, axis=0) ** 2, axis=1)))
    is_distinct = beside - lowest > max(thresholds.DISTINCT_GAP * lowest, may_slip * 0.02 * motion)
    error = float(np.sqrt(variance / (beside - lowest))) if is_distinct else np.inf
    coupling = abs(slips[best + 1] - slips[best - 1]) * _APART / 2
    slip_error = float(np.hypot(np.sqrt(variance / stiffness[best]), min(error + 0.1, 2.5) * coupling))
    return _Fit(step * float(_GAPS[best]), step * error, slip, slip_error if may_slip else np.inf, lowest)


@cache
def _roughness() -> Array:
    """For each gap, the matrix that leaves of the views at both ends what a cubic cannot follow."""
    times = [np.concatenate([gap + np.arange(_SIDE), -np.arange(_SIDE)]) for gap in _GAPS]
    bases = (np.linalg.qr(np.vander(each, 4))[0] for each in times)
    return np.array([np.eye(2 * _SIDE) - basis @ basis.T for basis in bases])


def _is_open(sinogram: Array, first: Array, last: Array, blur: float) -> bool:
    """Whether these two differ far more than neighbouring views do, and grossly so."""
    sample = np.linspace(0, len(sinogram) - 2, 32).astype(int)
    views, step = _details(sinogram[sample], blur), stride(len(sinogram))
    steps = _details(sinogram[np.minimum(sample + step, len(sinogram) - 1)], blur) - views
    usual = np.percentile(np.mean(steps**2, axis=1), 90)
    slope = _details(np.gradient(first + last), blur)
    difference = _details(first - last, blur)
    difference -= slope * (difference @ slope) / (slope @ slope or 1)
    apart = np.mean(difference**2)
    floor = max(1e-3 * sinogram[sample].var(), noise_level(sinogram) ** 2 / blur)
    return bool(apart > max(thresholds.OPEN_SCAN * usual, 0.3 * views.var(axis=0).mean(), floor))
