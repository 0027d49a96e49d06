"""The choices that are made once for a whole volume, from a few of its rows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from core.notices import Notice, StoredNotices, messages
from core.options import Report
from core.preparation.calibration.axis import calibrate_axis
from core.preparation.chain import Estimates
from core.preparation.checks import thresholds
from core.preparation.checks.axis import WRONG_DIRECTION
from core.preparation.checks.registry import CHECKS
from core.preparation.checks.values import MISREAD
from core.preparation.corrections.registry import CORRECTIONS
from core.preparation.plan.amendments import Amendments
from core.preparation.read.detector import Detector
from core.preparation.read.samples import fullest_row, wanted_rows
from core.preparation.report import report_of
from core.preparation.sample import Sample, Stage
from core.preparation.sinograms.correlation import are_related
from core.progress import Progress

BAD_RAYS = Notice.info("bad_rays", None, "Some rays had no usable reading, and were left out.")
MANY_BAD_RAYS = Notice.warning("many_bad_rays", "preparation.values", "Many counts were unusable.")
ZINGERS = Notice.info("zingers_removed", "preparation.zingers", "Many zingers were left out.")
REVERSED = Notice.info(
    "direction_reversed",
    "geometry.angles",
    "The data show that the scan turns the other way, so the sign of its angles was changed.",
)


class Choices(Estimates):
    """All that another process needs to prepare any slice alike. Unfinished jobs store it, as JSON."""

    amendments: Amendments = Amendments()
    centre: float  # on the file's own detector, at centre_row
    tilt: float  # in degrees
    related: bool  # whether the rows are neighbouring rows of one object
    typical: int  # of the plan's rows, one with much in it
    rays: int  # in all slices, before binning
    report: Report
    notices: StoredNotices

    @property
    def warnings(self) -> list[str]:
        return messages(self.notices)

    def summary(self, bad_rays: int, zingers: int = 0) -> tuple[Report, list[Notice]]:
        """Complete the report and the notices with the bad rays and zingers of all slices together."""
        notices = list(self.notices)
        if bad_rays:
            notice = BAD_RAYS.saying(
                f"{bad_rays:,} of {self.rays:,} rays were left out as bad: not finite, marked as missing, "
                "at or below the dark level, or without a flat."
            )
            are_counts = self.preparation.values != "line_integrals"
            if are_counts and bad_rays > thresholds.MANY_BAD_RAYS * self.rays:
                notice = MANY_BAD_RAYS.saying(
                    f"{notice.message} Check the flats, the darks and preparation.values."
                )
            notices.append(notice)
        if zingers > max(thresholds.MANY_ZINGERS * self.rays, 4):
            message = (
                f"{zingers:,} of {self.rays:,} rays were zingers, far brighter than all round them, and were "
                "left out. To keep them, set preparation.zingers to false."
            )
            notices.append(ZINGERS.saying(message))
        findings = self.report["findings"] | {"bad_rays": bad_rays, "zingers": zingers}
        return self.report | {"findings": findings}, notices


def choose(detector: Detector, notices: Callable[[], list[Notice]], progress: Progress) -> Choices:
    """Estimate every correction, calibrate the geometry and run every check.

    Args:
        notices: Gives those about how the files are read, some of which show only as they are decoded.
    """
    sample = Sample(detector, CORRECTIONS, Estimates(preparation=detector.plan.options.preparation))
    _estimate(sample, Stage.STORED)
    sample.amend(bridges_rows=sample.plan.layout.is_cone)
    if sample.read.values != "counts":  # whole numbers have proved to be line integrals
        sample.notices.clear()
    _estimate(sample, Stage.READ)
    sample.decide(values=sample.read.values)
    sample = replace(sample, notices=notices() + sample.notices)  # which also lets go of the stored rows
    progress(0.5, "preparing the scan")
    calibrated = _calibrated(sample)
    if calibrated.has(WRONG_DIRECTION) and detector.is_direction_open:
        field = "scan.axes" if detector.amendments.turned else "geometry.angles"
        sample.notices.append(REVERSED.saying(f"{REVERSED.message} To prevent that, give {field}.", field))
        sample.amend(reversed=True)
        calibrated = _calibrated(sample)
    _estimate(calibrated, Stage.CALIBRATED)
    _estimate(calibrated, Stage.CORRECTED)
    return _choices(calibrated)


def _estimate(sample: Sample, stage: Stage) -> None:
    for correction in CORRECTIONS:
        if correction.stage is stage:
            sample.notices += correction.estimate(sample)


def _check(sample: Sample, stage: Stage) -> None:
    for check in CHECKS:
        is_due = check.stage is stage and (check.always or not sample.is_suspect)
        if is_due and (notice := check.look(sample)):
            sample.notices.append(notice)
            sample.is_suspect = True


def _calibrated(before: Sample) -> Sample:
    """A copy of the sample with its geometry found and checked. All of that depends on the angles' sign."""
    plan = before.plan
    notices = [*before.notices, *before.read.notices, *plan.notices]
    sample = replace(before, notices=notices, is_suspect=plan.is_suspect)
    _estimate(sample, Stage.UNCALIBRATED)
    _check(sample, Stage.UNCALIBRATED)
    if sample.has(*MISREAD):  # what is wrong would be taken for an object too wide
        sample.decide(wide_object=False)
    are_adjacent = (np.diff(plan.lines) == 1).all()
    sample.related = bool(plan.layout.cone or (are_adjacent and are_related(sample.sparse_sinograms())))
    calibrate_axis(sample)
    _check(sample, Stage.CALIBRATED)
    return sample


def _choices(sample: Sample) -> Choices:
    plan = sample.plan
    typical, typical_slice = _typical(sample)
    return Choices(
        **dict(sample.estimates),
        amendments=sample.detector.amendments.but(bridges_rows=sample.related),
        centre=sample.centre,
        tilt=sample.tilt,
        related=sample.related,
        typical=typical,
        rays=plan.rows.size * len(plan.views) * (plan.columns.stop - plan.columns.start),
        report=report_of(sample, typical_slice),
        notices=sample.notices,
    )


def _typical(sample: Sample) -> tuple[int, int]:
    """A row with much in it among those of the result, and the result's slice that is level with it."""
    plan, fullest = sample.plan, sample.read.fullest
    if not plan.layout.cone:
        return fullest, fullest
    rows, typical = wanted_rows(plan), fullest
    if not rows[0] <= fullest <= rows[-1]:
        among = {
            index: each for index, each in sample.sparse_sinograms().items() if rows[0] <= index <= rows[-1]
        }
        typical = fullest_row(among, -1) if among else int(rows[len(rows) // 2])
    place = int(np.abs(rows - typical).argmin())
    return int(rows[place]), place
