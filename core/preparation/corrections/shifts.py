"""The sign with which to undo the shifts of the views that a file states.

Scanners differ in that sign, and some have applied their shifts already. `read.shifts` does the resampling.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from core.arrays import Array
from core.notices import Notice
from core.preparation.calibration.closure import FEWEST_VIEWS
from core.preparation.calibration.drift import drift_across
from core.preparation.corrections import thresholds
from core.preparation.corrections.correction import Correction
from core.preparation.read.detector import Detector
from core.preparation.read.rays import line_integrals
from core.preparation.read.samples import SampledRows
from core.preparation.sample import Sample, Stage

SHIFTS_STATED = Notice.info(
    "shifts_stated", "preparation.shifts", "The data chose the sign of stated shifts."
)


class StatedShifts(Correction):
    stage = Stage.READ

    def estimate(self, sample: Sample) -> list[Notice]:
        detector, signs, notices = sample.detector, [0, 0], []
        for axis, name in ((1, "across"), (0, "along")):
            stated = detector.stated_shifts[axis]
            if not stated.any():
                continue
            scores = {}
            for sign in (1, -1, 0):
                signs[axis] = sign
                trial = replace(detector, amendments=detector.amendments.but(shift_signs=tuple(signs)))
                scores[sign] = _inconsistency(trial, sample.read)
            signs[axis] = _best_sign(scores)
            size = f"up to {np.abs(stated).max() * detector.plan.options.preparation.binning:.3g} pixels"
            outcome = {
                1: "They were undone.",
                -1: "They were undone with the opposite sign, which the views clearly prefer.",
                0: "The views agree better without them, so they seem to have been undone already.",
            }[signs[axis]]
            notices.append(
                SHIFTS_STATED.saying(
                    f"The file states shifts of the views {name} the axis, of {size}. {outcome}"
                    + (" To ignore them, set preparation.shifts to false." if signs[axis] else "")
                )
            )
        sample.amend(shift_signs=tuple(signs))
        return notices


def _inconsistency(detector: Detector, samples: SampledRows) -> tuple[float, float, float]:
    """How unevenly the views follow each other, how far they seem to drift, and how badly a turn closes."""
    plan, are_counts = detector.plan, samples.are_counts
    sinograms = [
        line_integrals(each, are_counts) for each in detector.read(plan.lines[list(samples.rows)], are_counts)
    ]
    order = np.argsort(plan.layout.angles, kind="stable")
    # Resampling smooths noise, which must not pass for a better fit.
    smooth = [gaussian_filter1d(each[order], 2, axis=1) for each in sinograms]
    roughness = sum(float(np.sum(np.diff(each, 2, axis=0) ** 2)) for each in smooth)
    drift = drift_across(max(sinograms, key=np.std), plan.layout.as_slice())
    return roughness, drift, _gap(np.stack(smooth, axis=1), plan.layout.angles[order])


def _gap(views: Array, angles: Array) -> float:
    """How far the last two views miss the first after a full turn, which shows a slow drift; else 0."""
    if len(angles) < FEWEST_VIEWS or not (step := angles[-1] - angles[-2]):
        return 0.0
    ahead = (angles[0] + 2 * np.pi - angles[-1]) / step
    if not -1.1 < ahead < 1.1:
        return 0.0
    return float(np.sum((views[-1] + ahead * (views[-1] - views[-2]) - views[0]) ** 2))


def _best_sign(scores: dict[int, tuple[float, float, float]]) -> int:
    """The stated sign, unless another is clearly better."""
    smoothest = min(scores, key=lambda sign: scores[sign][0])
    if scores[1][0] > thresholds.SMOOTHER_VIEWS**2 * scores[smoothest][0]:
        return smoothest
    if all(scores[sign][0] > thresholds.SMOOTHER_VIEWS**2 * scores[1][0] for sign in (-1, 0)):
        return 1
    closest = min(scores, key=lambda sign: scores[sign][2])
    if scores[1][2] > 2 * scores[closest][2]:
        return closest
    steadiest = min(scores, key=lambda sign: scores[sign][1])
    return steadiest if scores[1][1] > 2 * scores[steadiest][1] + 0.3 else 1
