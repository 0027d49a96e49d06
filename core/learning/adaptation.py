"""A dictionary for another pixel size or inverted contrast, learned again from its sample of images."""

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from PIL import Image

from core.arrays import Array
from core.errors import InputError
from core.learning.dictionary import Dictionary
from core.learning.training import LEVELS, middle
from core.progress import Progress

# A smaller difference in pixel size costs nothing that can be measured.
_SAME_SIZE = 1.1
_MOST_ZOOM = 10.0
_MOST_PIXELS = 2**22

# Each dictionary's latest adaptation, which every slice of a volume needs again.
_latest: WeakKeyDictionary[Dictionary, tuple[tuple[float, bool], Dictionary]] = WeakKeyDictionary()


def zoom_for(dictionary: Dictionary, pixel_size: float | None) -> float:
    """By how much to enlarge the training images, so that their pixels have this size."""
    own = dictionary.training.pixel_size
    if own is None or pixel_size is None or 1 / _SAME_SIZE < own / pixel_size < _SAME_SIZE:
        return 1.0
    zoom = float(f"{own / pixel_size:.3g}")
    widest = max(min(levels.shape) for levels in dictionary.training.levels)
    if zoom > _MOST_ZOOM or zoom * widest < 2 * max(dictionary.model.patch_shape):
        raise InputError(
            f"is {pixel_size:g}, too far from the {own:g} of the dictionary's training images; give both in "
            "one unit, learn from images at about the scan's resolution, or set method.rescale to false",
            "image.pixel_size",
        )
    return zoom


def adapt(dictionary: Dictionary, zoom: float, invert: bool, progress: Progress) -> Dictionary:
    """Learn the dictionary again from its own training sample, enlarged by `zoom` and perhaps inverted."""
    if zoom == 1 and not invert:
        return dictionary
    if (latest := _latest.get(dictionary)) and latest[0] == (zoom, invert):
        return latest[1]
    model, training = dictionary.model, dictionary.training
    share = min(1, math.sqrt(_MOST_PIXELS / sum(levels.size for levels in training.levels)) / zoom)
    zoomed = (_zoomed(middle(levels, share), zoom) for levels in training.levels)
    kept = (levels for levels in zoomed if min(levels.shape) >= max(model.patch_shape))
    training = replace(training, levels=tuple(LEVELS - levels if invert else levels for levels in kept))
    adapted = Dictionary(model, model.for_slices().fit(training.images(), progress, None).arrays, training)
    _latest[dictionary] = (zoom, invert), adapted
    return adapted


def _zoomed(levels: Array, zoom: float) -> Array:
    rows, columns = (max(1, round(side * zoom)) for side in levels.shape)
    # A larger pixel holds the mean over its area.
    method = Image.Resampling.BOX if zoom < 1 else Image.Resampling.BICUBIC
    resized = Image.fromarray(levels.astype(np.float32)).resize((columns, rows), method)
    return np.asarray(np.clip(np.rint(np.asarray(resized)), 0, LEVELS), np.uint16)
