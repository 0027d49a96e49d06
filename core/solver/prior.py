"""What every regularised method provides, so that one search can choose the strength for all of them."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from core.arrays import Array
from core.options import Report
from core.progress import Progress
from core.solver.problem import Problem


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

    def draft(self, problem: Problem, strength: float, start: Solution | None) -> Solution:
        """A quick solution, good enough to compare strengths. `start` is a draft of the same problem."""

    def solve(self, problem: Problem, strength: float, progress: Progress) -> Solution:
        """The finished solution."""
