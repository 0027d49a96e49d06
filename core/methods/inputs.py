"""What a method is given beside its scan: for choosing its parameters, and for solving."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from core.arrays import Array
from core.iteration import Checkpoint
from core.learning import Dictionary
from core.progress import Progress
from core.solver.prior import Prior, Solution, Start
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
    """One solve's place in a volume. By default, the scan stands alone and is solved in one round."""

    normalisation: Normalisation | None = None  # which all the volume's slabs share
    checkpoint: Checkpoint | None = None
    start: Array | None = None  # the slab's image from the round before
    is_rough: bool = False  # whether another round will follow, so that a rough image will do

    def solve(self, prior: Prior, problem: Problem, strength: float, progress: Progress) -> Solution:
        """Solve as far as this round needs, and give (slice, y, x) in attenuation per length unit."""
        start = None if self.start is None else problem.from_scan_units(self.start)
        if self.is_rough:
            solution = prior.solve_roughly(problem, strength, None) if start is None else Solution(start)
            progress(0.5 * (start is None), "reconstructing")
            solution = prior.solve_roughly(problem, strength, solution)
        else:
            solution = prior.solve(problem, strength, progress, Start(start, self.checkpoint))
        return Solution(problem.in_scan_units(solution.image), solution.report)
