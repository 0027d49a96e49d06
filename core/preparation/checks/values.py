"""Whether the array holds what it was taken for: views along its first axis, and that kind of values."""

import json

import numpy as np
from scipy.ndimage import uniform_filter1d

from core.arrays import Array
from core.notices import Notice
from core.preparation.checks import thresholds
from core.preparation.plan.plan import Plan
from core.preparation.read.rays import line_integrals
from core.preparation.sample import Sample
from core.preparation.sinograms.statistics import ends, is_inverted, noise_level

TRANSPOSED = Notice.error("sinogram_transposed", "scan.axes", "Views and columns seem to be swapped.")
BAD_FLATS = Notice.error("bad_flats", "scan.flats", "All the flats lack the beam, or all show the object.")
WRONG_VALUES = Notice.error("wrong_values", "preparation.values", "The values seem to be of another kind.")
MISREAD = (TRANSPOSED, BAD_FLATS, WRONG_VALUES)


def check_values(sample: Sample) -> Notice | None:
    plan, values = sample.plan, sample.read.values
    sinogram = line_integrals(sample.read.rows[sample.read.fullest], sample.read.are_counts)
    if _may_be_transposed(plan) and _is_transposed(sinogram):
        axes = [{"angle": "detector", "detector": "angle"}.get(axis, axis) for axis in plan.projections.axes]
        return TRANSPOSED.saying(
            "The sinogram looks transposed: its columns have equal sums, as views should, and its views "
            f"do not. If so, set scan.axes to {json.dumps(axes)}."
        )
    if plan.flats and (fault := _fault_of_flats(sinogram)):
        return BAD_FLATS.saying(f"{fault} Give frames of the open beam as scan.flats, or set it to false.")
    if not is_inverted(sinogram):
        return None
    if values != "line_integrals":
        return WRONG_VALUES.saying(
            f"Air is darker than the object, which {values} cannot be. If the logarithm has been taken, "
            'set preparation.values to "line_integrals".'
        )
    if np.median(ends(sinogram)) < -sinogram.min():
        return WRONG_VALUES.saying(
            "The object reads below air. If the values are log(I/I₀), change their sign."
        )
    return WRONG_VALUES.saying(
        "Air is brighter than the object, as in counts, but the values were taken for line integrals. "
        'If they are counts or transmission, set preparation.values to "counts".'
    )


def _fault_of_flats(sinogram: Array) -> str | None:
    """What is wrong with all the flats alike, so that no comparison among them shows it."""
    air, (low, high) = float(np.median(ends(sinogram))), np.percentile(sinogram, (2, 98))
    if air < thresholds.FLATS_WITHOUT_BEAM:
        return "The flats seem to have been taken with no beam: the views are far brighter than they are."
    # Then some view equals the flats, and the others are brighter in places.
    contrast = uniform_filter1d(sinogram, 5, axis=1).std(axis=1)
    if air - low > max(
        0.05, 0.3 * (high - air), 5 * noise_level(sinogram)
    ) and contrast.min() < thresholds.VIEW_LIKE_FLATS * np.median(contrast):
        return "The flats seem to show the object: parts of the views are brighter than they are."
    return None


def _may_be_transposed(plan: Plan) -> bool:
    """Unless the array is square, flats or a number of angles would have given that away."""
    _, views, columns = plan.projections.shape
    angles = plan.options.geometry.angles
    return views == columns or not (plan.flats or angles is None or angles.values or angles.count)


def _is_transposed(sinogram: Array) -> bool:
    """Every view holds the whole object, so all have about the same sum."""
    if min(sinogram.shape) < 8:
        return False
    lifted = np.abs(sinogram - np.median(sinogram[[0, -1]]))  # the first and last "views" would be air
    by_view, by_column = lifted.mean(axis=1), lifted.mean(axis=0)
    return bool(
        by_view.std() > thresholds.UNEQUAL_VIEWS * lifted.mean()
        and by_column.std() < thresholds.EQUAL_COLUMNS * by_view.std()
    )
