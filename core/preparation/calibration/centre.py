"""Finding the rotation axis, and how sure that is.

Two estimates complement each other. Opposite rays (see `opposites`) need half a turn in small steps, and do
not mind an object wider than the detector. The centre of mass needs the whole object in view, and does not
mind few views.
"""

from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.preparation.calibration import thresholds
from core.preparation.calibration.opposites import CentreEstimate, centre_from_opposites
from core.preparation.sinograms.statistics import ends, noise_level, peak
from core.preparation.sinograms.stripes import has_stripes, remove_stripes
from core.projection import Layout

_HARMONICS = 4


@dataclass(frozen=True)
class _Path:
    """Of the centre of mass. `unsteadiness` is about how far noise and changes of the mass could move it."""

    axis: CentreEstimate
    scatter: float
    unsteadiness: float


def find_centre(sinogram: Array, layout: Layout) -> CentreEstimate:
    """Find the rotation axis in line integrals of shape (view, ray), in the layout's rays.

    The error is infinite if the data cannot tell. Stripes stand still while all else turns, and pull the axis
    towards themselves. But removing them before the axis is known removes a centred tube too, so that is
    done only if they are there.
    """
    estimate = _better_estimate(sinogram, layout)
    cleaned, _ = remove_stripes(sinogram, layout.angles, None)
    strongest = int(np.abs(sinogram - cleaned).mean(axis=0).argmax())
    is_on_a_stripe = abs(estimate.centre - strongest) < 3  # which is its own mirror image
    if is_on_a_stripe or has_stripes(sinogram, replace(layout, centre=estimate.centre)):
        return _better_estimate(cleaned, layout)
    return estimate


def _better_estimate(sinogram: Array, layout: Layout) -> CentreEstimate:
    estimate = CentreEstimate(layout.centre, np.inf)
    if layout.rays < 8 or not np.ptp(sinogram) > 0:
        return estimate
    sinogram = sinogram / np.abs(sinogram).max()
    for _ in range(2 if layout.is_fan else 1):  # a fan's directions depend a little on the centre
        guess = replace(layout, centre=estimate.centre)
        matched = centre_from_opposites(sinogram, guess)
        path = _follow_mass(sinogram, guess)
        found = [each for each in (matched and matched[0], path and path.axis) if each]
        estimate = min(found, key=lambda each: each.error, default=estimate)
    return estimate


def wander(sinogram: Array, layout: Layout) -> float:
    """Measure how far the centre of mass strays from its path, in rays; 0 if noise could explain it."""
    if layout.rays < 16 or layout.views < 16 or not np.ptp(sinogram) > 0:
        return 0.0
    path = _follow_mass(sinogram / np.abs(sinogram).max(), layout)
    return path.scatter if path and path.scatter > thresholds.STRAYING_MASS * path.unsteadiness else 0.0


def scatter(sinogram: Array, layout: Layout) -> float:
    """Measure how far the centre of mass strays, in rays, for any cause; infinite if it has no path."""
    path = _follow_mass(sinogram / np.abs(sinogram).max(), layout)
    return path.scatter if path else np.inf


def _follow_mass(sinogram: Array, layout: Layout) -> _Path | None:
    """Fit the path of the centre of mass: the axis, plus a sinusoid.

    In a fan, ∫ g sin γ dγ is exactly a Fourier series in the view's angle with no constant term, whose k-th
    harmonic falls off as (object's radius / source's distance)^k. So the constant is the centre's error.
    """
    step = -(-layout.views // 720)
    sinogram, angles = sinogram[::step], layout.angles[::step]
    outer, noise = ends(sinogram), noise_level(sinogram)
    air = np.median(outer, axis=1)
    height = peak(sinogram) - air.min()
    if len(angles) < 4 or np.percentile(outer.max(axis=0), 90) - air.min() > 0.1 * height + 2 * noise:
        return None
    position = np.arange(layout.rays) - layout.centre
    focus = layout.source_detector / layout.spacing if layout.source_detector else np.inf
    density = (sinogram - air.mean()) / np.hypot(1, position / focus) ** 3
    masses = density.sum(axis=1)
    if not masses.min() > 0:
        return None
    mass = masses.mean() if layout.is_fan else masses
    path = density @ position / mass
    radius = np.sqrt(abs(np.mean(density @ position**2 / mass) - path.mean() ** 2))
    orders = np.arange(1, (_HARMONICS if layout.is_fan else 1) + 1)
    sizes = np.concatenate([[layout.rays], np.repeat(radius * (2 * radius / focus) ** (orders - 1.0), 2)])
    waves = [wave(order * angles) for order in orders for wave in (np.cos, np.sin)]
    basis = np.column_stack([np.ones(len(angles)), *waves]) * sizes
    spread = 0.05
    for _ in range(3):  # a ridge, which holds each harmonic to its likely size
        covariance = np.linalg.inv(basis.T @ basis + spread**2 * np.eye(len(sizes)))
        solver = covariance @ basis.T
        freedom = max(len(angles) - np.sum(basis * solver.T), 0.5)
        spread = max(float(np.linalg.norm(path - basis @ (solver @ path)) / freedom**0.5), 0.01)
    shift, weights = sizes[0] * solver[0] @ path, sizes[0] * solver[0]
    # Faults such as beam hardening change slowly with the angle, so more views do not average them away.
    # They show in the mass, which should be constant, and a sinusoid of them hides in the fit.
    slow = (masses - basis @ (solver @ masses) if layout.is_fan else masses).std() / masses.mean() * radius
    random = spread * sizes[0] * abs(covariance[0, 0]) ** 0.5 * max(1.0, len(angles) / 30) ** 0.5
    systematic = (0.1 * slow + 0.03) * np.abs(weights).sum()  # on a narrow arc, the weights are large
    tilted_air = abs(air[1] - air[0]) * layout.rays**2 / 12 / masses.mean()
    shaking = noise * np.linalg.norm(position) / masses.mean() / 2
    error = float(np.linalg.norm([random, systematic, tilted_air / 2, 0.05]))
    return _Path(CentreEstimate(layout.centre + float(shift), error), spread, float(np.hypot(slow, shaking)))
