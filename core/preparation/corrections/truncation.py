"""Objects that reach past the detector, or past the image.

A view that stops short looks to FBP like a sharp edge, and an iterative method has nowhere to put what lies
outside its grid. Both draw a bright halo. So views are continued as if through a uniform cylinder (after
Hsieh et al., Medical Physics 31, 2004), and methods are given a margin that holds the whole object.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from core.arrays import Array
from core.notices import Notice
from core.preparation.corrections import thresholds
from core.preparation.corrections.correction import Correction
from core.preparation.corrections.margin import fitted_margin
from core.preparation.sample import Sample
from core.preparation.sinograms.statistics import noise_level, peak
from core.projection import Layout, Scan

_WIDEST = 2.5  # the object's radius is taken to be at most this many times the field of view's
_GUESSED_WEIGHT = 0.01


PAST_DETECTOR = Notice.warning(
    "object_past_detector",
    "preparation.wide_object",
    "Truncated views were continued, which shifts grey values.",
)
PAST_IMAGE = Notice.info("object_past_image", "image.shape", "The image shows only a part of the object.")
FAR_PAST_IMAGE = Notice.warning(
    "object_far_past_image",
    "image.pixel_size",
    "The object is so much larger than the image that a fit may draw a rim.",
)


@dataclass(frozen=True)
class Reach:
    """How far the object reaches from the axis, in the layout's unit, and what that goes past."""

    radius: float = 0.0
    past_detector: bool = False
    past_image: bool = False
    past_margin: bool = False
    margin: int = 0
    added: tuple[int, int] = (0, 0)  # rays, before the first and after the last
    fills_image: bool = False


class Truncation(Correction):
    def estimate(self, sample: Sample) -> list[Notice]:
        sample.record(peak=peak(sample.sinograms[sample.read.fullest]))
        if not sample.preparation.wide_object:
            return []
        reach, fills_image = _reach_of_volume(sample)
        sample.record(added=reach.added, margin=reach.margin, fills_image=fills_image)
        return _notices(reach, sample.plan.layout)


def _reach_of_volume(sample: Sample) -> tuple[Reach, bool | None]:
    """How far the whole object reaches, and whether it is the image's own box if that holds for all rows."""
    sparse, highest = sample.sparse_sinograms(), sample.estimates.peak
    scans = [(sample.fullest_prepared().scan, highest)]
    # The others have few views and keep their stripes, so their shadows must be deeper to count.
    scans += [
        (Scan(sinogram, sample.layout(row).with_views(sample.sparse_views)), 2 * highest)
        for row, sinogram in sparse.items()
        if not sample.related or row - 1 not in sparse or row + 1 in sparse
    ]
    reaches, fills_image = [], None
    for scan, height in scans:
        reaches.append(reach := widen(scan, height, fills_image)[1])
        if sample.related and any(reach.added):
            fills_image = reach.fills_image
    farthest = {name: max(getattr(each, name) for each in reaches) for name in vars(reach)}
    farthest["added"] = tuple(max(each.added[end] for each in reaches) for end in (0, 1))
    return Reach(**farthest), fills_image


def _notices(reach: Reach, layout: Layout) -> list[Notice]:
    if reach.past_margin:
        return [
            FAR_PAST_IMAGE.saying(
                "The object is far larger than the image, so iterative methods may draw a bright rim. "
                "Use a larger image.pixel_size or image.shape, or FBP."
            )
        ]
    if reach.past_detector:
        return [
            PAST_DETECTOR.saying(
                "The object is wider than the detector. Its views were continued to avoid a bright halo, "
                "so grey values may be off by a small, smooth amount."
            )
        ]
    side = math.ceil(2 * reach.radius / layout.pixel_size)
    if reach.past_image and side > 1.05 * min(layout.shape):
        return [
            PAST_IMAGE.saying(
                f"The object reaches past the image. To see all of it, set image.shape to [{side}, {side}]."
            )
        ]
    return []


def widen_to(scan: Scan, peak: float, added: tuple[int, int], fills_image: bool | None) -> Scan:
    """Continue one row of a volume by just so many rays at each end. Those that it does not need weigh 0."""
    first, last = _cut_ends(scan, _threshold(scan, peak))
    is_cut, layout = (first and added[0] > 0, last and added[1] > 0), scan.layout
    if any(is_cut):
        scan = _continued(scan, is_cut, _fills_image(scan) if fills_image is None else fills_image, added)
    before = added[0] - round(scan.layout.centre - layout.centre)
    rest = (0, 0), (before, layout.rays + sum(added) - scan.layout.rays - before)
    weights = np.ones_like(scan.sinogram) if scan.weights is None else scan.weights
    return Scan(np.pad(scan.sinogram, rest), with_added(layout, added), np.pad(weights, rest))


def with_added(layout: Layout, added: tuple[int, int]) -> Layout:
    """Widen the layout by these rays, before its first and after its last."""
    return replace(layout, rays=layout.rays + sum(added), centre=layout.centre + added[0])


def widen(scan: Scan, peak: float, fills_image: bool | None = None) -> tuple[Scan, Reach]:
    """Continue one slice's (view, ray) scan past the detector, and give it a margin, if it needs them.

    Args:
        peak: The largest line integral, against which a shadow is told from air.
        fills_image: Whether the object is the image's own box; by default the views decide.
    """
    measured, layout = scan, scan.layout
    if layout.rays < 16 or not 0 < layout.centre < layout.rays - 1 or not peak > 0:
        return scan, Reach()
    threshold = _threshold(scan, peak)
    is_cut = _cut_ends(scan, threshold)
    fills_image = any(is_cut) and (_fills_image(scan) if fills_image is None else fills_image)
    if any(is_cut):
        scan = _continued(scan, is_cut, fills_image)
    before = round(scan.layout.centre - layout.centre)
    added = before, scan.layout.rays - layout.rays - before
    if fills_image:
        return scan, Reach(added=added, fills_image=True)
    sample = slice(None, None, -(-layout.views // 90))
    shadow = uniform_filter1d(scan.sinogram[sample], 3, axis=1) > threshold
    angle, offset = scan.layout.with_views(sample).lines()
    shadow_of_image = _half_shadow(angle, layout) + 2 * max(
        layout.pixel_size, abs(offset[0, 1] - offset[0, 0])
    )
    radius, needed, most = 0.0, 0, _largest_margin(layout)
    if past_image := np.count_nonzero(shadow & (np.abs(offset) > shadow_of_image)) > len(shadow) // 10:
        radius = float(np.abs(offset[0, shadow.mean(axis=0) > 0.02]).max(initial=0))
        needed = max(0, math.ceil(1.02 * radius / layout.pixel_size - min(layout.shape) / 2) + 1)
    margin = fitted_margin(measured, min(needed, most), most) if any(is_cut) else min(needed, most)
    return replace(scan, margin=margin), Reach(
        radius, any(is_cut), bool(past_image), margin < thresholds.ENOUGH_MARGIN * needed, margin, added
    )


def _threshold(scan: Scan, peak: float) -> float:
    return thresholds.FAINT_SHADOW * peak + 3 * noise_level(scan.sinogram)


def _largest_margin(layout: Layout) -> int:
    """What keeps the work in proportion to the request, and the grid clear of a fan's source."""
    margin = (_WIDEST * max(*layout.shape, layout.rays) - max(layout.shape)) / 2
    if layout.source_origin:
        margin = min(margin, 0.7 * layout.source_origin / layout.pixel_size - max(layout.shape) / 2)
    return max(0, int(margin))


def _cut_ends(scan: Scan, threshold: float) -> tuple[bool, bool]:
    """Whether the object's shadow runs off the first end of the detector, and off the last."""
    layout = scan.layout
    first, last = (
        bool(np.mean(values > threshold) > thresholds.CUT_VIEWS) for values in _end_values(scan.sinogram)
    )
    off_middle = layout.centre / (layout.rays - 1) - 0.5
    wrapped = np.sort(layout.angles % (2 * np.pi))
    gaps = np.diff(wrapped, append=wrapped[0] + 2 * np.pi)
    is_full_turn = gaps.max() <= min(4 * np.percentile(gaps, 75), np.pi / 2)
    if is_full_turn and abs(off_middle) > thresholds.OFFSET_DETECTOR:
        # Over a full turn, the long side of the detector measures what the short side misses.
        return (first, False) if off_middle > 0 else (False, last)
    return first, last


def _end_values(sinogram: Array) -> tuple[Array, Array]:
    """Each view at the first and last ray, with less noise: a line through the nearest three."""
    line = np.array([5, 2, -1]) / 6
    return sinogram[:, :3] @ line, sinogram[:, :-4:-1] @ line


def _fills_image(scan: Scan) -> bool:
    """Whether the object is the image's own rectangle, as in a simulation, and not something larger."""
    sample = slice(None, None, -(-scan.layout.views // 45))
    sinogram, layout = scan.sinogram[sample].astype(float), scan.layout.with_views(sample)
    angle, offset = layout.lines()

    def misfit(chords: Array) -> float:
        residual = sinogram - chords * np.sum(chords * sinogram) / (np.sum(chords**2) or 1.0)
        return float(np.sum(residual**2))

    own = misfit(_chords(angle, offset, layout))
    larger = [_chords(angle, offset / scale, layout) for scale in (1.15, 1.3, 1.6, 2)]
    radii = np.abs(offset).max() * np.geomspace(0.8, _WIDEST, 12)
    discs = [np.sqrt(np.maximum(radius**2 - offset**2, 0)) for radius in radii]
    return own < min(map(misfit, larger + discs))


def _half_shadow(angle: Array, layout: Layout) -> Array:
    rows, columns = layout.shape
    return np.asarray(
        (columns * np.abs(np.cos(angle)) + rows * np.abs(np.sin(angle))) * layout.pixel_size / 2
    )


def _chords(angle: Array, offset: Array, layout: Layout) -> Array:
    """Each line's length inside the image."""
    cos, sin = np.abs(np.cos(angle)) + 1e-9, np.abs(np.sin(angle)) + 1e-9
    longest = np.minimum(layout.shape[0] / cos, layout.shape[1] / sin) * layout.pixel_size
    return np.asarray(np.clip((_half_shadow(angle, layout) - np.abs(offset)) / (cos * sin), 0, longest))


def _continued(
    scan: Scan, is_cut: tuple[bool, bool], fills_image: bool, room: tuple[int, int] | None = None
) -> Scan:
    """The scan with guessed rays beyond both ends, which count for little in a fit and end within `room`."""
    layout, rays = scan.layout, scan.layout.rays
    added = math.ceil((_WIDEST - 1) * max(layout.centre, rays - layout.centre))
    angle, offset = replace(layout, rays=rays + 2 * added, centre=layout.centre + added).lines()
    # Each runs outwards from the last measured ray.
    first, last = (np.arange(min(max(each, 1), added) + 1) for each in room or (added, added))
    outwards = (added - first, added + rays - 1 + last)
    fall = _fall_of_squares(scan.sinogram, offset[0, added:-added])
    tails = []
    for cut, side, value in zip(is_cut, outwards, _end_values(scan.sinogram), strict=True):
        value, squares = np.maximum(value, 0)[:, None], offset[0, side] ** 2
        if fills_image:
            chords = _chords(angle[:, side], offset[:, side], layout)
            tail = value * np.minimum(chords / np.maximum(chords[:, :1], layout.pixel_size), 1)
        else:
            steep_enough = np.maximum(fall, value**2 / (squares[-1] - squares[0]))
            tail = np.sqrt(np.maximum(value**2 - steep_enough * (squares - squares[0]), 0))
        tails.append(tail[:, 1 : int(np.count_nonzero(tail.any(axis=0))) + 1 if cut else 1])
    before, after = tails[0].shape[1], tails[1].shape[1]
    sinogram = np.hstack([tails[0][:, ::-1], scan.sinogram, tails[1]]).astype(np.float32)
    weights = np.ones_like(scan.sinogram) if scan.weights is None else scan.weights
    guessed = 0 if fills_image else _GUESSED_WEIGHT * float(weights.mean())
    weights = np.pad(weights, ((0, 0), (before, after)), constant_values=guessed)
    return replace(scan, sinogram=sinogram, weights=weights, layout=with_added(layout, (before, after)))


def _fall_of_squares(sinogram: Array, offset: Array) -> float:
    """Through a cylinder, p² = 4μ²(R² − s²). This is 4μ², from the outer part of the mean view."""
    outer = np.abs(offset) > 0.5 * np.abs(offset).max()
    squares, mean_view = offset[outer] ** 2, np.mean(np.square(sinogram[:, outer], dtype=float), axis=0)
    squares = squares - squares.mean()
    return -float(squares @ mean_view / (squares @ squares))
