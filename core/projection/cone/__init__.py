"""Kernels for a cone beam. Each voxel casts a box-shaped shadow on the detector (De Man and Basu, 2004).

A weight is the overlap of that box with a detector pixel, times the ray's length in the voxel. The shadows
of one column of voxels lie end to end along the rows, so their overlaps with the pixels are differences of a
running sum, read at evenly spaced places. That holds in both directions: neither has to scatter.

The lanes of a vector are the edges of a *run* of slices or rows. The columns of a tile are so close together
that all of them read one run from the same short stretch of the running sum, which fits in two registers.
So the innermost loop is over the tile's columns, has no branch, and is as quick in a thin slab as in a thick.
"""

from core.projection.cone.integrating import forward
from core.projection.cone.orbit import Orbit, slants
from core.projection.cone.spreading import back, feldkamp
from core.projection.cone.tiles import VIEWS_AT_ONCE

__all__ = ["VIEWS_AT_ONCE", "Orbit", "back", "feldkamp", "forward", "slants"]
