"""TV's part in sweeps over a cone's slabs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.arrays import Array
from core.iteration import History, expected_count
from core.methods.tv.denoiser import Bounds, Denoiser
from core.methods.tv.pacing import TIGHTENING, Pacing
from core.options import Report
from core.solver.consensus import SAFE_STEP
from core.solver.problem import Problem

# The denoiser's field is no longer than its step, and is kept as 16-bit shares of that.
_FULL_FIELD = 32_000


@dataclass(frozen=True)
class TVScheme:
    """`weight` is TV's own, over the image's contrast."""

    weight: float
    bounds: Bounds
    linked: bool
    pacing: Pacing
    limit: int
    tolerance: float
    coloured: bool = False
    longest_step: float = SAFE_STEP
    averaged: int = 1
    restoring: None = None

    @property
    def relaxation(self) -> float:
        return self.pacing.relaxation

    def penalty(self, turn: int, before: float, is_apart: bool) -> float:
        if not turn:
            return self.weight / self.pacing.first_step(self.weight)
        return before * TIGHTENING if self.pacing.tightens(turn, self.weight / before, is_apart) else before

    def count(self, changes: Sequence[float], penalty: float) -> int:
        return min(expected_count(changes, self._goal(penalty), self.pacing.usual_iterations) + 1, self.limit)

    def report(self, changes: Sequence[float], penalty: float) -> Report:
        return History.of(changes, self._goal(penalty)).report()

    def denoise(
        self, slab: Problem, noisy: Array, turn: int, penalty: float, kept: Array | None
    ) -> tuple[Array, Array]:
        denoise = Denoiser(slab, self.bounds, self.weight / penalty * slab.contrast, self.linked)
        unit, field = np.float32(denoise.step / _FULL_FIELD), denoise.field.swapaxes(0, 1)
        kept = np.zeros(field.shape, np.int16) if kept is None else kept
        np.multiply(kept, unit, field)
        image = denoise(noisy)
        np.divide(denoise.field.swapaxes(0, 1), unit, kept, casting="unsafe")
        return image, kept

    def _goal(self, penalty: float) -> float:
        return self.tolerance * self.pacing.leeway(self.weight / penalty)
