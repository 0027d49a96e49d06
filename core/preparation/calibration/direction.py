"""Whether the angles have the wrong sign. Only a point source can tell: it magnifies what is near it."""

from dataclasses import replace

import numpy as np

from core.arrays import Array
from core.preparation.calibration import thresholds
from core.preparation.calibration.consistency import mismatch, shared_planes
from core.preparation.calibration.opposites import centre_from_opposites
from core.preparation.survey import Survey
from core.projection import Layout

_BAND = 0.03  # of the detector's height, above and below the source's level


def turns_the_other_way(
    sinogram: Array, layout: Layout, cone: tuple[Survey, float, float] | None, is_open: bool
) -> bool:
    """`cone` is a cone's survey, centre and tilt, which then stand in for the one row.

    If the direction `is_open`, nobody has vouched for it, and less evidence is enough.
    """
    margin = thresholds.OPEN_DIRECTION if is_open else thresholds.STATED_DIRECTION
    return _cone_disagrees(*cone, margin) if cone else _fan_disagrees(sinogram, layout, margin)


def _fan_disagrees(sinogram: Array, layout: Layout, margin: float) -> bool:
    """Whether a fan's opposite rays agree better with the angles reversed."""
    if not layout.is_fan or layout.rays < 8 or layout.views < 20 * margin or not np.ptp(sinogram) > 0:
        return False
    sinogram = sinogram / np.abs(sinogram).max()
    given = centre_from_opposites(sinogram, layout)
    other = centre_from_opposites(sinogram, replace(layout, angles=-layout.angles))
    return bool(
        given
        and other
        and given[1] > margin * other[1] + 1e-3 * (margin - 1) / 2
        and other[0].error < thresholds.SURE_CENTRE
    )


def _cone_disagrees(survey: Survey, centre: float, tilt: float, margin: float) -> bool:
    """Whether the views agree far better with their angles reversed.

    Shared planes need only a few views, but the whole width of the object. Opposite rays, in the rows level
    with the source, need many views and do not mind a wide object.
    """
    blur = max(survey.radius / 40, 1.5 * survey.pixel[1])
    given, other = (
        mismatch(sides, centre, tilt) if (sides := shared_planes(survey, blur, sign)) else 1.0
        for sign in (1, -1)
    )
    if max(given, other) > 2 * min(given, other) + 1e-4 and min(given, other) < thresholds.PLANES_DECIDE:
        return given > other
    reach = _BAND * np.ptp(survey.heights)
    up, across = np.arange(-reach, reach, survey.pixel[0])[:, None], survey.columns - centre
    band = np.array([survey.upright(image, centre, tilt, up, across).mean(axis=0) for image in survey.images])
    seen = np.flatnonzero(np.isfinite(band[0]))
    if not len(seen):
        return False
    fan = replace(survey.fan, rays=len(seen), centre=float(-across[seen[0]]) / survey.pixel[1])
    return _fan_disagrees(band[:, seen], fan, margin)
