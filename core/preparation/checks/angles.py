"""Whether the views bear out their angles: their order, their range and their end point."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from core.arrays import Array
from core.notices import Notice
from core.preparation.calibration.angular_range import (
    Turn,
    changes_with_angle,
    even_step,
    find_closures,
    most_varying,
    turn_of_closures,
)
from core.preparation.calibration.centre import scatter, wander
from core.preparation.calibration.closure import FEWEST_VIEWS, Closure, find_closure, stride
from core.preparation.checks import thresholds
from core.preparation.sample import Sample
from core.projection import Layout

_SUSPECTS = 200

VIEWS_OUT_OF_ORDER = Notice.error(
    "views_out_of_order", "geometry.angles", "Views and angles differ in order."
)
WRONG_RANGE = Notice.error("wrong_angle_range", "geometry.angles", "The scan turns through another range.")
WRONG_ENDPOINT = Notice.warning("wrong_endpoint", "geometry.angles", "The last angle is off by one step.")


def check_angles(sample: Sample) -> Notice | None:
    plan, sinogram = sample.plan, most_varying(list(sample.sinograms.values()))
    layout, angles = plan.layout.as_slice(), plan.layout.angles
    field = "geometry.angles" if plan.options.geometry.angles else "scan.angles or geometry.angles"
    if len(angles) < FEWEST_VIEWS or not changes_with_angle(sinogram):
        return None
    if len(jumps := _jumps(sinogram, angles)) and not _only_shakes(sinogram, layout):
        one, other = plan.views[jumps[0]]
        more = f", and so do {len(jumps) - 1} other such pairs" if len(jumps) > 1 else ""
        return VIEWS_OUT_OF_ORDER.saying(
            f"The views seem to be in another order than their angles: views {one} and {other} are "
            f"neighbours by angle but look unrelated{more}. Give {field} in the order in which the views "
            "are stored. Numbered files are read in the order of their numbers."
        )
    if (step := even_step(angles)) is None:
        return None
    return _check_range(sinogram, layout, step, field)


def _only_shakes(sinogram: Array, layout: Layout) -> bool:
    """Whether the views follow each other well once their centres of mass are lined up."""
    if not wander(sinogram, layout):
        return False
    columns = np.arange(layout.rays)
    places = sinogram @ columns / sinogram.sum(axis=1)
    lined_up = [
        np.interp(columns + place - places.mean(), columns, view)
        for view, place in zip(sinogram, places, strict=True)
    ]
    return not len(_jumps(np.array(lined_up), layout.angles))


def _turn_of_mass(sinogram: Array, layout: Layout, claimed: int, closures: dict[int, Closure]) -> Turn | None:
    """The other usual range, if the centre of mass keeps to its path with that and not with this one."""
    other = 540 - claimed
    if closures[other].is_open or (other == 180 and layout.is_fan):
        return None
    strays = wander(sinogram, layout)
    if (
        not strays > 0.1
        or scatter(sinogram, replace(layout, angles=layout.angles * other / claimed)) > strays / 4
    ):
        return None
    gap, span = closures[other].gap, np.rad2deg(np.ptp(layout.angles))
    return Turn(other, bool(abs(span - claimed) < 0.01) if gap is None else gap < 0.5)


def _check_range(sinogram: Array, layout: Layout, step: float, field: str) -> Notice | None:
    closures, span = find_closures(sinogram), abs(float(layout.angles[-1] - layout.angles[0]))
    near = 1.5 * stride(len(sinogram))

    def expected_gap(degrees: int) -> float:
        return float((np.deg2rad(degrees) - span + np.pi) % (2 * np.pi) - np.pi) / step

    stated = f"the range of {field} is {np.rad2deg(span):.4g}° from the first view to the last"
    claimed = next((each for each in (360, 180) if abs(expected_gap(each)) <= near), None)
    is_closed = claimed and closures[claimed].gap is not None
    shown = None if is_closed else turn_of_closures(sinogram, layout, closures)
    if claimed and not shown:
        shown = _turn_of_mass(sinogram, layout, claimed, closures)
    if shown and abs(expected_gap(shown.degrees)) > 3 * near:
        meeting = "repeat the first" if shown.degrees == 360 else "mirror the first"
        endpoint = ', "endpoint": true' if shown.endpoint else ""
        return WRONG_RANGE.saying(
            f"The scan seems to turn through {shown.degrees}°, since its last views {meeting}, but {stated}. "
            f'If so, set geometry.angles to {{"stop": {shown.degrees}{endpoint}, "unit": "deg"}}.'
        )
    if claimed is None or (claimed == 180 and layout.is_fan):
        return None
    closure, expected = closures[claimed], expected_gap(claimed)
    if closure.is_open:
        meeting = "repeat" if claimed == 360 else "mirror"
        return WRONG_RANGE.saying(
            f"The scan does not seem to turn through {claimed}°, since its last views do not {meeting} the "
            f"first, but {stated}. Correct geometry.angles, unless the object changed during the scan."
        )
    if closure.gap is None or abs(closure.gap - expected) < thresholds.ENDPOINT_STEPS:
        return None
    closure = find_closure(sinogram, mirrored=claimed == 180, checked=True)
    tolerance = max(thresholds.ENDPOINT_STEPS, 3 * closure.gap_error)
    if closure.gap is None or abs(closure.gap - expected) < tolerance:
        return None
    if round(closure.gap) in (0, 1) and round(expected) in (0, 1):
        reaches = closure.gap < 0.5
        where = f"at {claimed}°" if reaches else f"one step short of {claimed}°"
        return WRONG_ENDPOINT.saying(
            f"The last view seems to be {where} from the first, but its angle is {np.rad2deg(span):.5g}° "
            "from it, which blurs the image. If so, give geometry.angles a range of "
            f'{claimed}° with "endpoint": {str(reaches).lower()}.'
        )
    return None


def _jumps(sinogram: Array, angles: Array) -> Array:
    """Pairs of views that are neighbours by angle, yet far less alike than each is to several others."""
    order = np.argsort(angles, kind="stable")
    gaps, rays = np.diff(angles[order]), sinogram.shape[1]
    smooth = gaussian_filter1d(sinogram, max(1.0, rays / 40), axis=1)[:, :: max(1, rays // 64)]
    smooth -= smooth.mean(axis=1, keepdims=True)
    smooth -= smooth.mean(axis=0)
    sizes = np.sum(smooth**2, axis=1)
    apart = np.sum(np.diff(smooth[order], axis=0) ** 2, axis=1)
    is_near = gaps <= min(thresholds.NEIGHBOURING_VIEWS, 3 * np.median(gaps))
    is_suspect = is_near & (apart > 0.5 * sizes.mean())
    pairs = np.column_stack([order[:-1], order[1:]])[is_suspect][:_SUSPECTS]
    # A symmetric object has up to three other views that are the same as any one.
    fourth = np.array(
        [np.partition(sizes + sizes[view] - 2 * smooth @ smooth[view], 4)[4] for view in pairs.ravel()]
    )
    usual = fourth.reshape(-1, 2).max(axis=1)
    return np.asarray(pairs[apart[is_suspect][:_SUSPECTS] > thresholds.UNRELATED_VIEWS * usual])
