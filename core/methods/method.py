"""What every method provides. A new method is one subclass and one line in `registry`.

A method works in two parts. `choose_parameters` makes its automatic choices, once for a volume. `solve` then
gives the image of any slab.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, model_validator

from core.learning import Dictionary
from core.methods.inputs import Dictionaries, SearchInputs, SolverRun
from core.methods.strategy import Strategy
from core.notices import Notice
from core.options import Options, Report
from core.progress import Progress
from core.projection import Layout, Scan
from core.solver.prior import Solution
from core.solver.problem import Problem
from core.solver.sweeps import Beginning, Scheme

# Revision 2 fits TV's steps to its weight, and a mixture's start and the length of its run to the scan.
REVISION = 2
# What an iteration spends on each ray and each voxel, beside projecting and denoising.
_RAY_SECONDS, _VOXEL_SECONDS = 1e-8, 5e-9
# What a sweep spends on each voxel, to read its state and store it again.
_PASSING_ON, _USUAL_SWEEPS = 8e-9, 30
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


class Errand(NamedTuple):
    """A part of making the choices that a worker can do by itself, and the `seconds` that one core takes."""

    name: str
    seconds: float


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

    @property
    def repeats_release(self) -> bool:
        """Whether it must iterate exactly as an earlier release did."""
        return False

    def memory(self, layout: Layout) -> int:
        """Estimate how many bytes `solve` needs, with its scan."""
        traced = 90 * math.prod(layout.shape) + 120 * layout.views * layout.rays
        own = 0 if layout.cone else traced
        return own + 68 * math.prod(layout.volume_shape) + 72 * math.prod(layout.data_shape)

    def work(self, layout: Layout) -> float:
        """Estimate how many seconds `solve` takes on one core."""
        return 200 * projection_seconds(layout) + 2e-6 * math.prod(layout.volume_shape)

    def choosing_work(self, sample: Layout) -> float:
        """Estimate how many seconds `choose_parameters` takes on one core."""
        return 0.0

    def errands(self, sample: Layout, other_samples: Sequence[Layout]) -> list[list[Errand]]:
        """List, phase by phase, parts of `choose_parameters` that workers can share beforehand."""
        return []

    def run_errand(self, name: str, scan: Scan, inputs: SearchInputs, progress: Progress) -> None:
        """Do an errand, and leave what it found in the checkpoint of the `inputs`."""
        raise AssertionError("the method has no errands")

    def choose_parameters(self, scan: Scan, inputs: SearchInputs, progress: Progress) -> ChosenParameters:
        """Make every automatic choice on this scan, which may be a sample of a volume."""
        return ChosenParameters(self)

    @abstractmethod
    def solve(self, scan: Scan, dictionaries: Dictionaries, run: SolverRun, progress: Progress) -> Solution:
        """Reconstruct (slice, y, x), in attenuation per length unit. The parameters have been chosen."""


class SweepingMethod(MethodOptions):
    """A method that can also fit a cone which is too large for memory, in sweeps over its slabs."""

    def sweep_memory(self, layout: Layout) -> int:
        """Estimate how many bytes one slab of a sweep needs."""
        return 48 * math.prod(layout.volume_shape) + 44 * math.prod(layout.data_shape)

    def sweep_work(self, layout: Layout) -> float:
        """Estimate how many seconds one core takes for a slab's sweep."""
        return iteration_seconds(layout, 1, _PASSING_ON)

    def usual_sweeps(self, layout: Layout) -> int:
        """Expect how many sweeps a volume takes, before any has been made."""
        return _USUAL_SWEEPS

    @abstractmethod
    def scheme(
        self, slab: Problem, layout: Layout, dictionaries: Dictionaries, beginning: Beginning
    ) -> Scheme:
        """Give its part in sweeps. `slab` is any slab, and `layout` the volume's, in its own lengths."""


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

    @property
    def repeats_release(self) -> bool:
        return self.revision < REVISION

    @model_validator(mode="before")
    @classmethod
    def _first_in_old_reports(cls, given: Any) -> Any:
        """Those have a fixed weight or strength, spell out every default, and name no revision."""
        if not isinstance(given, dict) or not (given.get("weight") or given.get("strength")):
            return given
        is_report = any(names <= given.keys() for names in _IN_REPORTS)
        return {"revision": 1} | given if is_report else given


def iteration_seconds(layout: Layout, data_steps: float, voxel_seconds: float) -> float:
    """Estimate one core's time for an iteration, whose denoiser takes `voxel_seconds` for a voxel."""
    data_step = 2 * projection_seconds(layout) + _RAY_SECONDS * math.prod(layout.data_shape)
    return data_steps * data_step + (voxel_seconds + _VOXEL_SECONDS) * math.prod(layout.volume_shape)


def projection_seconds(layout: Layout) -> float:
    """Estimate how many seconds one core takes to project once."""
    if layout.cone:  # a part of a run of slices costs as much as a whole one, so thin slabs are slower
        voxels = (layout.slices + 10) * math.prod(layout.shape)
        return voxels * layout.views / 4.5e9 + 1e-9 * math.prod(layout.data_shape)
    rate = 1e9 if layout.slices == 1 else 4e9
    return math.prod(layout.volume_shape) * layout.views / rate + 1e-8 * math.prod(layout.data_shape)
