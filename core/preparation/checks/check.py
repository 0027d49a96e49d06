"""What every check provides. A new one is one module and one line in `registry`."""

from collections.abc import Callable
from dataclasses import dataclass

from core.notices import Notice
from core.preparation.sample import Sample, Stage


@dataclass(frozen=True)
class Check:
    """`look` changes nothing. `stage` is UNCALIBRATED or CALIBRATED: before the axis is found, or after.

    One fault trips many checks, and only the first names it well. So once the sample is suspect, which any
    check's notice makes it, a check is skipped unless it runs `always`.
    """

    look: Callable[[Sample], Notice | None]
    stage: Stage = Stage.CALIBRATED
    always: bool = False
