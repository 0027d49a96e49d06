"""How long a job's remaining steps will take, judged by those that it has done.

Work is measured as *effort*: the seconds that it would take one thread. A step that has the machine to itself
goes faster than one of many, and its effort is the same.
"""

import heapq
import math
import statistics
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

# Below this, a running step's progress says nothing of its length.
_TELLING_PROGRESS = 0.05
# Twice the threads are about 1.75 times as fast.
_SCALING = 0.8
# Until some have ended, steps of one kind and share are taken to cost up to this fraction more or less.
_USUAL_SPREAD = 0.15
# A step that was taken sooner than this, in seconds, found a free worker.
_AT_ONCE = 0.25
# A job whose steps waited for less than this share of the time had a worker for each.
_NO_WAIT = 0.05


class Run(NamedTuple):
    """A step that is running, or has ended."""

    kind: str
    share: float
    progress: float
    effort: float
    queued_at: float
    started_at: float
    ended_at: float | None


class Pending(NamedTuple):
    """The steps of one kind in one phase that no worker has. `queued_at` is None until that phase."""

    phase: int
    kind: str
    steps: int
    share: float
    largest: float
    queued_at: float | None


class Crew(NamedTuple):
    """All live `workers`, how many are on a `machine` of so many `cores`, and other jobs' steps."""

    workers: int = 1
    machine: int = 1
    cores: int = 1
    others_running: int = 0
    others_queued: int = 0

    def threads(self, running: int) -> int:
        """Of each step, while the job has so many running."""
        busy = math.ceil((running + self.others_running) * self.machine / self.workers)
        return max(1, self.cores // min(max(busy, 1), self.machine))


def speed(threads: int) -> float:
    """Effort in each second."""
    return float(threads**_SCALING)


def seconds_left(runs: Sequence[Run], pending: Sequence[Pending], crew: Crew, now: float) -> float | None:
    """`runs` are the running steps and the latest to end, and `pending` is in the plan's order.

    The runs say what a share of the work costs, for each kind of step. The rest is then played through,
    phase by phase, since each waits for the last step of the one before. None until a cost is known.
    """
    running, ended = ([run for run in runs if (run.ended_at is None) == wanted] for wanted in (True, False))
    known = {run.kind for run in ended}
    judged = ended + [run for run in running if run.kind not in known and run.progress >= _TELLING_PROGRESS]
    if (usual := _cost(judged)) is None:
        return None
    costs = {
        kind: _cost([run for run in judged if run.kind == kind]) for kind in {run.kind for run in judged}
    }

    def cost(kind: str) -> float:
        return costs.get(kind) or usual

    spreads = {kind: _spread([run for run in ended if run.kind == kind]) for kind in known}

    def efforts(group: Pending) -> list[float]:
        """Steps of one share still differ, and a phase waits for the slowest."""
        count, spread = group.steps, spreads.get(group.kind, _USUAL_SPREAD)
        shares = (group.largest, *[(group.share - group.largest) / max(1, count - 1)] * (count - 1))
        each = cost(group.kind)
        return [each * own * (1 + spread * (count - 1 - 2 * k) / count) for k, own in enumerate(shares)]

    phases = [[_rest(run, cost(run.kind), run.kind in known) for run in running]]
    for _, own in groupby(pending, lambda group: group.phase):
        groups = list(own)
        if groups[0].queued_at is None:
            phases.append([])
        phases[-1] += [effort for group in groups for effort in efforts(group)]
    workers = _workers(runs, pending, crew, now)
    return sum(_phase_seconds(phase, workers, lambda count: speed(crew.threads(count))) for phase in phases)


def _cost(runs: Sequence[Run]) -> float | None:
    work = sum(run.share * run.progress for run in runs)
    return sum(run.effort for run in runs) / work if work > 0 else None


def _spread(runs: Sequence[Run]) -> float:
    """How far their costs reach to either side, as a fraction. One that had to compile does not count."""
    costs = sorted(run.effort / run.share for run in runs if run.share > 0)
    if len(costs) < 4:
        return _USUAL_SPREAD
    lower, middle, upper = statistics.quantiles(costs)
    return min((upper - lower) / middle, 1)


def _rest(run: Run, cost: float, is_cost_known: bool) -> float:
    """A solver may stop before its progress is 1, so beside its like, that counts only if it is late."""
    by_progress = run.effort * (1 - run.progress) / max(run.progress, _TELLING_PROGRESS)
    if not is_cost_known and run.progress >= _TELLING_PROGRESS:
        return by_progress
    return max(cost * run.share - run.effort, min(by_progress, run.effort / 4))


def _workers(runs: Sequence[Run], pending: Sequence[Pending], crew: Crew, now: float) -> float:
    """How many the job can count on, which is a fraction if it takes turns with other jobs.

    That is the mean while its steps waited for one, since near a phase's end it needs fewer than it may have.
    """
    free = max(1, crew.workers - crew.others_running, sum(run.ended_at is None for run in runs))
    if not crew.others_running and not crew.others_queued:
        return free
    # Steps that ended before these are not known, and may have run beside the first of them.
    since = min((run.ended_at for run in runs if run.ended_at), default=min(run.started_at for run in runs))
    waits = [(run.queued_at, run.started_at) for run in runs]
    waits += [(group.queued_at, now) for group in pending if group.queued_at is not None]
    busy, waited, reached = 0.0, 0.0, since
    for queued, taken in sorted(waits):
        if taken - queued > _AT_ONCE and taken > (start := max(queued, reached)):
            waited += taken - start
            busy += sum(max(0, min(run.ended_at or now, taken) - max(run.started_at, start)) for run in runs)
            reached = taken
    return busy / waited if busy and waited > _NO_WAIT * (now - since) else free


def _phase_seconds(efforts: Sequence[float], workers: float, speed_of: Callable[[int], float]) -> float:
    """Each step goes to the first worker that is free. With 1.5 workers, there are 2 that are slower."""
    ends = [0.0] * max(1, min(len(efforts), math.ceil(workers - 0.01)))
    for effort in efforts:
        heapq.heapreplace(ends, ends[0] + effort)
    seconds = reached = 0.0
    for ended, end in enumerate(sorted(ends)):  # the last steps get the cores of those that have ended
        seconds, reached = seconds + (end - reached) / speed_of(len(ends) - ended), end
    return seconds * max(1, len(ends) / workers)
