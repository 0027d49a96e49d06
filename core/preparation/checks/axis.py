"""Whether the rotation axis is on the detector, and the scan turns the way that its angles say."""

from core.notices import Notice
from core.preparation.calibration.direction import turns_the_other_way
from core.preparation.sample import Sample

AXIS_OFF_DETECTOR = Notice.error(
    "axis_off_detector",
    "geometry.centre",
    "The rotation axis is off the detector. geometry.centre counts from the first pixel.",
)
WRONG_DIRECTION = Notice.error("wrong_direction", "geometry.angles", "The scan seems to turn the other way.")


def check_axis(sample: Sample) -> Notice | None:
    detector, row, is_cone = sample.detector, sample.read.fullest, sample.plan.layout.is_cone
    if not -0.5 <= (layout := sample.layout(row)).centre <= layout.rays - 0.5:
        return AXIS_OFF_DETECTOR
    cone = (
        (sample.survey, sample.plan.binned(sample.centre), sample.tilt) if is_cone and sample.survey else None
    )
    if detector.amendments.reversed or not turns_the_other_way(
        sample.sinograms[row], layout, cone, detector.is_direction_open
    ):
        return None
    return WRONG_DIRECTION.saying(
        f"The scan seems to turn the other way, which doubles edges in a {'cone' if is_cone else 'fan'} "
        "beam. If so, change the sign of geometry.angles."
    )
