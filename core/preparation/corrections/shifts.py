"""A first look at a few rows, for what must be put right before anything is measured on them."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from core.arrays import Array
from core.preparation.calibration.closure import FEWEST_VIEWS
from core.preparation.calibration.drift import sideways
from core.preparation.corrections.frames import about_lost, lost_references, lost_views
from core.preparation.corrections.saturation import examine_ceiling
from core.preparation.plan.amendments import Amendments
from core.preparation.read.detector import Detector
from core.preparation.read.rays import line_integrals
from core.preparation.read.samples import Samples, sampled_rows

_CLEARLY = 1.3


def screen_pixels(detector: Detector) -> tuple[Amendments, list[str]]:
    """Gaps and saturation, and flats and darks that are none. This looks at the readings as they are."""
    plan, amendments = detector.plan, detector.amendments
    values = plan.stated_values
    if values in ("transmission", "line_integrals") or not (values or detector.has_whole_numbers):
        return amendments, []
    rows = list(detector.rows(plan.rows[sampled_rows(plan)[0], 0]))
    gap_value, warnings = examine_ceiling(rows, plan.white_level)
    amendments = amendments.but(gap_value=gap_value)
    if plan.options.preparation.drop_bad_frames:
        for role, causes in lost_references(rows).items():
            warnings += [about_lost(role, cause, frames) for cause, frames in causes.items()]
            amendments = amendments.but(**{f"lost_{role}": _together(causes)})
    return amendments, warnings


def screen_views(detector: Detector, samples: Samples) -> tuple[Amendments, list[str]]:
    plan = detector.plan
    if not plan.options.preparation.drop_bad_frames:
        return detector.amendments, []
    rows = [row for row in samples.rows.values() if row.good.any()]
    found = lost_views(rows, plan.layout.angles, samples.values != "line_integrals")
    causes = {cause: plan.views[views] for cause, views in found.items()}
    warnings = [about_lost("views", cause, views) for cause, views in causes.items()]
    return detector.amendments.but(lost_views=_together(causes)), warnings


def screen_shifts(detector: Detector, samples: Samples) -> tuple[Amendments, list[str]]:
    """Scanners differ in the sign of their shifts, and some have applied them already."""
    signs, notes = [0, 0], []
    for axis, name in ((1, "across"), (0, "along")):
        stated = detector.stated_shifts[axis]
        if not stated.any():
            continue
        scores = {}
        for sign in (1, -1, 0):
            signs[axis] = sign
            trial = replace(detector, amendments=detector.amendments.but(shift_signs=tuple(signs)))
            scores[sign] = _unrest(trial, samples)
        signs[axis] = _best_sign(scores)
        size = f"up to {np.abs(stated).max() * detector.plan.options.preparation.binning:.3g} pixels"
        outcome = {
            1: "They were undone.",
            -1: "They were undone with the opposite sign, which the views clearly prefer.",
            0: "The views agree better without them, so they seem to have been undone already.",
        }[signs[axis]]
        notes.append(
            f"The file states shifts of the views {name} the axis, of {size}. {outcome}"
            + (" To ignore them, set preparation.shifts to false." if signs[axis] else "")
        )
    return detector.amendments.but(shift_signs=tuple(signs)), notes


def _unrest(detector: Detector, samples: Samples) -> tuple[float, float, float]:
    """How unevenly the views follow each other, how far they seem to drift, and how badly a turn closes."""
    plan, are_counts = detector.plan, samples.values != "line_integrals"
    sinograms = [
        line_integrals(each, are_counts) for each in detector.read(plan.lines[list(samples.rows)], are_counts)
    ]
    order = np.argsort(plan.layout.angles, kind="stable")
    # Resampling smooths noise, which must not pass for a better fit.
    smooth = [gaussian_filter1d(each[order], 2, axis=1) for each in sinograms]
    roughness = sum(float(np.sum(np.diff(each, 2, axis=0) ** 2)) for each in smooth)
    drift = sideways(max(sinograms, key=np.std), plan.layout.as_slice())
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
    if scores[1][0] > _CLEARLY**2 * scores[smoothest][0]:
        return smoothest
    if all(scores[sign][0] > _CLEARLY**2 * scores[1][0] for sign in (-1, 0)):
        return 1
    closest = min(scores, key=lambda sign: scores[sign][2])
    if scores[1][2] > 2 * scores[closest][2]:
        return closest
    steadiest = min(scores, key=lambda sign: scores[sign][1])
    return steadiest if scores[1][1] > 2 * scores[steadiest][1] + 0.3 else 1


def _together(causes: dict[str, Array]) -> tuple[int, ...]:
    return tuple(sorted(frame for frames in causes.values() for frame in frames.tolist()))
