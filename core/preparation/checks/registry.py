"""The checks, in the order in which they look."""

from core.preparation.checks.angles import check_angles
from core.preparation.checks.axis import check_axis
from core.preparation.checks.check import Check
from core.preparation.checks.drift import check_drift
from core.preparation.checks.values import check_values
from core.preparation.sample import Stage

CHECKS = [
    Check(check_values, Stage.UNCALIBRATED, always=True),
    Check(check_angles, Stage.UNCALIBRATED),
    Check(check_axis, always=True),
    Check(check_drift),
]
