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
        self.prior, self.split, self.strength, self._start = prior, split, strength, start
        self._lock = threading.Lock()
        self._solution: Solution | None = None
        grey_scale = (split.fitted.gain, split.fitted.offset)
        self.name: str = f"{prior.name} {split.name} {grey_scale} {strength} ({start and start.name})"
        self.tuning_error: float = split.journal.recall(
            self.name, lambda: split.error(self.solution.image) + 1e-9 * split.noise_floor
        )

    @property
    def is_fresh(self) -> bool:
        """Whether it goes on from no other trial."""
        return self._start is None

    def continued(self, strength: float) -> Self:
        """Go on from this trial for more iterations, at this strength."""
        return type(self)(self.prior, self.split, strength, self)

    def converged(self) -> Self:
        """Go on until the error has stopped falling, if it has not already.

        Under a weak prior it can pause at a minimum and then rise, so there it must stay level twice running.
        """
        trial, is_weak, was_level = self, self.strength < thresholds.WEAK, False
        if self._start and self._start.strength == self.strength and not is_weak:
            fall = 1 - self.tuning_error / self._start.tuning_error
            if -thresholds.RISING < fall < thresholds.STILL_FALLING:
                return self
        for _ in range(_MOST_CONTINUATIONS):
            before, trial = trial, trial.continued(trial.strength)
            before._solution = None  # to save memory
            fall = 1 - trial.tuning_error / before.tuning_error
            is_level = (abs(fall) if is_weak else fall) < thresholds.STILL_FALLING
            if is_level and (was_level or not is_weak):
                break
            was_level = is_level
        return trial

    def with_prior(self, prior: Prior) -> Self:
        """Repeat the trial from the same start, with another prior."""
        return type(self)(prior, self.split, self.strength, self._start)

    def validation_error(self) -> float:
        """Measure the error by which methods are compared: that on `ValidationSplit.for_comparison`."""
        if (split := self.split.for_comparison()) is self.split:
            return self.tuning_error
        # Checkpoints of earlier releases hold the error under this name.
        return split.journal.recall(
            f"verdict on {self.name}", lambda: split.error(self.solution.image) + 1e-9 * split.noise_floor
        )

    def unexplained_share(self) -> float:
        """Measure its `ValidationSplit.unexplained_share`."""
        split = self.split
        return split.journal.recall(
            f"coarse {self.name}", lambda: split.unexplained_share(self.solution.image)
        )

    @property
    def solution(self) -> Solution:
        with self._lock:
            if self._solution is None:
                self._solution = self.solve_at(self.strength, self._start)
            return self._solution

    def solve_at(self, strength: float, start: Self | None) -> Solution:
        """Solve the fitted views roughly with this trial's prior, and score nothing."""
        return self.prior.solve_roughly(self.split.fitted, strength, start.solution if start else None)


def are_side_by_side(split: ValidationSplit) -> bool:
    """Tell whether the split's trials are so small that several should run at once."""
    return math.prod(split.fitted.shape) <= _SMALL


def run_trials(
    split: ValidationSplit, trial: Callable[[Item], TrialFit], items: Sequence[Item]
) -> list[TrialFit]:
    """Run `trial` on each item: side by side if they are small, and else in turn, to save memory."""
    return each(trial, items) if are_side_by_side(split) else [trial(item) for item in items]
