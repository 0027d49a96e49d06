"""A mixture's part in sweeps over a cone's slabs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.methods.mixture.bank import Bank
from core.methods.mixture.loop import Loop
from core.methods.mixture.schedule import Schedule
from core.options import Report
from core.solver.consensus import BOLD_STEP
from core.solver.problem import Problem


@dataclass(frozen=True, eq=False)
class MixtureScheme:
    """The `loop` is posed on the dictionary's grey scale, and sweeps on that of the scan."""

    loop: Loop
    bank: Bank
    schedule: Schedule
    restoring: float | None
    longest_step: float = BOLD_STEP

    @property
    def coloured(self) -> bool:
        return self.loop.linked

    @property
    def relaxation(self) -> float:
        return self.loop.relaxation

    @property
    def averaged(self) -> int:
        return self.schedule.averaged

    def penalty(self, turn: int, before: float, is_apart: bool) -> float:
        return self.loop.penalty(self.bank, self._level(turn))

    def count(self, changes: Sequence[float], penalty: float) -> int:
        return len(self.schedule.levels)

    def report(self, changes: Sequence[float], penalty: float) -> Report:
        return {}

    def denoise(
        self, slab: Problem, noisy: Array, turn: int, penalty: float, kept: Array | None
    ) -> tuple[Array, None]:
        gain, offset = self.loop.problem.gain, self.loop.problem.offset
        loop, factor = replace(self.loop, problem=replace(slab, gain=gain, offset=offset)), gain / slab.gain
        grey = noisy * np.float32(factor)
        if offset:
            grey += np.float32(offset)
        clean = loop.denoised(grey, self.bank, self._level(turn), turn)
        if offset:
            clean -= np.float32(offset)
        clean /= np.float32(factor)
        return clean, None

    def _level(self, turn: int) -> int:
        return self.schedule.levels[min(turn, len(self.schedule.levels) - 1)]
