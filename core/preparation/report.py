"""What the report says of a preparation."""

from core.options import Report
from core.preparation.options import Preparation
from core.preparation.plan.plan import Plan
from core.preparation.plan.stacks import Stack
from core.preparation.sample import Sample


def report_of(sample: Sample, typical_slice: int) -> Report:
    """Give the parts of a request that would repeat this preparation, and its `findings`."""
    findings = sample.findings | {
        "slices": sample.plan.slices,
        "typical_slice": typical_slice,
        "related": sample.related,
        "added_rays": sum(sample.estimates.added),
        "margin": sample.estimates.margin,
    }
    if decided := _decided(sample):
        findings["decided"] = decided
    return _as_request(sample.plan, sample.preparation, sample.centre, sample.tilt) | {"findings": findings}


def _as_request(plan: Plan, preparation: Preparation, centre: float, tilt: float) -> Report:
    def named(stack: Stack | None) -> Report | bool:
        if stack is None:
            return False
        return {"file": stack.file, "array": stack.name} | (
            {"raw": stack.raw.model_dump()} if stack.raw else {}
        )

    source = plan.options.scan.model_dump(mode="json", exclude_none=True, exclude={"angles"})
    source |= {"array": plan.projections.name, "axes": list(plan.projections.axes)}
    used = {"centre": centre, "detector_spacing": plan.geometry.detector_spacing or 1.0}
    image: Report = {"shape": list(plan.layout.shape), "pixel_size": plan.layout.pixel_size}
    if plan.layout.cone or plan.geometry.tilt is not None:
        row_spacing = plan.geometry.row_spacing or used["detector_spacing"]
        used |= {"tilt": tilt, "centre_row": plan.centre_row, "row_spacing": row_spacing}
    if plan.layout.cone:
        image["slices"] = plan.layout.slices
    if plan.options.image.region:
        image["region"] = plan.window.report()
    return {
        "scan": source | {"flats": named(plan.flats), "darks": named(plan.darks)},
        "geometry": plan.geometry.model_copy(update=used).model_dump(mode="json", exclude_defaults=True),
        "image": image,
        "preparation": preparation.model_dump(mode="json"),
        "length_unit": plan.length_unit,
    }


def _decided(sample: Sample) -> Report:
    """What became of each thing that the file left in doubt."""
    decided = {}
    if sample.detector.is_direction_open:
        decided["direction"] = "reversed by the data" if sample.detector.amendments.reversed else "as stated"
    for what in ("centre", "tilt"):
        if sample.plan.leaves_open(what):
            decided[what] = "from the data" if sample.findings[what]["sure"] else "as stated"
    return decided
