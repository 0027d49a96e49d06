"""What methods with one `weight` share: it is the user's or is searched for, and `sharpness` moves it."""

from abc import abstractmethod
from collections.abc import Mapping

from core.learning import Dictionary
from core.methods.method import MethodOptions, Reconstruction, Sharpness
from core.progress import Progress, portion
from core.projection import Scan
from core.solver.prior import Prior
from core.solver.problem import Problem, pose
from core.tuning.search import choose_strength


class WeightedMethod(MethodOptions):
    weight: float | None
    sharpness: Sharpness = 0

    @abstractmethod
    def prior(self, problem: Problem) -> tuple[Prior, float]:
        """The prior, and the weight that its strength 1 stands for if pixels have side 1."""

    def run(self, scan: Scan, dictionaries: Mapping[str, Dictionary], progress: Progress) -> Reconstruction:
        problem, searching = pose(scan), 0 if self.weight else 0.4
        prior, usual = self.prior(problem)
        usual *= scan.layout.pixel_size**2
        weight = self.weight or usual * choose_strength(prior, problem, portion(progress, 0, searching))
        weight /= 2**self.sharpness
        solution = prior.solve(problem, weight / usual, portion(progress, searching, 1))
        settled = self.model_copy(update={"weight": weight, "sharpness": 0.0})
        return Reconstruction(problem.in_scan_units(solution.image), settled, solution.report)
