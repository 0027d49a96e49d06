"""What a scan says without any dictionary. All dictionaries are tuned and checked against it."""

from dataclasses import dataclass, replace
from functools import cached_property

from core.arrays import Array
from core.progress import Progress
from core.projection.coverage import is_narrow
from core.solver.outline import likely_support
from core.solver.prior import Prior
from core.solver.problem import Problem
from core.tuning.drafts import Draft, for_drafts
from core.tuning.journal import Journal
from core.tuning.mismatch import Mismatch
from core.tuning.search import Found, Guess, measure_mismatch, search_weight
from core.tuning.validation import Trial, split_views

# On a measured scan: a mixture's best strength over TV's. Its left-out error changes so little with the
# strength that a step away from this guess must gain a share of it.
_OVER_TV, _MIXTURE_DOUBT = 6.0, 0.06


@dataclass(eq=False)
class Evidence:
    """The `baseline` is a prior that assumes no material. Each part is computed only if a choice needs it."""

    problem: Problem
    baseline: Prior
    journal: Journal
    teaches: bool = False  # whether a dictionary will be learned from the baseline's own image
    _tuned: Found | None = None

    @cached_property
    def trial(self) -> Trial | None:
        return self._split(second=False)

    @cached_property
    def second_trial(self) -> Trial | None:
        """On other views: a few directions can favour a texture by chance, and tuning has seen the first."""
        return self._split(second=True)

    @cached_property
    def pilot(self) -> Array:
        """Rough slices, in the scan's units."""
        problem, draft = self.problem, self.baseline.draft
        if is_narrow(problem.layout):
            outlined = replace(problem, support=likely_support(problem))
            rough = draft(outlined, 1.0, draft(outlined, 1.0, None))
        else:
            rough = self._first.solution if self.trial else draft(problem, 1.0, None)
        return problem.in_scan_units(rough.image)[problem.well_seen]

    def tuned_baseline(self, progress: Progress) -> Found:
        assert self.trial
        if not self._tuned:
            self._tuned = search_weight(self.baseline, self.trial, progress, self._first)
        return self._tuned

    @cached_property
    def mismatch(self) -> Mismatch:
        return measure_mismatch(self.baseline, self.trial, self._first) if self.trial else Mismatch()

    def mixture_guess(self, usual: float, progress: Progress) -> Guess:
        """Say where a mixture's search starts: at the `usual` strength, or under a mismatch above TV's."""
        if not (excess := self.mismatch.excess):
            return Guess(usual)
        strength = usual ** (1 - excess) * (_OVER_TV * self.tuned_baseline(progress).strength) ** excess
        return Guess(float(f"{strength:.2g}"), self.mismatch, _MIXTURE_DOUBT * excess)

    def _split(self, second: bool) -> Trial | None:
        """Only a strict verdict sees the fine details that teaching can lose.

        A volume has rays enough for one in any case.
        """
        trial = split_views(self.problem, second, self.journal)
        return trial and replace(trial, is_strict=self.teaches or self.problem.layout.slices > 1)

    @cached_property
    def _first(self) -> Draft:
        assert self.trial
        return Draft(self.baseline, self.trial, 1.0)


def redrafted(entries: list[tuple[Prior, Trial, float]]) -> list[Draft]:
    """Each prior at its strength, with as many iterations as a search would give it."""
    return for_drafts(entries[0][1], lambda entry: Draft(*entry, Draft(*entry)), entries)
