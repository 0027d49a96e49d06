"""Movement of the object during the scan, other than its turning. Lengths are in the layout's pixels."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from core.arrays import Array
from core.preparation.calibration import thresholds
from core.preparation.calibration.angular_range import even_step
from core.preparation.calibration.centre import wander
from core.preparation.calibration.closure import FEWEST_VIEWS, find_closure
from core.preparation.survey import Survey
from core.projection import Layout

_RAMP = 12**-0.5  # that of a steady drift, over its whole length


def drift_across(sinogram: Array, layout: Layout) -> float:
    """Measure the drift across the axis in a (view, ray) sinogram, as a root mean square in rays.

    It is the largest that is clear from the centre of mass, from view to view, or after a full turn.
    """
    sizes = [wander(sinogram, layout)]
    if len(sinogram) >= FEWEST_VIEWS and (step := even_step(layout.angles)):
        sizes.append(_jitter(sinogram, step))
        is_full = abs(abs(layout.angles[-1] - layout.angles[0]) - 2 * np.pi) < 1.5 * step
        if is_full and abs(find_closure(sinogram, mirrored=False).slip) > thresholds.HARMFUL_SLIP:
            closure = find_closure(sinogram, mirrored=False, checked=True)
            sizes.append(abs(closure.slip) * _RAMP if abs(closure.slip) > 5 * closure.slip_error else 0.0)
    return max(sizes)


def _jitter(sinogram: Array, step: float) -> float:
    """How far each view lies from where the two before it and the two after it would put it."""
    blur = max(2.0, step * sinogram.shape[1] / 2)
    if blur > sinogram.shape[1] / 12:
        return 0.0
    firsts = np.unique(np.linspace(0, len(sinogram) - 5, 120).astype(int))
    runs = gaussian_filter1d(sinogram[firsts[:, None] + np.arange(5)], blur, axis=2, mode="nearest")
    runs -= runs.mean(axis=2, keepdims=True)
    weights = np.array([1, -4, 6, -4, 1]) / 6
    misses, slopes = np.tensordot(runs, weights, (1, 0)), np.gradient(runs.mean(axis=1), axis=1)
    stiffness = np.sum(slopes**2, axis=1) + 1e-300
    shifts = np.sum(misses * slopes, axis=1) / stiffness
    explained = np.median(shifts**2 * stiffness / (np.sum(misses**2, axis=1) + 1e-300))
    size = float(np.sqrt(np.mean(shifts**2)) / np.linalg.norm(weights))
    return size if explained > thresholds.JITTER_SHARE else 0.0


def drift_along(survey: Survey) -> float:
    """Measure the drift along the axis, as a root mean square in rays; 0 unless it is clear.

    Each row's sum is the same in every view, so the profile of those sums shows where the object is.
    """
    profiles = gaussian_filter1d(survey.images.mean(axis=2, dtype=float), 1.5, axis=1)[:, 3:-3]
    if len(profiles) < FEWEST_VIEWS:
        return 0.0
    usual = profiles.mean(axis=0)
    basis = np.column_stack([np.gradient(usual), np.ones_like(usual), usual])
    fitted = np.linalg.lstsq(basis, profiles.T)[0]
    # A tilted axis or a cone makes off-centre parts rise and fall once or twice in a turn.
    angles = survey.layout.angles
    orders = (1, 2) if survey.layout.cone else (1,)
    waves = np.column_stack(
        [np.ones_like(angles), *(f(n * angles) for n in orders for f in (np.cos, np.sin))]
    )

    def unexplained(values: Array) -> Array:
        return np.asarray(values - waves @ np.linalg.lstsq(waves, values)[0])

    shifts, rest = unexplained(fitted[0]), unexplained(profiles - (basis @ fitted).T)
    slope = basis[:, 0] - basis[:, 1:] @ np.linalg.lstsq(basis[:, 1:], basis[:, 0])[0]
    is_explained = np.mean(shifts**2) * np.mean(slope**2) > 3 * np.mean(rest**2) + 1e-12
    return float(shifts.std() * survey.pixel[0]) if is_explained else 0.0
