"""The choices that are made once for a whole volume, from a few of its rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import BaseModel

from core.arrays import Array
from core.options import Report
from core.preparation.calibration.angular_range import about_angles, liveliest
from core.preparation.calibration.axis import Axis, settle_axis
from core.preparation.calibration.centre import find_centre
from core.preparation.calibration.direction import turns_the_other_way
from core.preparation.calibration.drift import about_drift
from core.preparation.checks import values as doubts
from core.preparation.correction import attenuation, prepare_row, upright_rows
from core.preparation.corrections.air import air_of_cone, peak
from core.preparation.corrections.hardening import find_strength, straightened
from core.preparation.corrections.truncation import Reach, farthest, widen
from core.preparation.open_beam import settle_air
from core.preparation.options import Preparation
from core.preparation.plan.amendments import Amendments
from core.preparation.plan.plan import Plan
from core.preparation.read.detector import Detector, spread_views
from core.preparation.read.rays import line_integrals
from core.preparation.read.samples import Samples, sampled_rows, wanted_rows
from core.preparation.report import as_request, what_was_decided
from core.preparation.sinograms.correlation import are_related
from core.preparation.sinograms.stripes import has_stripes
from core.projection import Layout, Scan

_GLANCED_PAIRS = 12
_GLANCED_VIEWS = 32
_RIM = 0.05  # of the rows at either end, where a collimator's shadow would pass for an object
_MANY_BAD_RAYS = 0.001
_MANY_ZINGERS = 1e-4  # most real scans have a few, which the findings count


class Choices(BaseModel):
    """All that another process needs to prepare any slice alike. It travels as JSON."""

    preparation: Preparation
    amendments: Amendments = Amendments()
    centre: float  # on the file's own detector, at centre_row
    tilt: float
    air_levels: tuple[float, ...] | None  # by view, where a cone's air is measured at the edges
    peak: float  # about the largest line integral
    exposure: float  # the logarithm of what a ray of weight 1 counted
    added: tuple[int, int]  # rays that continue a wide object, before the first and after the last
    fills_image: bool | None  # whether that object is the image's own box; None leaves it to each row
    margin: int
    related: bool  # whether the rows are neighbouring rows of one object
    typical: int  # of the plan's rows, one with much in it
    rays: int  # in all slices, before binning
    report: Report
    warnings: tuple[str, ...]

    def summary(self, bad_rays: int, zingers: int = 0) -> tuple[Report, list[str]]:
        """The report and the warnings, given the bad rays and zingers of all slices together."""
        warnings = list(self.warnings)
        if bad_rays:
            advice = (
                " Check the flats, the darks and preparation.values."
                if bad_rays > _MANY_BAD_RAYS * self.rays and self.preparation.values != "line_integrals"
                else ""
            )
            warnings.append(
                f"{bad_rays:,} of {self.rays:,} rays were left out as bad: not finite, marked as missing, "
                f"at or below the dark level, or without a flat.{advice}"
            )
        if zingers > max(_MANY_ZINGERS * self.rays, 4):
            warnings.append(
                f"{zingers:,} of {self.rays:,} rays were zingers, far brighter than all round them, and were "
                "left out. To keep them, set preparation.zingers to false."
            )
        findings = self.report["findings"] | {"bad_rays": bad_rays, "zingers": zingers}
        return self.report | {"findings": findings}, warnings


def choose(detector: Detector, samples: Samples, notes: list[str]) -> Choices | Literal["reverse"]:
    """Settle what the plan leaves open, unless that takes the angles to be reversed first."""
    plan, values, rows = detector.plan, samples.values, samples.rows
    asked = plan.options.preparation
    warnings = [*notes, *samples.notes, *plan.remarks, *plan.warnings]
    sinograms = {index: line_integrals(each, values != "line_integrals") for index, each in rows.items()}
    fullest = _fullest(sinograms, samples.middle)
    air = settle_air(plan, values, sinograms, fullest, warnings)
    weights = values != "line_integrals" if asked.weights == "auto" else asked.weights
    settled = asked.model_copy(update={"values": values, "air": air, "weights": weights})
    if air == "edges" and plan.layout.cone:
        detector = replace(detector, air=air_of_cone(list(sinograms.values())))
        rows = {index: replace(each, air=detector.air) for index, each in rows.items()}
    sinogram = attenuation(rows[fullest], settled)
    warnings += (misread := doubts.about_values(sinograms[fullest], plan, values))
    if misread:  # what is wrong would be taken for an object too wide
        settled = settled.model_copy(update={"wide_object": False})
    views = spread_views(plan.layout.angles, _GLANCED_VIEWS)
    glance = _glance(detector, settled, views)
    related = bool(plan.layout.cone) or bool((np.diff(plan.lines) == 1).all() and are_related(glance))
    may_doubt = not misread and not plan.warnings
    sinograms = {index: attenuation(each, settled) for index, each in rows.items()}
    lively = liveliest(list(sinograms.values()))
    if may_doubt and (contradiction := _about_angles(plan, lively)):
        warnings, may_doubt = warnings + contradiction, False
    axis = settle_axis(detector, settled, fullest, sinograms, related, may_doubt)
    centre, tilt = axis.centre, axis.tilt
    warnings += axis.warnings

    def layout(index: int) -> Layout:
        return replace(plan.layout.as_slice(), centre=plan.axis(centre, tilt).axis_at(int(plan.lines[index])))

    amendments = detector.amendments
    cone = (axis.survey, plan.binned(centre), tilt) if plan.layout.cone and axis.survey else None
    is_open = plan.leaves_open("direction") or amendments.turned
    if off_detector := doubts.about_centre(layout(fullest)):
        warnings += off_detector
    elif not amendments.reversed and turns_the_other_way(sinogram, layout(fullest), cone, is_open):
        if is_open:
            return "reverse"
        warnings.append(doubts.about_direction(plan.layout))
    elif may_doubt:
        warnings += about_drift(lively, layout(fullest), axis.survey if related else None, asked.binning)
    if asked.beam_hardening == "auto":
        strength = _hardening(detector, settled, samples.middle if cone else fullest, axis, warnings)
        settled = settled.model_copy(update={"beam_hardening": strength})
        sinogram, glance = straightened(sinogram, strength), _glance(detector, settled, views)
    if asked.stripes == "auto":
        wary = bool(plan.layout.cone or tilt)
        striped = any(
            _is_striped(attenuation(each, settled), layout(index), tilt, wary) for index, each in rows.items()
        )
        settled = settled.model_copy(update={"stripes": striped})
    own, highest = prepare_row(rows[fullest], settled, layout(fullest)), peak(sinogram)
    reach, fills_image = Reach(), None
    if settled.wide_object:
        apart = [index for index in glance if not related or index - 1 not in glance or index + 1 in glance]
        others = [Scan(glance[index], layout(index).with_views(views)) for index in apart]
        reach, fills_image = _reach(own.scan, others, highest, related)
    warnings += doubts.about_reach(reach, plan.layout)
    typical, typical_slice = _typical(plan, fullest, glance)
    findings = axis.findings | {
        "slices": plan.slices,
        "typical_slice": typical_slice,
        "related": related,
        "added_rays": sum(reach.added),
        "margin": reach.margin,
    }
    if decided := what_was_decided(plan, amendments, axis):
        findings["decided"] = decided
    return Choices(
        preparation=settled,
        amendments=amendments.but(bridges_rows=related),
        centre=centre,
        tilt=tilt,
        air_levels=None if detector.air is None else tuple(detector.air[:, 0].tolist()),
        peak=highest,
        exposure=own.exposure,
        added=reach.added,
        fills_image=fills_image,
        margin=reach.margin,
        related=related,
        typical=typical,
        rays=plan.rows.size * len(plan.views) * (plan.columns.stop - plan.columns.start),
        report=as_request(plan, settled, centre, tilt) | {"findings": findings},
        warnings=tuple(warnings),
    )


def _about_angles(plan: Plan, sinogram: Array) -> list[str]:
    field = "geometry.angles" if plan.options.geometry.angles else "scan.angles or geometry.angles"
    return about_angles(sinogram, plan.layout.as_slice(), plan.views, field)


def _hardening(detector: Detector, settled: Preparation, row: int, axis: Axis, warnings: list[str]) -> float:
    """The strength, from this row or from another that shows more of the object."""
    plan, plain = detector.plan, settled.model_copy(update={"stripes": False, "weights": False})
    lines = plan.lines[np.union1d(row, sampled_rows(plan)[0])]
    rows = [each.scan for each in upright_rows(detector, plain, plan.axis(axis.centre, axis.tilt), 0, lines)]
    own = rows[int(np.searchsorted(lines, plan.lines[row]))]
    fullest = max(rows, key=lambda scan: float(scan.sinogram.std()) * (2 if scan is own else 1))
    is_cut = widen(fullest, peak(fullest.sinogram))[1].past_detector
    if (strength := None if is_cut else find_strength(fullest)) is None:
        warnings.append(
            "The strength of beam hardening could not be found, so none was removed. Finding it takes half "
            "a turn, the whole width of the object, and a thick part of one material. "
            "Give preparation.beam_hardening as a number."
        )
    return strength or 0.0


def _fullest(sinograms: Mapping[int, Array], middle: int) -> int:
    """The row with the most in it; the middle one, unless another has much more."""
    return max(sinograms, key=lambda index: float(sinograms[index].std()) * (2 if index == middle else 1))


def _is_striped(sinogram: Array, layout: Layout, tilt: float, wary: bool) -> bool:
    if not has_stripes(sinogram, layout, wary):
        return False
    # A tilted row cuts a round object aslant, so its two walls mirror each other about a centre of its own.
    return not tilt or has_stripes(
        sinogram, replace(layout, centre=find_centre(sinogram, layout).centre), wary
    )


def _glance(detector: Detector, settled: Preparation, views: Array) -> dict[int, Array]:
    """Pairs of neighbouring rows from end to end of the stack, in a few views."""
    plan = detector.plan
    if len(plan.rows) == 1:
        return {}
    rim = int(_RIM * len(plan.rows))
    firsts = np.linspace(rim, len(plan.rows) - 2 - rim, _GLANCED_PAIRS).round().astype(int)
    indices = np.union1d(firsts, firsts + 1)
    readings = detector.read(plan.lines[indices], settled.values != "line_integrals", views)
    return {index: attenuation(each, settled) for index, each in zip(indices.tolist(), readings, strict=True)}


def _reach(fullest: Scan, others: list[Scan], highest: float, related: bool) -> tuple[Reach, bool | None]:
    """How far the whole object reaches, and whether it is the image's own box if that holds for all rows."""
    reaches, fills_image = [], None
    # The others have few views and keep their stripes, so their shadows must be deeper to count.
    for scan, height in [(fullest, highest), *((scan, 2 * highest) for scan in others)]:
        reaches.append(reach := widen(scan, height, fills_image)[1])
        if related and any(reach.added):
            fills_image = reach.fills_image
    return farthest(reaches), fills_image


def _typical(plan: Plan, fullest: int, glance: Mapping[int, Array]) -> tuple[int, int]:
    """A row with much in it among those of the result, and the result's slice that is level with it."""
    if not plan.layout.cone:
        return fullest, fullest
    rows, typical = wanted_rows(plan), fullest
    if not rows[0] <= fullest <= rows[-1]:
        among = {index: each for index, each in glance.items() if rows[0] <= index <= rows[-1]}
        typical = _fullest(among, -1) if among else int(rows[len(rows) // 2])
    place = int(np.abs(rows - typical).argmin())
    return int(rows[place]), place
