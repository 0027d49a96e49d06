"""How TV's iterations are steered, in memory and in sweeps alike. A `step` is in the image's contrast."""

import math
from dataclasses import dataclass

# The weight of a denoising step sets the speed, and not the answer. It starts at a factor times the root of
# TV's own weight, within these limits.
_STEP_FACTOR, _LEAST_STEP, _GREATEST_STEP = 0.25, 0.03, 0.5
# The error of quick iterations stops falling up to five times sooner, unless the denoising step is so short
# that each moves the image little.
_RELAXATION, _QUICK_TOLERANCE, _SHORT_STEP = 1.5, 5, 0.05
# How many iterations are usual, if they are quick and if not.
_USUAL_QUICK, _USUAL = 22, 80
TIGHTENING = 1.5


@dataclass(frozen=True)
class Pacing:
    """Iterations are `quick` across slices, with views from all sides. Revision 1 made less of that."""

    quick: bool
    revision: int

    @property
    def relaxation(self) -> float:
        return _RELAXATION if self._is_relaxed else 1.0

    @property
    def usual_iterations(self) -> int:
        return _USUAL_QUICK if self.quick else _USUAL

    def first_step(self, weight: float) -> float:
        step = min(max(_STEP_FACTOR * math.sqrt(weight), _LEAST_STEP), _GREATEST_STEP)
        return step if self.revision > 1 else _GREATEST_STEP

    def leeway(self, step: float) -> float:
        """Give the factor on the tolerance."""
        most = _QUICK_TOLERANCE if self.quick else 1
        return min(max(step / _SHORT_STEP, 1), most) if self._is_relaxed else most

    def tightens(self, iteration: int, step: float, is_apart: bool) -> bool:
        """Data that no image fits well keep ADMM's two steps apart, and a higher penalty closes the gap."""
        is_due = iteration > 2 and iteration % (2 if self._is_relaxed else 4) == 0
        return is_due and is_apart and step > _LEAST_STEP

    @property
    def _is_relaxed(self) -> bool:
        return self.quick and self.revision > 1
