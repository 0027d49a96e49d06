"""One iteration with a mixture, and the step towards the data that ends a run of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Array
from core.compute import plus_times
from core.methods.mixture.bank import Bank
from core.methods.tv.denoiser import Denoiser as TVDenoiser
from core.solver.consensus import Consensus, DataStep, State
from core.solver.problem import Problem

_PENALTY = 0.55
_LINKED_RELAXATION = 1.5
# The size that is assumed for details that the mixture misses, as a share of the image's contrast.
_RESTORED = 0.2


@dataclass(frozen=True, eq=False)
class Loop:
    """Iterations on one problem.

    Across slices, the errors that the denoiser removes are taken as coloured. A mixture leaves some noise in
    flat regions, which a TV post-step can take out: `flattening` is its weight, over the mixture's spread.
    A `lean` loop makes one data step where another makes two or more.
    """

    problem: Problem
    strength: float
    linked: bool
    flattening: float
    lean: bool = False

    @property
    def relaxation(self) -> float:
        return _LINKED_RELAXATION if self.linked else 1.0

    @property
    def restoring_penalty(self) -> float:
        return self.strength * (self.problem.noise / (_RESTORED * self.problem.contrast)) ** 2

    def penalty(self, bank: Bank, level: int) -> float:
        return _PENALTY * self.strength * (self.problem.noise / bank.noises[level]) ** 2

    def advance(self, state: State, bank: Bank, levels: tuple[int, int], turn: int, steady: bool) -> State:
        """Make one iteration. `levels` are the level of noise of the one before, and its own."""
        before, level = levels
        if self.lean and state.correction and level != before:  # lone steps would take long to follow
            state = state.for_penalty_times(self.penalty(bank, level) / self.penalty(bank, before))
        return self._consensus.advance(
            state, self.penalty(bank, level), lambda image: self.denoised(image, bank, level, turn), steady
        )

    def denoised(self, image: Array, bank: Bank, level: int, turn: int) -> Array:
        clean = bank.denoise(image, level, turn)
        np.maximum(clean, np.float32(self.problem.offset), out=clean)
        if not self.flattening:
            return clean
        return TVDenoiser(self.problem, (0, None), self.flattening * bank.spread, bank.linked)(clean)

    def restored(self, image: Array) -> Array:
        """The image, with some of what the data show and it lacks: details that the mixture does not know."""
        step = self._plain_step
        shift = step(image, self.restoring_penalty, step.rest(), 1 if self.lean else 2).shift
        restored = plus_times(image, 1, shift, shift)
        return self.problem.confine(np.maximum(restored, np.float32(self.problem.offset), out=restored))

    @cached_property
    def _consensus(self) -> Consensus:
        return Consensus(self.problem, self.linked, self.relaxation, self.lean)

    @cached_property
    def _plain_step(self) -> DataStep:
        return DataStep(self.problem)
