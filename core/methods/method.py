"""What every method provides. A new method is one subclass and one line in `registry`.

A method works in two parts. `choose_parameters` makes its automatic choices, once for a volume. `solve` then
gives the image of any slab.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from core.learning import Dictionary
from core.methods.inputs import Dictionaries, SearchInputs, SolverRun
from core.methods.strategy import Strategy
from core.notices import Notice
from core.options import Options, Report
from core.progress import Progress
from core.projection import Layout, Scan
from core.solver.prior import Solution

# Revision 2 fits TV's steps to its weight, and the length of a mixture's run to the scan.
REVISION = 2
_IN_REPORTS = (
    {"bounds", "iterations", "tolerance", "sharpness"},
    {"invert", "rescale", "trust_check", "sharpness"},
)


@dataclass(frozen=True, eq=False)
class ChosenParameters:
    """`method` has every automatic choice fixed. As a request, it gives the same image with no search."""

    method: "MethodOptions"
    report: Report = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)  # about the sample that the choices were made on
    self_trained: Dictionary | None = None


Sharpness = Annotated[
    float,
    Field(
        ge=-10, le=10, description="+1 halves the prior's weight, for more detail and noise; −1 doubles it."
    ),
]


class MethodOptions(Options):
    """The options of one method, and the method itself."""

    type: str

    def dictionary_names(self) -> tuple[str, ...]:
        """List the stored dictionaries that it needs."""
        return ()

    def saves_as(self) -> str | None:
        """Give the name under which to keep its self-trained dictionary, if it has one."""
        return None

    def for_slices(self, related: bool, cone: bool, kinds: Mapping[str, str]) -> Self:
        """Fill in the defaults that depend on whether the slices are `related`: neighbours in one object.

        `kinds` has the model's type for each of the dictionaries that it names.
        """
        return self

    @property
    def strategy(self) -> Strategy:
        """How the pipeline should give it a volume. A cone's slices never come one by one."""
        return Strategy.SLICE_BY_SLICE

    def memory(self, layout: Layout) -> int:
        """Estimate how many bytes `solve` needs, with its scan."""
        traced = 90 * math.prod(layout.shape) + 120 * layout.views * layout.rays
        # A cone traces no rays, but holds its image from the round before.
        own = 8 * math.prod(layout.volume_shape) if layout.cone else traced
        return own + 68 * math.prod(layout.volume_shape) + 72 * math.prod(layout.data_shape)

    def work(self, layout: Layout) -> float:
        """Estimate how many seconds `solve` takes on one core."""
        return 200 * projection_seconds(layout) + 2e-6 * math.prod(layout.volume_shape)

    def choose_parameters(self, scan: Scan, inputs: SearchInputs, progress: Progress) -> ChosenParameters:
        """Make every automatic choice on this scan, which may be a sample of a volume."""
        return ChosenParameters(self)

    @abstractmethod
    def solve(self, scan: Scan, dictionaries: Dictionaries, run: SolverRun, progress: Progress) -> Solution:
        """Reconstruct (slice, y, x), in attenuation per length unit. The parameters have been chosen."""


class LinkingMethod(MethodOptions):
    """A method whose prior can reach across slices."""

    across_slices: bool | None = Field(
        None,
        description="Whether the prior links neighbouring slices. By default it does in a cone beam, and in "
        "a stack of neighbouring rows unless the request fixes weight or strength.",
    )

    def for_slices(self, related: bool, cone: bool, kinds: Mapping[str, str]) -> Self:
        # A report with no across_slices is of slices that were solved apart, and must repeat its image.
        is_fixed = any(getattr(self, name, None) for name in ("weight", "strength"))
        usual = cone or (related and not is_fixed)
        return self.model_copy(update={"across_slices": usual}) if self.across_slices is None else self

    @property
    def strategy(self) -> Strategy:
        return Strategy.JOINT_FIT if self.across_slices else Strategy.SLICE_BY_SLICE


class RevisedMethod(MethodOptions):
    """A method whose iterations have changed between releases."""

    revision: int = Field(
        REVISION,
        ge=1,
        le=REVISION,
        description="Which release's iterations to use. It lets an older report repeat its image.",
    )

    @model_validator(mode="before")
    @classmethod
    def _first_in_old_reports(cls, given: Any) -> Any:
        """Those have a fixed weight or strength, spell out every default, and name no revision."""
        if not isinstance(given, dict) or not (given.get("weight") or given.get("strength")):
            return given
        is_report = any(names <= given.keys() for names in _IN_REPORTS)
        return {"revision": 1} | given if is_report else given


def projection_seconds(layout: Layout) -> float:
    """Estimate how many seconds one core takes to project once."""
    if layout.cone:  # a part of a run of slices costs as much as a whole one, so thin slabs are slower
        voxels = (layout.slices + 10) * math.prod(layout.shape)
        return voxels * layout.views / 4.5e9 + 1e-9 * math.prod(layout.data_shape)
    rate = 1e9 if layout.slices == 1 else 4e9
    return math.prod(layout.volume_shape) * layout.views / rate + 1e-8 * math.prod(layout.data_shape)
