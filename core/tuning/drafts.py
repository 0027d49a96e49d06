"""Quick reconstructions from a trial's fitted views, which a search compares on the left-out ones."""

import math
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from core.compute import each
from core.solver.prior import Prior, Solution
from core.tuning.validation import Trial

Item = TypeVar("Item")

# A draft has converged when going on lowers its error by less than this share, or has gone on this often.
_STILL_FALLING, _MOST_CONTINUATIONS = 0.01, 10
# Up to this many voxels, one draft cannot keep several threads busy, but several drafts can.
_SMALL = 400**2


class Draft:
    """A quick solution, and its error on the left-out views, which is never quite zero.

    Where the journal has the error, the solution is computed only if another draft starts from it.
    """

    def __init__(self, prior: Prior, trial: Trial, strength: float, start: "Draft | None" = None) -> None:
        self._arguments, self._lock = (prior, trial.fitted, strength, start), threading.Lock()
        self._solution: Solution | None = None
        self._trial, self.strength, self.gain = trial, strength, trial.fitted.gain
        grading = (trial.fitted.gain, trial.fitted.offset)
        self.name: str = f"{prior.name} {trial.name} {grading} {strength} ({start and start.name})"
        self.error = trial.journal.recall(
            self.name, lambda: trial.error(self.solution.image) + 1e-9 * trial.floor
        )

    def continued(self) -> "Draft":
        """The same, with more iterations. This draft's solution is not kept."""
        prior, _, strength, _ = self._arguments
        later = Draft(prior, self._trial, strength, self)
        self._solution = None
        return later

    def converged(self) -> "Draft":
        """The same, continued until its error has stopped falling."""
        draft = self
        for _ in range(_MOST_CONTINUATIONS):
            before, draft = draft.error, draft.continued()
            if draft.error > (1 - _STILL_FALLING) * before:
                break
        return draft

    def with_prior(self, prior: Prior) -> "Draft":
        """The same, from the same start, by another prior."""
        _, _, strength, start = self._arguments
        return Draft(prior, self._trial, strength, start)

    def verdict_error(self) -> float:
        """Its error as `Trial.for_verdict` measures it."""
        if (trial := self._trial.for_verdict()) is self._trial:
            return self.error
        return trial.journal.recall(
            f"verdict on {self.name}", lambda: trial.error(self.solution.image) + 1e-9 * trial.floor
        )

    def unexplained_share(self) -> float:
        """Its `Trial.unexplained_share`."""
        trial = self._trial
        return trial.journal.recall(
            f"coarse {self.name}", lambda: trial.unexplained_share(self.solution.image)
        )

    @property
    def solution(self) -> Solution:
        with self._lock:
            if self._solution is None:
                prior, problem, strength, start = self._arguments
                self._solution = prior.draft(problem, strength, start.solution if start else None)
            return self._solution


def for_drafts(trial: Trial, draft: Callable[[Item], Draft], items: Sequence[Item]) -> list[Draft]:
    """`draft` of each item: side by side if they are small, and else in turn, which takes less memory."""
    return each(draft, items) if math.prod(trial.fitted.shape) <= _SMALL else [draft(item) for item in items]
