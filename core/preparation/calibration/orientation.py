"""Whether the rotation axis is horizontal in the pictures.

As an object turns, its parts move across the axis and never along it. So the shadow's sum over each line
across the axis stays the same from view to view, while its sums along the axis change.
"""

import numpy as np

from core.arrays import Array
from core.formats.base.lazy import LazyArray
from core.preparation.calibration import thresholds

_VIEWS = 12
_FEWEST_PIXELS = 8
_MOST_PIXELS = 96
_CHEAP_BYTES = 64 * 2**20


def is_horizontal(stack: LazyArray, views: Array, is_cone: bool) -> bool:
    """`stack` is (row, view, column), and `views` are those in use."""
    rows, _, columns = stack.shape
    # Looking at whole pictures would decode all of a file that is stored by sinograms.
    is_dear = stack.grain[1] > _VIEWS and stack.size * stack.dtype.itemsize > _CHEAP_BYTES
    if min(rows, columns) < _FEWEST_PIXELS or len(views) < 6 or is_dear:
        return False
    chosen = np.unique(views[np.arange(_VIEWS) * len(views) // _VIEWS]).tolist()
    pictures = np.stack([_small(stack.read(slice(None), slice(view, view + 1))[:, 0]) for view in chosen])
    # It is not yet known whether these are counts, and the sums are steadiest in line integrals.
    forms = [pictures]
    if np.median(pictures) > 0:
        forms.append(np.log(np.maximum(pictures, 0.01 * np.median(pictures))))
    ratios = [_ratio(form) for form in forms]
    clear = thresholds.HORIZONTAL_IN_A_CONE if is_cone else thresholds.HORIZONTAL_AXIS
    return bool(max(ratios) > clear and min(ratios) > 1)


def _small(picture: Array) -> Array:
    """Block means, with 0 for readings that are none."""
    tall, wide = (-(-length // _MOST_PIXELS) for length in picture.shape)
    rows, columns = picture.shape[0] // tall, picture.shape[1] // wide
    cropped = picture[: rows * tall, : columns * wide].astype(np.float32)
    usable = np.where((cropped > -1e30) & (cropped < 2**31 - 1), cropped, 0)
    return np.asarray(usable.reshape(rows, tall, columns, wide).mean(axis=(1, 3), dtype=float))


def _ratio(pictures: Array) -> float:
    """How much more the sums over rows change than those over columns, beyond what noise would do."""
    moving = pictures - np.median(pictures, axis=0)
    noise = (np.median(np.abs(np.diff(np.diff(moving, axis=1), axis=2))) / (0.6745 * 2)) ** 2
    # Changes of under 1 % of the picture's contrast could be the beam's.
    least = 1e-4 * float(pictures.var()) + 1e-300
    by_row, by_column = (
        _change(pictures.mean(axis=axis)) + 3 * noise / pictures.shape[axis] + least for axis in (2, 1)
    )
    return float(by_row / by_column)


def _change(profiles: Array) -> float:
    """The usual view's mean square departure, other than by a brighter beam or a longer path."""
    mean = profiles.mean(axis=0)
    basis = np.column_stack([np.ones_like(mean), mean - mean.mean()])
    rest = profiles.T - basis @ np.linalg.lstsq(basis, profiles.T)[0]
    return float(np.median(np.mean(rest**2, axis=0)))
