"""What a scan says without any dictionary. All dictionaries are tuned and checked against it."""

from dataclasses import dataclass, replace
from functools import cached_property

from core.arrays import Array
from core.progress import Progress
from core.projection.coverage import is_narrow
from core.solver.outline import likely_support
from core.solver.prior import Prior
from core.solver.problem import Problem
from core.tuning.journal import Journal
from core.tuning.search import Draft, Found, for_drafts, search
from core.tuning.validation import Trial, split_views


@dataclass(eq=False)
class Evidence:
    """The `baseline` is a prior that assumes no material. Each part is computed only if a choice needs it."""

    problem: Problem
    baseline: Prior
    journal: Journal
    _tuned: Found | None = None

    @cached_property
    def trial(self) -> Trial | None:
        return split_views(self.problem, journal=self.journal)

    @cached_property
    def second_trial(self) -> Trial | None:
        """On other views: a few directions can favour a texture by chance, and tuning has seen the first."""
        return split_views(self.problem, second=True, journal=self.journal)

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
        self._tuned = self._tuned or search(self.baseline, self.trial, progress, self._first)
        return self._tuned

    @cached_property
    def _first(self) -> Draft:
        assert self.trial
        return Draft(self.baseline, self.trial, 1.0)


def redrafted(entries: list[tuple[Prior, Trial, float]]) -> list[Draft]:
    """Each prior at its strength, with as many iterations as a search would give it."""
    return for_drafts(entries[0][1], lambda entry: Draft(*entry, Draft(*entry)), entries)
