"""What every correction provides. A new one is one module and one line in `registry`."""

from typing import ClassVar

from core.notices import Notice
from core.preparation.chain import Step
from core.preparation.sample import Sample, Stage


class Correction(Step):
    """`estimate` runs once for a volume. `halo` and `apply` then run wherever its rows are prepared."""

    stage: ClassVar[Stage] = Stage.CORRECTED

    def estimate(self, sample: Sample) -> list[Notice]:
        """Measure the fault, and keep the outcome with the sample's `decide`, `record` or `amend`."""
        return []
