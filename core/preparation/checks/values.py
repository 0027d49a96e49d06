"""Warnings for data that contradict their request. A wrong image without one is the worst outcome."""

import json
import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from core.arrays import Array
from core.preparation.corrections.air import ends, is_inverted, noise_level
from core.preparation.corrections.truncation import Reach
from core.preparation.plan.plan import Plan
from core.projection import Layout


def about_values(sinogram: Array, plan: Plan, values: str) -> list[str]:
    """`sinogram` is what the scan gives if it holds `values`."""
    if _may_be_transposed(plan) and _is_transposed(sinogram):
        axes = [{"angle": "detector", "detector": "angle"}.get(axis, axis) for axis in plan.projections.axes]
        return [
            "The sinogram looks transposed: its columns have equal sums, as views should, and its views do "
            f"not. If so, set scan.axes to {json.dumps(axes)}."
        ]
    if plan.flats and (fault := _about_flats(sinogram)):
        return [f"{fault} Give frames of the open beam as scan.flats, or set it to false."]
    if not is_inverted(sinogram):
        return []
    if values != "line_integrals":
        return [
            f"Air is darker than the object, which {values} cannot be. If the logarithm has been taken, "
            'set preparation.values to "line_integrals".'
        ]
    if np.median(ends(sinogram)) < -sinogram.min():
        return ["The object reads below air. If the values are log(I/I₀), change their sign."]
    return [
        "Air is brighter than the object, as in counts, but the values were taken for line integrals. "
        'If they are counts or transmission, set preparation.values to "counts".'
    ]


def _about_flats(sinogram: Array) -> str | None:
    """What is wrong with all the flats alike, so that no comparison among them shows it."""
    air, (low, high) = float(np.median(ends(sinogram))), np.percentile(sinogram, (2, 98))
    if air < -3:
        return "The flats seem to have been taken with no beam: the views are far brighter than they are."
    # Then some view equals the flats, and the others are brighter in places.
    contrast = uniform_filter1d(sinogram, 5, axis=1).std(axis=1)
    if air - low > max(
        0.05, 0.3 * (high - air), 5 * noise_level(sinogram)
    ) and contrast.min() < 0.25 * np.median(contrast):
        return "The flats seem to show the object: parts of the views are brighter than they are."
    return None


def about_reach(reach: Reach, layout: Layout) -> list[str]:
    if reach.past_margin:
        return [
            "The object is far larger than the image, so iterative methods may draw a bright rim. "
            "Use a larger image.pixel_size or image.shape, or FBP."
        ]
    if reach.past_detector:
        return [
            "The object is wider than the detector. Its views were continued to avoid a bright halo, "
            "so grey values may be off by a small, smooth amount."
        ]
    side = math.ceil(2 * reach.radius / layout.pixel_size)
    if reach.past_image and side > 1.05 * min(layout.shape):
        return [f"The object reaches past the image. To see all of it, set image.shape to [{side}, {side}]."]
    return []


def about_centre(layout: Layout) -> list[str]:
    if -0.5 <= layout.centre <= layout.rays - 0.5:
        return []
    return ["The rotation axis is off the detector. geometry.centre counts from the first pixel."]


def about_direction(layout: Layout) -> str:
    return (
        f"The scan seems to turn the other way, which doubles edges in a {'cone' if layout.cone else 'fan'} "
        "beam. If so, change the sign of geometry.angles."
    )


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
    return bool(by_view.std() > 0.2 * lifted.mean() and by_column.std() < 0.25 * by_view.std())
