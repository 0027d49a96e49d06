"""How far a scan with no angles turns, as far as its views show."""

import math
from dataclasses import replace

from core.formats.files import OpenFile
from core.formats.limits import Limits
from core.preparation.calibration.angular_range import Turn, most_varying, turn_shown
from core.preparation.calibration.orientation import is_horizontal
from core.preparation.options import ScanOptions
from core.preparation.plan.amendments import Amendments
from core.preparation.plan.plan import Plan, plan_scan
from core.preparation.read.detector import Detector
from core.preparation.read.samples import take_samples

# Where a source that the file does not mention may be, in widths of the detector.
_SOURCES = (4.0, 2.0, 1.2)
# A few rows of a compressed scan can take decoding all of it, which is too long a wait for a hint.
_SAMPLED_ROWS, _MOST_READINGS = 5, 2**30


def turn_in(file: OpenFile, limits: Limits) -> Turn | None:
    """Tell how far the scan in a file with no angles turns, or None if its views do not show that.

    Raises:
        InputError: It takes a request to say what the scan is.
    """

    def planned(options: ScanOptions) -> Plan:
        return plan_scan(options, {"scan": file.contents}, limits)

    request = {"scan": {"file": "scan"}, "geometry": {"angles": {"stop": 360, "unit": "deg"}}}
    detector = Detector.of(
        ScanOptions.model_validate(request), planned, lambda stack: file.array(stack.name, stack.raw)
    )
    plan = detector.plan
    if is_horizontal(detector.stacks["projections"], plan.views, plan.layout.is_cone):
        detector = detector.following(Amendments(turned=True))
    stack = detector.stacks["projections"]
    if min(stack.shape[0], _SAMPLED_ROWS * stack.grain[0]) * math.prod(stack.shape[1:]) > _MOST_READINGS:
        return None
    layout = detector.plan.layout.as_slice()
    sinogram = most_varying(list(take_samples(detector).line_integrals().values()))
    distances = () if layout.is_fan else (widths * layout.rays * layout.spacing for widths in _SOURCES)
    layouts = (layout, *(replace(layout, source_origin=each, source_detector=each) for each in distances))
    return next(filter(None, (turn_shown(sinogram, each) for each in layouts)), None)
