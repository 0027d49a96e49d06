"""What a scan says without any dictionary. All dictionaries are tuned and checked against it."""

from dataclasses import dataclass, replace
from functools import cached_property

from core.arrays import Array
from core.methods.tv import TotalVariation, TVPrior
from core.progress import Progress, portion
from core.projection.coverage import is_narrow
from core.solver.outline import likely_support
from core.solver.prior import Prior, Solution
from core.solver.problem import Problem
from core.tuning.matching import Tuned
from core.tuning.search import Draft, for_drafts, search
from core.tuning.trust import Contest, is_close
from core.tuning.validation import Trial, split_views

_TV = TVPrior(TotalVariation())


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each part is computed only if a choice needs it."""

    problem: Problem

    @cached_property
    def trial(self) -> Trial | None:
        return split_views(self.problem)

    @cached_property
    def pilot(self) -> Array:
        """A rough image, in the scan's units."""
        problem = self.problem
        if is_narrow(problem.layout):
            outlined = replace(problem, support=likely_support(problem))
            return problem.in_scan_units(_TV.draft(outlined, 1.0, _TV.draft(outlined, 1.0, None)).image)
        return problem.in_scan_units(self._tv_draft.image)

    def against_tv(self, prior: Prior, tuned: Tuned, progress: Progress) -> list[Contest]:
        """A tuned prior and tuned TV on the left-out views, and on other views too if that is close.

        A few directions can favour an oriented texture by chance, and tuning has seen the first ones.
        """
        assert self.trial
        tv = search(_TV, self.trial, portion(progress, 0, 0.5), self._tv_draft)
        contests = [Contest(self.trial, tuned.error, tv.error)]
        if is_close(contests) and (second := split_views(self.problem, second=True)):
            regraded = second.regraded(tuned.match.gain, tuned.match.offset)

            def attempt(entry: tuple[Prior, Trial, float]) -> Draft:
                return Draft.of(*entry, Draft.of(*entry).solution)

            ours, theirs = for_drafts(
                second, attempt, [(prior, regraded, tuned.strength), (_TV, second, tv.strength)]
            )
            contests.append(Contest(second, ours.error, theirs.error))
        return contests

    @cached_property
    def _tv_draft(self) -> Solution:
        return _TV.draft(self.trial.fitted if self.trial else self.problem, 1.0, None)
