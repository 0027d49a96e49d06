"""The TV baseline of a scan, against which all dictionaries are tuned and checked."""

from dataclasses import dataclass, replace
from functools import cached_property

from core.arrays import Array
from core.progress import Progress
from core.projection.coverage import is_narrow
from core.solver.outline import likely_support
from core.solver.prior import Prior
from core.solver.problem import Problem
from core.tuning import thresholds
from core.tuning.journal import Journal
from core.tuning.mismatch import Mismatch
from core.tuning.search import Guess, SearchResult, measure_mismatch, search_weight
from core.tuning.trials import TrialFit, run_trials
from core.tuning.validation import ValidationSplit, split_views

_OVER_TV = 6.0  # on a measured scan, a mixture's best strength over TV's


@dataclass(eq=False)
class Baseline:
    """A problem's validation splits, and its trials by a `prior` that assumes no material.

    Each part is computed only if a choice needs it.
    """

    problem: Problem
    prior: Prior
    journal: Journal
    self_trains: bool = False  # whether a dictionary will be learned from the baseline's own image
    _tuned: SearchResult | None = None

    @cached_property
    def split(self) -> ValidationSplit | None:
        return self._split_views(second=False)

    @cached_property
    def second_split(self) -> ValidationSplit | None:
        """On other views: a few directions can favour a texture by chance, and tuning has seen the first."""
        return self._split_views(second=True)

    @cached_property
    def pilot(self) -> Array:
        """A rough (slice, y, x) image of the well-seen slices, in attenuation per length unit."""
        problem, solve = self.problem, self.prior.solve_roughly
        if is_narrow(problem.layout):
            outlined = replace(problem, support=likely_support(problem))
            rough = solve(outlined, 1.0, solve(outlined, 1.0, None))
        else:
            rough = self._first.solution if self.split else solve(problem, 1.0, None)
        return problem.in_scan_units(rough.image)[problem.well_seen]

    def tuned(self, progress: Progress) -> SearchResult:
        """Search for the prior's strength, once. There must be a `split`."""
        if not self._tuned:
            self._tuned = search_weight(self._first, progress)
        return self._tuned

    @cached_property
    def mismatch(self) -> Mismatch:
        return measure_mismatch(self._first) if self.split else Mismatch()

    def mixture_guess(self, usual: float, progress: Progress) -> Guess:
        """Say where a mixture's search starts: at the `usual` strength, or under a mismatch above TV's."""
        if not (excess := self.mismatch.excess):
            return Guess(usual)
        strength = usual ** (1 - excess) * (_OVER_TV * self.tuned(progress).strength) ** excess
        return Guess(float(f"{strength:.2g}"), self.mismatch, thresholds.MIXTURE_TOLERANCE * excess)

    def _split_views(self, second: bool) -> ValidationSplit | None:
        """Split strictly for self-training, which can lose fine details, and for a volume's many rays."""
        split = split_views(self.problem, second, self.journal)
        return split and replace(split, is_strict=self.self_trains or self.problem.layout.slices > 1)

    @cached_property
    def _first(self) -> TrialFit:
        assert self.split
        return TrialFit(self.prior, self.split, 1.0)


def two_pass_trials(entries: list[tuple[Prior, ValidationSplit, float]]) -> list[TrialFit]:
    """Try each prior on its split at its strength, with as many iterations as a search would give it."""
    return run_trials(entries[0][1], lambda entry: TrialFit(*entry, TrialFit(*entry)), entries)
