"""Whether a scan has views enough for its image."""

import math

import numpy as np

from core.projection import Layout
from core.projection.coverage import arc, view_shares


def view_density(layout: Layout) -> float:
    """Count the directions for each pixel across the image, or give 0 if the arc leaves some lines unseen."""
    length = arc(layout.angles, 2 * np.pi)[1]
    fan = 2 * math.atan(layout.rays * layout.spacing / 2 / (layout.source_detector or math.inf))
    if length < np.pi + fan if layout.is_fan else arc(layout.angles, np.pi)[1] < np.pi:
        return 0.0
    period = 2 * np.pi if layout.is_fan else np.pi
    shares = view_shares(layout.angles, period)
    # Repeated views, and opposite ones of a parallel beam, count once.
    directions: float = len(np.unique(np.round(layout.angles % period / shares.mean() * 4)))
    directions *= np.pi / length if layout.is_fan and length < 1.9 * np.pi else 1
    return directions / min(max(layout.shape), layout.rays)
