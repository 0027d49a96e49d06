"""How long a job's remaining steps will take, judged by those that it has done."""

import heapq
import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

# Below this, a running step's progress says nothing of its length.
_TELLING_PROGRESS = 0.1
# The pace is that of so many steps for each worker: enough to be steady, few enough to follow a change.
_RECENT_STEPS = 3
# A job whose steps waited for less than this share of the time had a worker for each.
_NO_WAIT = 0.05


class TimedStep(NamedTuple):
    phase: int
    share: float
    state: str
    progress: float
    started_at: float | None
    ended_at: float | None


class _Run(NamedTuple):
    start: float
    end: float
    share: float


def seconds_left(steps: Sequence[TimedStep], now: float) -> float | None:
    """`steps` are those after the job's first, in their order. None until they have shown their pace.

    The recent steps say how long a share of the work takes one worker, and how many workers the job has had
    on average, which is a fraction if it takes turns with other jobs. The rest is then played through, phase
    by phase, since each waits for the last step of the one before.
    """
    running = [step for step in steps if step.state == "running" and step.started_at]
    done = sorted(
        (
            _Run(step.started_at, step.ended_at, step.share)
            for step in steps
            if step.started_at and step.ended_at
        ),
        key=lambda run: run.end,
    )
    begun = [_Run(step.started_at or now, now, step.share * step.progress) for step in running]
    recent = done[-_RECENT_STEPS * max(len(running), 2) :]
    judged = recent or [
        run for run, step in zip(begun, running, strict=True) if step.progress >= _TELLING_PROGRESS
    ]
    if not (work := sum(run.share for run in judged)):
        return None
    cost = sum(run.end - run.start for run in judged) / work
    workers = _workers(steps, [*done, *begun], min(run.start for run in judged), now)
    unfinished = (step for step in steps if step.state != "done")
    return sum(
        _phase_seconds([_rest(step, cost, now) for step in phase], workers)
        for _, phase in groupby(unfinished, lambda step: step.phase)
    )


def _workers(steps: Sequence[TimedStep], runs: Sequence[_Run], since: float, now: float) -> float:
    """The mean while steps waited for one, since near a phase's end the job needs fewer than it may have."""
    busy = waited = 0.0
    opened, widest = since, 1
    for _, group in groupby(steps, lambda step: step.phase):
        phase = list(group)
        taken = max(
            now if step.state in ("waiting", "queued") else step.started_at or since for step in phase
        )
        if taken > opened:
            waited += taken - opened
            busy += sum(max(0, min(run.end, taken) - max(run.start, opened)) for run in runs)
        widest = max(widest, len(phase))
        if any(step.state != "done" for step in phase):
            break
        opened = max(opened, *(step.ended_at or since for step in phase))
    return busy / waited if busy and waited > _NO_WAIT * (now - since) else widest


def _rest(step: TimedStep, cost: float, now: float) -> float:
    """A solver may stop before its progress is 1, so that counts only for a step that is late."""
    if step.state != "running" or not step.started_at:
        return cost * step.share
    spent = now - step.started_at
    by_progress = spent * (1 - step.progress) / max(step.progress, _TELLING_PROGRESS)
    return max(cost * step.share - spent, min(by_progress, spent / 4))


def _phase_seconds(lengths: Sequence[float], workers: float) -> float:
    """Each step goes to the first worker that is free. With 1.5 workers, there are 2 that are slower."""
    free_at = [0.0] * max(1, min(len(lengths), math.ceil(workers - 0.01)))
    for length in lengths:
        heapq.heapreplace(free_at, free_at[0] + length)
    return max(free_at) * max(1, len(free_at) / workers)
