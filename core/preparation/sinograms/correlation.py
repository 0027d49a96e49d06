"""The correlation between a stack's rows: whether they are of one object, or separate sinograms."""

from collections.abc import Mapping

import numpy as np
from scipy.ndimage import uniform_filter1d

from core.arrays import Array
from core.preparation.sinograms import thresholds
from core.preparation.sinograms.statistics import noise_level

_SCALE = 4  # pixels; details of this size stand out from the noise, and little of the outline is among them


def are_related(sinograms: Mapping[int, Array]) -> bool:
    """`sinograms` are some rows by index, and many of them have their neighbour among them.

    Separate objects of one shape have much in common too. But only in one object are neighbours more alike
    than distant rows, or else the same but for their noise.
    """
    pairs = [index for index in sinograms if index + 1 in sinograms]
    if not pairs or sinograms[pairs[0]].shape[1] < 4 * _SCALE:
        return False
    details = {index: _details(sinogram) for index, sinogram in sinograms.items()}

    def difference(one: int, other: int) -> float:
        return float(np.mean((details[one] - details[other]) ** 2))

    near = float(np.mean([difference(index, index + 1) for index in pairs]))
    order = sorted(details)
    far = [difference(a, b) for a, b in zip(order, order[max(2, len(order) // 3) :], strict=False)]
    if len(far) >= 3 and near < thresholds.NEIGHBOURS_NEARER * np.mean(far):
        return True
    # The filter passes 2 / _SCALE of white noise's variance.
    noise = np.mean([noise_level(sinograms[i] - sinograms[i + 1]) ** 2 for i in pairs]) * 2 / _SCALE
    signal = 2 * np.mean([np.mean(each**2) for each in details.values()]) - noise
    return bool(signal > 0.25 * noise and near - 1.15 * noise < thresholds.NEIGHBOURS_ALIKE * signal)


def _details(sinogram: Array) -> Array:
    smooth = uniform_filter1d(sinogram, _SCALE, axis=1)
    return np.asarray(smooth[:, _SCALE:] - smooth[:, :-_SCALE])
