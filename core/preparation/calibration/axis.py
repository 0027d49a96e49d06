"""The rotation axis that a scan is given: what the request says of it, weighed against what the data say."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.options import Report
from core.preparation.calibration.centre import SURE, find_centre
from core.preparation.calibration.opposites import Estimate
from core.preparation.calibration.survey import FEWEST_PIXELS, Survey, take_survey
from core.preparation.calibration.tilt import Lean, centre_from_mirror, find_lean, lean_of_centres
from core.preparation.correction import upright_rows
from core.preparation.options import Preparation
from core.preparation.plan.plan import Plan
from core.preparation.read.detector import Detector

# The centre from all rows of a cone is preferred up to this error, whatever one row claims for its own.
_GOOD_ENOUGH = 0.15


@dataclass(frozen=True, eq=False)
class Axis:
    """`centre` is on the file's detector. `survey` is there if one was needed."""

    centre: float
    tilt: float
    findings: Report
    warnings: list[str]
    survey: Survey | None


def settle_axis(
    detector: Detector,
    settled: Preparation,
    row: int,
    sinograms: Mapping[int, Array],
    related: bool,
    may_doubt: bool,
) -> Axis:
    """`row` is the fullest of `sinograms`. Unless `may_doubt`, what the request says is not questioned."""
    plan, warnings = detector.plan, list[str]()
    stated, is_open = plan.geometry.tilt, plan.leaves_open("tilt")
    asked = "auto" if is_open else stated
    estimate = find_centre(sinograms[row], plan.layout.as_slice())
    start = estimate.centre if estimate.error < 0.05 * plan.layout.rays else plan.layout.centre
    checks = asked is None and related and may_doubt
    survey = (
        _survey(detector, settled, asked == "auto") if plan.layout.cone or asked == "auto" or checks else None
    )
    findings: Report = {}
    tilt = 0.0 if stated is None or stated == "auto" else stated
    if asked == "auto" or (checks and survey):
        lean = find_lean(survey, start, thorough=asked == "auto") if survey else None
        found_tilt, findings = _tilt(lean, asked == "auto", [] if is_open else warnings)
        tilt = found_tilt if findings["tilt"]["sure"] else tilt
    if asked is None and may_doubt and not warnings and (lean := _lean_of_rows(plan, sinograms)):
        findings = _tilt(lean, False, warnings)[1]
    if tilt:
        estimate = _upright_centre(detector, settled, row, start, tilt)
        start = estimate.centre if estimate.error <= SURE else start
    whole = centre_from_mirror(survey, start, tilt) if survey and (tilt or plan.layout.cone) else None
    if whole and whole.error <= max(estimate.error, _GOOD_ENOUGH):
        estimate = whole
    centre, found = _centre(plan, estimate, warnings, may_doubt)
    return Axis(centre, tilt, found | findings, warnings, survey)


def _survey(detector: Detector, settled: Preparation, is_whole: bool) -> Survey | None:
    """Of the whole detector where the tilt is to be found, and otherwise of the rows that are read anyway."""
    plan = detector.plan
    lines = np.arange(plan.height) if is_whole else plan.lines
    if min(len(lines), plan.layout.rays) < FEWEST_PIXELS or plan.layout.views < 2:
        return None
    return take_survey(detector, settled, lines)


def _lean_of_rows(plan: Plan, sinograms: Mapping[int, Array]) -> Lean | None:
    """A harmful lean that shows in these rows' own centres, however far apart the rows are."""
    rows, axis = sorted(sinograms), plan.axis(0, 0)
    heights = plan.lines[rows] * axis.aspect
    if plan.layout.cone or len(rows) < 3 or np.ptp(heights) < FEWEST_PIXELS:
        return None
    first, last = (find_centre(sinograms[row], plan.layout.as_slice()) for row in (rows[0], rows[-1]))
    if abs(first.centre - last.centre) < 0.7 and max(first.error, last.error) <= SURE:
        return None
    found = [first, *(find_centre(sinograms[row], plan.layout.as_slice()) for row in rows[1:-1]), last]
    radius = math.hypot(np.ptp(plan.lines) * axis.aspect, plan.layout.rays) / 2
    lean = lean_of_centres(heights, found, radius, fewest=3)
    return lean if lean and lean.is_sure and lean.does_harm else None


def _tilt(lean: Lean | None, is_wanted: bool, warnings: list[str]) -> tuple[float, Report]:
    """The tilt to use where the request gives no number, and what the data say about it."""
    if lean is None or not lean.is_sure:
        if is_wanted:
            warnings.append(
                "The automatic tilt is unsure, so the axis was taken to be upright. Finding it takes "
                f"{FEWEST_PIXELS} detector rows or more, and an object with edges in many of them. "
                "If you know it, give geometry.tilt as a number."
            )
        return 0.0, {"tilt": {"estimate": None, "error": None, "sure": False}}
    found = round(lean.tilt, 3) + 0.0
    if not is_wanted and lean.does_harm:
        warnings.append(
            f"The rotation axis seems to lean by {found:.2f} degrees on the detector, which blurs "
            'the slices. If so, set geometry.tilt to "auto", or to 0 if you know that it does not.'
        )
    findings = {"estimate": found, "error": round(lean.tilt_error, 3), "sure": True}
    return found if is_wanted and lean.is_clear else 0.0, {"tilt": findings}


def _upright_centre(detector: Detector, settled: Preparation, row: int, near: float, tilt: float) -> Estimate:
    """The centre at centre_row, from one row of the upright detector. `near` is about that row's own."""
    plan, line = detector.plan, detector.plan.lines[row : row + 1]
    offset = plan.axis(plan.unbinned(0), tilt).axis_at(int(line[0]))
    axis = plan.axis(plan.unbinned(near - offset), tilt)
    plain = settled.model_copy(update={"stripes": False, "weights": False})
    (upright,) = upright_rows(detector, plain, axis, 0.0, line)
    estimate = find_centre(upright.scan.sinogram.astype(float), upright.scan.layout)
    shift = (estimate.centre - axis.pivot[1]) / math.cos(math.radians(tilt))
    return replace(estimate, centre=axis.pivot[1] + shift)


def _centre(plan: Plan, estimate: Estimate, warnings: list[str], may_doubt: bool) -> tuple[float, Report]:
    """The centre to use, on the file's detector, and what the data say about it."""
    assumed, binning = plan.unbinned(plan.layout.centre), plan.options.preparation.binning
    found, is_sure = round(plan.unbinned(estimate.centre), 2), estimate.error <= SURE
    error = round(estimate.error * binning, 2) if math.isfinite(estimate.error) else None
    findings = {"centre": {"estimate": None if error is None else found, "error": error, "sure": is_sure}}
    distance = abs(estimate.centre - plan.layout.centre)
    if plan.leaves_open("centre") and may_doubt and is_sure:
        return found, findings
    if plan.geometry.centre != "auto":
        if not (may_doubt and is_sure and distance > 1 + 4 * estimate.error):
            return assumed, findings
        if plan.options.geometry.centre is None:
            instead = "the detector's middle" if plan.geometry.centre is None else "the file's centre"
            warnings.append(
                f"The rotation axis is clearly at detector position {found:g}, so that was used and not "
                f"{instead}, {assumed:g}. To use another, give geometry.centre as a number."
            )
            return found, findings
        if not warnings:
            warnings.append(
                f"The rotation axis seems to be at detector position {found:g}, but {assumed:g} was used. "
                'If edges are doubled or smeared, set geometry.centre to "auto".'
            )
        return assumed, findings
    if is_sure:
        return found, findings
    is_better = distance > 3 * estimate.error and 0 < estimate.centre < plan.layout.rays - 1
    used = (
        f"{found:g}, give or take {error:g} pixels," if is_better else f"the detector's middle, {assumed:g},"
    )
    warnings.append(
        f"The automatic centre is unsure, so {used} was used. Finding it takes half a turn, or the whole "
        "object in view from several sides. If you know it, give geometry.centre as a number."
    )
    return found if is_better else assumed, findings
