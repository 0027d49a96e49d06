"""What every regularised method provides, so that one search can choose the strength for all of them."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from core.arrays import Array
from core.iteration import Checkpoint
from core.options import Report
from core.progress import Progress
from core.solver.problem import Problem
from core.solver.sweeps import Beginning, Scheme


@dataclass(frozen=True, eq=False)
class Solution:
    """An image in its problem's units. `state` is the solver's own, for a warm start."""

    image: Array
    report: Report = field(default_factory=dict)
    state: Any = None


class Prior(Protocol):
    """A way to solve a problem, with one number for how far the prior outweighs the data.

    Strength 1 is the prior's best guess from the problem's noise level; 2 doubles its weight.
    """

    @property
    def name(self) -> str:
        """What tells it from the other priors of one job."""

    def links(self, problem: Problem) -> bool:
        """Say whether the prior reaches across this problem's slices."""

    def solve_roughly(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        """Make a few iterations, enough to compare strengths.

        `start` is a rough solution of the same problem, or just an image.
        """

    def solve(
        self, problem: Problem, strength: float, progress: Progress, checkpoint: Checkpoint | None = None
    ) -> Solution:
        """Iterate to the end, and give the (slice, y, x) image on the problem's grey scale."""


class SweepingPrior(Prior, Protocol):
    """A prior that can also solve a cone in slabs."""

    def scheme(self, problem: Problem, strength: float, beginning: Beginning) -> Scheme:
        """Give its part in sweeps. `problem` is any slab of the volume, and only its scales count."""
