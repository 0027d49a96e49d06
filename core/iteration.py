"""The loop that every solver shares: it records history, stops on NaN, reports progress and saves."""

import math
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, Protocol

from core.arrays import Array
from core.errors import SolverError
from core.options import Report
from core.progress import Progress

_REPORTED_POINTS = 200
_HISTORY = "history_"
# From so many iterations on, their changes show how fast they converge, which is at least by this power.
_TELLING, _LEAST_POWER = 6, 1.5


class Checkpoint(Protocol):
    """Where long work keeps its state, so that a second attempt goes on where the first stopped."""

    def load(self) -> dict[str, Array] | None:
        """What an earlier attempt saved."""

    def save(self, state: Mapping[str, Any]) -> None:
        """Offer arrays and numbers. Offers are cheap, since only one in a while is taken."""


@dataclass(frozen=True)
class Resumption:
    """One solver's use of a checkpoint, which solvers that run in turn may share."""

    checkpoint: Checkpoint | None
    solver: str

    @cached_property
    def state(self) -> dict[str, Array]:
        """Empty, unless an earlier attempt stopped in this solver."""
        saved = self.checkpoint.load() if self.checkpoint else None
        return saved if saved and str(saved.get("solver")) == self.solver else {}

    @property
    def done(self) -> int:
        return int(self.state.get("done", 0))

    def past(self, measure: str) -> list[float]:
        """Its value in each iteration that is done."""
        return self.state[_HISTORY + measure].tolist() if self.state else []


@dataclass(frozen=True)
class Step:
    """What a solver yields after each iteration. From `state` it could go on.

    A solver that stops by itself says how many iterations it `expects` in all, so that progress is true.
    """

    measures: dict[str, float]
    converged: bool = False
    state: Mapping[str, Any] = field(default_factory=dict)
    expects: int | None = None


@dataclass
class History:
    """Each measure by iteration, with `seconds` since the start."""

    measures: dict[str, list[float]] = field(default_factory=dict)
    iterations: int = 0
    converged: bool = False

    @classmethod
    def of(cls, changes: Sequence[float], goal: float) -> "History":
        """Of a run that was to bring its change down to `goal`, and saw each one iteration late."""
        return cls({"change": list(changes)}, len(changes), min(changes[-2:], default=math.inf) <= goal)

    def report(self) -> Report:
        """The history, thinned to a size that suits a JSON reply. The last iteration is always there."""
        stride = max(1, math.ceil(self.iterations / _REPORTED_POINTS))
        kept = range(self.iterations - 1, -1, -stride)[::-1]
        history = {name: [values[k] for k in kept] for name, values in self.measures.items()}
        return {
            "iterations": self.iterations,
            "converged": self.converged,
            "history": {"iteration": [k + 1 for k in kept], **history},
        }


def expected_count(changes: Sequence[float], goal: float, usual: int) -> int:
    """Expect how many iterations bring the change down to `goal`. It falls as a power of their number."""
    count = len(changes)
    if count and changes[-1] <= goal:
        return count
    if not goal:
        return sys.maxsize
    if count < _TELLING:
        return max(usual, count + 1)
    half = count // 2
    power = math.log(max(changes[half - 1] / changes[-1], 1)) / math.log(count / half)
    return max(round(count * (changes[-1] / goal) ** (1 / max(power, _LEAST_POWER))), count + 1)


def iterate(
    steps: Iterable[Step], limit: int, progress: Progress, stage: str, resumption: Resumption | None = None
) -> History:
    """Run a solver until it converges, ends or has made `limit` steps. Every step has the same measures."""
    history, started, done = History(), time.perf_counter(), 0.0
    if resumption:
        saved = {name: values for name, values in resumption.state.items() if name.startswith(_HISTORY)}
        measures = {name.removeprefix(_HISTORY): values.tolist() for name, values in saved.items()}
        history = History(measures, resumption.done)
    for step in islice(steps, limit - history.iterations):
        history.iterations += 1
        for name, value in step.measures.items():
            if not math.isfinite(value):
                raise SolverError(
                    f"{stage} broke down: its {name} became {value} at iteration {history.iterations}; "
                    "leave weights and step sizes to be chosen automatically, or give less extreme ones"
                )
            history.measures.setdefault(name, []).append(float(value))
        history.measures.setdefault("seconds", []).append(time.perf_counter() - started)
        done = max(done, min(history.iterations / min(step.expects or limit, limit), 1))
        progress(done, stage)
        if step.converged:
            history.converged = True
            break
        if resumption and resumption.checkpoint and history.iterations < limit:
            past = {_HISTORY + name: values for name, values in history.measures.items()}
            resumption.checkpoint.save(
                {**step.state, **past, "solver": resumption.solver, "done": history.iterations}
            )
    return history
