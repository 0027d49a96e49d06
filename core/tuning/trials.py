"""Trial reconstructions: a few iterations on a split's fitted views, scored on its left-out ones."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Self, TypeVar

from core.compute import each
from core.solver.prior import Prior, Solution
from core.tuning import thresholds
from core.tuning.validation import ValidationSplit

Item = TypeVar("Item")

_MOST_CONTINUATIONS = 10
# Up to this many voxels, one trial cannot keep several threads busy, but several trials can.
_SMALL = 400**2


class TrialFit:
    """A trial reconstruction at one strength. Searches compare its `tuning_error`, which is never zero.

    Where the journal has the error, the solution is computed only if another trial starts from it.
    """

    def __init__(
        self, prior: Prior, split: ValidationSplit, strength: float, start: Self | None = None
    ) -> None:
        self._arguments, self._lock = (prior, split.fitted, strength, start), threading.Lock()
        self._solution: Solution | None = None
        self._split, self.strength, self.gain = split, strength, split.fitted.gain
        grey_scale = (split.fitted.gain, split.fitted.offset)
        self.name: str = f"{prior.name} {split.name} {grey_scale} {strength} ({start and start.name})"
        self.tuning_error: float = split.journal.recall(
            self.name, lambda: split.error(self.solution.image) + 1e-9 * split.noise_floor
        )

    def continued(self) -> Self:
        """Go on for more iterations. This trial's solution is not kept."""
        prior, _, strength, _ = self._arguments
        later = type(self)(prior, self._split, strength, self)
        self._solution = None
        return later

    def converged(self) -> Self:
        """Go on until the error has stopped falling."""
        trial = self
        for _ in range(_MOST_CONTINUATIONS):
            before, trial = trial.tuning_error, trial.continued()
            if trial.tuning_error > (1 - thresholds.STILL_FALLING) * before:
                break
        return trial

    def with_prior(self, prior: Prior) -> Self:
        """Repeat the trial from the same start, with another prior."""
        _, _, strength, start = self._arguments
        return type(self)(prior, self._split, strength, start)

    def validation_error(self) -> float:
        """Measure the error by which methods are compared: that on `ValidationSplit.for_comparison`."""
        if (split := self._split.for_comparison()) is self._split:
            return self.tuning_error
        # Checkpoints of earlier releases hold the error under this name.
        return split.journal.recall(
            f"verdict on {self.name}", lambda: split.error(self.solution.image) + 1e-9 * split.noise_floor
        )

    def unexplained_share(self) -> float:
        """Measure its `ValidationSplit.unexplained_share`."""
        split = self._split
        return split.journal.recall(
            f"coarse {self.name}", lambda: split.unexplained_share(self.solution.image)
        )

    @property
    def solution(self) -> Solution:
        with self._lock:
            if self._solution is None:
                prior, problem, strength, start = self._arguments
                self._solution = prior.solve_roughly(problem, strength, start.solution if start else None)
            return self._solution


def run_trials(
    split: ValidationSplit, trial: Callable[[Item], TrialFit], items: Sequence[Item]
) -> list[TrialFit]:
    """Run `trial` on each item: side by side if they are small, and else in turn, to save memory."""
    return each(trial, items) if math.prod(split.fitted.shape) <= _SMALL else [trial(item) for item in items]
