"""What a method is given beside its scan: for choosing its parameters, and for solving."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from core.iteration import Checkpoint
from core.learning import Dictionary
from core.progress import Progress
from core.solver.prior import Prior, Solution
from core.solver.problem import Normalisation, Problem

Dictionaries = Mapping[str, Dictionary]
# The key of the self-trained dictionary among the others. No request can name it.
UNNAMED = ""


def with_self_trained(named: Dictionaries, self_trained: Dictionary | None) -> Dictionaries:
    """Gather the dictionaries that `solve` may need."""
    return {**named, UNNAMED: self_trained} if self_trained else named


@dataclass(frozen=True, eq=False)
class SearchInputs:
    """What a search for parameters draws on, beside its scan."""

    dictionaries: Dictionaries = field(default_factory=dict)
    other_slabs: Sequence[Callable[[], Problem]] = ()  # of a large volume, to train on
    checkpoint: Checkpoint | None = None


@dataclass(frozen=True, eq=False)
class SolverRun:
    """One solve's place in a volume. By default, the scan stands alone."""

    normalisation: Normalisation | None = None  # which all the volume's slabs share
    checkpoint: Checkpoint | None = None

    def solve(self, prior: Prior, problem: Problem, strength: float, progress: Progress) -> Solution:
        """Solve to the end, and give (slice, y, x) in attenuation per length unit."""
        solution = prior.solve(problem, strength, progress, self.checkpoint)
        return Solution(problem.in_scan_units(solution.image), solution.report)
