"""Whether the object or the source moved during the scan."""

from core.notices import Notice
from core.preparation.calibration.angular_range import most_varying
from core.preparation.calibration.drift import drift_across, drift_along
from core.preparation.checks import thresholds
from core.preparation.sample import Sample

DRIFT = Notice.warning(
    "drift", None, "The views are shifted against each other, which blurs or doubles edges."
)


def check_drift(sample: Sample) -> Notice | None:
    sinogram, layout = most_varying(list(sample.sinograms.values())), sample.layout(sample.read.fullest)
    survey, binning = sample.survey if sample.related else None, sample.preparation.binning
    sizes = {"across": drift_across(sinogram, layout), "along": drift_along(survey) if survey else 0.0}
    direction = max(sizes, key=sizes.__getitem__)
    if sizes[direction] < thresholds.HARMFUL_DRIFT:
        return None
    return DRIFT.saying(
        f"The object or the source seems to drift during the scan: views are shifted {direction} the "
        f"rotation axis by about {sizes[direction] * binning:.1f} pixels (root mean square), which blurs "
        "or doubles edges. Align the projections, or send the scanner's file of shifts with them."
        + (" Views in another order than their angles look the same." if direction == "across" else "")
    )
