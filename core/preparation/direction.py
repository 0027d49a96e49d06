"""Whether a cone's angles have the wrong sign. Only a point source can tell: it magnifies what is near it."""

from dataclasses import replace

import numpy as np

from core.preparation.centre import turns_the_other_way
from core.preparation.consistency import mismatch, shared_planes
from core.preparation.survey import Survey

_BAND = 0.03  # of the detector's height, above and below the source's level


def cone_turns_the_other_way(survey: Survey, centre: float, tilt: float) -> bool:
    """Whether the views agree far better with their angles reversed.

    Shared planes need only a few views, but the whole width of the object. Opposite rays, in the rows level
    with the source, need many views and do not mind a wide object.
    """
    blur = max(survey.radius / 40, 1.5 * survey.pixel[1])
    given, other = (
        mismatch(sides, centre, tilt) if (sides := shared_planes(survey, blur, sign)) else 1.0
        for sign in (1, -1)
    )
    if max(given, other) > 2 * min(given, other) + 1e-4 and min(given, other) < 0.03:
        return given > other
    reach = _BAND * np.ptp(survey.heights)
    up, across = np.arange(-reach, reach, survey.pixel[0])[:, None], survey.columns - centre
    band = np.array([survey.upright(image, centre, tilt, up, across).mean(axis=0) for image in survey.images])
    seen = np.flatnonzero(np.isfinite(band[0]))
    if not len(seen):
        return False
    fan = replace(survey.fan, rays=len(seen), centre=float(-across[seen[0]]) / survey.pixel[1])
    return turns_the_other_way(band[:, seen], fan)
