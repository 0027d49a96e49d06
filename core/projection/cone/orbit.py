"""Where the source and the detector are in each view."""

from typing import Any, NamedTuple

import numpy as np

from core.arrays import Array
from core.compute import inlined
from core.projection.geometry import Layout
from core.vectors import counting_wide, repeated_wide, square_root


class Orbit(NamedTuple):
    """A float64 value for each view. The detector's columns are parallel to the axis in all of them.

    Places on the detector count from the edge of its first pixel.
    """

    cos: Array  # of the view's angle
    sin: Array
    radius: Array  # from the source to the axis, in voxels
    level: Array  # of the source, in voxels from the lower face of the first slice
    columns_per_slope: Array  # from the source to the detector, in its columns
    rows_per_slope: Array  # the same in its rows
    column: Array  # of the ray that meets the axis at a right angle
    row: Array

    @classmethod
    def of(cls, layout: Layout) -> "Orbit":
        assert layout.cone and layout.source_origin and layout.source_detector
        values = (
            np.cos(layout.angles),
            np.sin(layout.angles),
            layout.source_origin / layout.pixel_size,
            layout.cone.centre_slice + 0.5,
            layout.source_detector / layout.spacing,
            layout.source_detector / layout.cone.spacing,
            layout.centre + 0.5,
            layout.cone.centre_row + 0.5,
        )
        return cls(*(np.full(layout.views, value, float) for value in values))

    def checked(self, layout: Layout) -> "Orbit":
        """The kernels do not check their indices."""
        if any(np.shape(values) != (layout.views,) or not np.isfinite(values).all() for values in self):
            raise ValueError(f"an orbit needs a finite value of each kind for each of {layout.views} views")
        return self

    def with_views(self, chosen: slice) -> "Orbit":
        return Orbit(*(values[chosen] for values in self))


def slants(layout: Layout) -> Array:
    """How much longer the ray to each (row, column) is than its shadow on the source's plane."""
    assert layout.cone and layout.source_detector
    across = (np.arange(layout.rays) - layout.centre) * layout.spacing
    up = (np.arange(layout.rows) - layout.cone.centre_row) * layout.cone.spacing
    return np.hypot(1, up[:, None] / np.hypot(across, layout.source_detector)).astype(np.float32)


@inlined
def slants_from(orbit: Orbit, view: int, row: int, column: int) -> Any:
    """The slants of a wide vector of neighbouring rays."""
    rise = (row + 0.5 - orbit.row[view]) / orbit.rows_per_slope[view]
    across = counting_wide() + repeated_wide(column + 0.5 - orbit.column[view])
    slopes, one = across * repeated_wide(1 / orbit.columns_per_slope[view]), repeated_wide(1)
    return square_root(one + repeated_wide(rise * rise) / (one + slopes * slopes))
