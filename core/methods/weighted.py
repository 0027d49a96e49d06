"""What methods with one `weight` share: it is the user's or is searched for, and `sharpness` moves it."""

from abc import abstractmethod

from core.methods.inputs import Dictionaries, SearchInputs, SolverRun
from core.methods.method import ChosenParameters, Sharpness, SweepingMethod
from core.progress import Progress
from core.projection import Layout, Scan
from core.solver.prior import Solution, SweepingPrior
from core.solver.problem import Problem, pose
from core.solver.sweeps import Beginning, Scheme
from core.tuning.journal import Journal
from core.tuning.search import search_weight
from core.tuning.trials import TrialFit
from core.tuning.trust import about_prediction
from core.tuning.validation import split_views


class WeightedMethod(SweepingMethod):
    weight: float | None
    sharpness: Sharpness = 0

    @abstractmethod
    def prior(self, problem: Problem) -> tuple[SweepingPrior, float]:
        """Give the prior, and the weight that its strength 1 stands for if pixels have side 1."""

    def at_strength(self, strength: float, problem: Problem, scan: Scan) -> "WeightedMethod":
        """Fix the weight at what `strength` stands for, unless the user gave one."""
        weight = self.weight or self.prior(problem)[1] * scan.layout.pixel_size**2 * strength
        return self.model_copy(update={"weight": weight / 2**self.sharpness, "sharpness": 0.0})

    def choosing_work(self, sample: Layout) -> float:
        return 0.0 if self.weight else self.work(sample)

    def choose_parameters(self, scan: Scan, inputs: SearchInputs, progress: Progress) -> ChosenParameters:
        progress(0, "choosing the strength")
        problem = pose(scan)
        # With too few views to leave any out, the first guess stands.
        split = None if self.weight else split_views(problem, journal=Journal(inputs.checkpoint))
        if not split:
            return ChosenParameters(self.at_strength(1.0, problem, scan))
        found = search_weight(TrialFit(self.prior(problem)[0], split, 1.0), progress)
        notices = about_prediction(found.best.unexplained_share())
        return ChosenParameters(self.at_strength(found.strength, problem, scan), notices=notices)

    def solve(self, scan: Scan, dictionaries: Dictionaries, run: SolverRun, progress: Progress) -> Solution:
        problem = pose(scan, run.normalisation)
        return run.solve(self.prior(problem)[0], problem, self._strength(problem, scan.layout), progress)

    def scheme(
        self, slab: Problem, layout: Layout, dictionaries: Dictionaries, beginning: Beginning
    ) -> Scheme:
        return self.prior(slab)[0].scheme(slab, self._strength(slab, layout), beginning)

    def _strength(self, problem: Problem, layout: Layout) -> float:
        assert self.weight
        return self.weight / (self.prior(problem)[1] * layout.pixel_size**2)
