"""The rotation axis that a scan is given: what the request says of it, weighed against what the data say."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from core.arrays import Array
from core.notices import Notice
from core.options import Report
from core.preparation.calibration import thresholds
from core.preparation.calibration.centre import find_centre
from core.preparation.calibration.opposites import CentreEstimate
from core.preparation.calibration.tilt import TiltEstimate, centre_from_mirror, find_tilt, tilt_of_centres
from core.preparation.plan.plan import Plan
from core.preparation.sample import Sample
from core.preparation.survey import FEWEST_PIXELS, Survey, take_survey

CENTRE_CORRECTED = Notice.info(
    "centre_corrected", "geometry.centre", "No centre was given, and the data's was used."
)
CENTRE_UNSURE = Notice.warning("centre_unsure", "geometry.centre", "The data do not fix the centre well.")
WRONG_CENTRE = Notice.error(
    "wrong_centre", "geometry.centre", "The data contradict the centre that was given."
)
TILT_UNSURE = Notice.warning(
    "tilt_unsure", "geometry.tilt", "The data do not fix the tilt, so none was undone."
)
AXIS_TILTED = Notice.warning("axis_tilted", "geometry.tilt", "The data show a tilt that was not undone.")


def calibrate_axis(sample: Sample) -> None:
    """Set the sample's centre and tilt. What a suspect request says of them is not questioned."""
    plan, notices = sample.plan, list[Notice]()
    stated, is_open = plan.geometry.tilt, plan.leaves_open("tilt")
    asked, may_question = "auto" if is_open else stated, not sample.is_suspect
    estimate = find_centre(sample.sinograms[sample.read.fullest], plan.layout.as_slice())
    start = estimate.centre if estimate.error < 0.05 * plan.layout.rays else plan.layout.centre
    checks = asked is None and sample.related and may_question
    survey = _survey(sample, asked == "auto") if plan.layout.cone or asked == "auto" or checks else None
    findings: Report = {}
    tilt = 0.0 if stated is None or stated == "auto" else stated
    if asked == "auto" or (checks and survey):
        fit = find_tilt(survey, start, thorough=asked == "auto") if survey else None
        found_tilt, findings = _tilt(fit, asked == "auto", [] if is_open else notices)
        tilt = found_tilt if findings["tilt"]["sure"] else tilt
    if asked is None and may_question and not notices and (fit := _tilt_of_rows(plan, sample.sinograms)):
        findings = _tilt(fit, False, notices)[1]
    if tilt:
        estimate = _upright_centre(sample, start, tilt)
        start = estimate.centre if estimate.error <= thresholds.SURE_CENTRE else start
    whole = centre_from_mirror(survey, start, tilt) if survey and (tilt or plan.layout.cone) else None
    if whole and whole.error <= max(estimate.error, thresholds.CENTRE_OF_ALL_ROWS):
        estimate = whole
    sample.centre, found = _centre(plan, estimate, notices, may_question)
    sample.tilt, sample.survey, sample.findings = tilt, survey, sample.findings | found | findings
    sample.notices += notices


def _survey(sample: Sample, is_whole: bool) -> Survey | None:
    """Of the whole detector where the tilt is to be found, and otherwise of the rows that are read anyway."""
    plan = sample.plan
    lines = np.arange(plan.height) if is_whole else plan.lines
    if min(len(lines), plan.layout.rays) < FEWEST_PIXELS or plan.layout.views < 2:
        return None
    return take_survey(sample.detector, sample.chain, lines)


def _tilt_of_rows(plan: Plan, sinograms: Mapping[int, Array]) -> TiltEstimate | None:
    """A harmful tilt that shows in these rows' own centres, however far apart the rows are."""
    rows, axis = sorted(sinograms), plan.axis(0, 0)
    heights = plan.lines[rows] * axis.aspect
    if plan.layout.cone or len(rows) < 3 or np.ptp(heights) < FEWEST_PIXELS:
        return None
    first, last = (find_centre(sinograms[row], plan.layout.as_slice()) for row in (rows[0], rows[-1]))
    are_sure = max(first.error, last.error) <= thresholds.SURE_CENTRE
    if are_sure and abs(first.centre - last.centre) < thresholds.SAME_CENTRE:
        return None
    found = [first, *(find_centre(sinograms[row], plan.layout.as_slice()) for row in rows[1:-1]), last]
    radius = math.hypot(np.ptp(plan.lines) * axis.aspect, plan.layout.rays) / 2
    fit = tilt_of_centres(heights, found, radius, fewest=3)
    return fit if fit and fit.is_sure and fit.does_harm else None


def _tilt(fit: TiltEstimate | None, is_wanted: bool, notices: list[Notice]) -> tuple[float, Report]:
    """The tilt to use where the request gives no number, and what the data say about it."""
    if fit is None or not fit.is_sure:
        if is_wanted:
            notices.append(
                TILT_UNSURE.saying(
                    "The automatic tilt is unsure, so the axis was taken to be upright. Finding it takes "
                    f"{FEWEST_PIXELS} detector rows or more, and an object with edges in many of them. "
                    "If you know it, give geometry.tilt as a number."
                )
            )
        return 0.0, {"tilt": {"estimate": None, "error": None, "sure": False}}
    found = round(fit.tilt, 3) + 0.0
    if not is_wanted and fit.does_harm:
        notices.append(
            AXIS_TILTED.saying(
                f"The rotation axis seems to lean by {found:.2f} degrees on the detector, which blurs "
                'the slices. If so, set geometry.tilt to "auto", or to 0 if you know that it does not.'
            )
        )
    findings = {"estimate": found, "error": round(fit.tilt_error, 3), "sure": True}
    return found if is_wanted and fit.is_clear else 0.0, {"tilt": findings}


def _upright_centre(sample: Sample, near: float, tilt: float) -> CentreEstimate:
    """The centre at centre_row, from one row of the upright detector. `near` is about that row's own."""
    plan, line = sample.plan, sample.plan.lines[[sample.read.fullest]]
    offset = plan.axis(plan.unbinned(0), tilt).axis_at(int(line[0]))
    axis = plan.axis(plan.unbinned(near - offset), tilt)
    (upright,) = sample.chain.plain.upright_rows(sample.detector, axis, line)
    estimate = find_centre(upright.scan.sinogram.astype(float), upright.scan.layout)
    shift = (estimate.centre - axis.pivot[1]) / math.cos(math.radians(tilt))
    return replace(estimate, centre=axis.pivot[1] + shift)


def _centre(
    plan: Plan, estimate: CentreEstimate, notices: list[Notice], may_question: bool
) -> tuple[float, Report]:
    """The centre to use, on the file's detector, and what the data say about it."""
    assumed, binning = plan.unbinned(plan.layout.centre), plan.options.preparation.binning
    found, is_sure = round(plan.unbinned(estimate.centre), 2), estimate.error <= thresholds.SURE_CENTRE
    error = round(estimate.error * binning, 2) if math.isfinite(estimate.error) else None
    findings = {"centre": {"estimate": None if error is None else found, "error": error, "sure": is_sure}}
    distance = abs(estimate.centre - plan.layout.centre)
    if plan.leaves_open("centre") and may_question and is_sure:
        return found, findings
    if plan.geometry.centre != "auto":
        if not (may_question and is_sure and distance > thresholds.CENTRE_TOLERANCE + 4 * estimate.error):
            return assumed, findings
        if plan.options.geometry.centre is None:
            instead = "the detector's middle" if plan.geometry.centre is None else "the file's centre"
            notices.append(
                CENTRE_CORRECTED.saying(
                    f"The rotation axis is clearly at detector position {found:g}, so that was used and not "
                    f"{instead}, {assumed:g}. To use another, give geometry.centre as a number."
                )
            )
            return found, findings
        if not notices:
            notices.append(
                WRONG_CENTRE.saying(
                    f"The rotation axis seems to be at detector position {found:g}, but {assumed:g} was "
                    "used. "
                    'If edges are doubled or smeared, set geometry.centre to "auto".'
                )
            )
        return assumed, findings
    if is_sure:
        return found, findings
    is_better = distance > 3 * estimate.error and 0 < estimate.centre < plan.layout.rays - 1
    used = (
        f"{found:g}, give or take {error:g} pixels," if is_better else f"the detector's middle, {assumed:g},"
    )
    notices.append(
        CENTRE_UNSURE.saying(
            f"The automatic centre is unsure, so {used} was used. Finding it takes half a turn, or the whole "
            "object in view from several sides. If you know it, give geometry.centre as a number."
        )
    )
    return found if is_better else assumed, findings
