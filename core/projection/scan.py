"""A slab's measurements, ready for any reconstruction method."""

from dataclasses import dataclass

from core.arrays import Array
from core.projection.geometry import Layout
from core.projection.region import Window


@dataclass(frozen=True, eq=False)
class Scan:
    """Line integrals and where they were measured.

    `sinogram` is (row, view, ray) and finite; bad rays hold a value filled in from their neighbours. A lone
    slice may leave out the first axis, and its image then has none either.
    `weights`, of the same shape, is each ray's inverse noise variance up to one factor, and 0 for a ray to
    leave out of the fit. `support`, of a slice's shape, is False where the image is known to be empty.
    `margin` is how many pixels the object reaches past a slice, on every side.
    `window` is the part of each slice that is wanted. FBP gives only that, but a fit needs the whole object.
    """

    sinogram: Array
    layout: Layout
    weights: Array | None = None
    support: Array | None = None
    margin: int = 0
    window: Window | None = None
