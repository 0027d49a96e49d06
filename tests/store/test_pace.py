"""The time left, against jobs that are played through tick by tick."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pytest

from store.jobs.pace import Crew, Pending, Run, seconds_left, speed


@dataclass
class Played:
    phase: int
    kind: str
    share: float
    work: float  # seconds of one core
    done: float = 0
    effort: float = 0
    queued_at: float | None = None
    started_at: float | None = None
    ended_at: float | None = None


def rounds(count, slabs):
    return [(turn, "slab", 3 if turn == count else 1) for turn in range(1, count + 1) for _ in range(slabs)]


def sweeps(count, slabs, choosing):
    """Two lopsided phases, in which one step makes choices, and then many even ones."""
    plan = [(0, "first", 1), (1, "choose", choosing), *[(1, "rows", 0.2)] * slabs]
    plan += [(2, "trust", choosing / 2), (2, "coarse", 2)]
    plan += [(3 + turn, "sweep", 0.5) for turn in range(count) for _ in range(slabs)]
    return [*plan, (3 + count, "join", 1)]


def play(plan, crew, taken=lambda now: 0, stops_at=1.0):
    """For each tick, the progress, the estimate and the true time left.

    Each step's work is up to a fifth off its share, and its solver ends when its progress `stops_at` so much.
    A tenth of it gains nothing from threads. Another job keeps a worker for `taken` s after each step.
    """
    random = np.random.default_rng(0)
    steps = [Played(phase, kind, share, 20 * share * random.uniform(0.8, 1.2)) for phase, kind, share in plan]
    total, away, now, seen = sum(step.share for step in steps), [], 1.0, []
    tick = min(0.5, total / crew.workers / 50)
    while left := [step for step in steps if not step.ended_at]:
        away = [until for until in away if until > now]
        phase = [step for step in left if step.phase == left[0].phase]
        for number, step in enumerate(phase):
            step.queued_at = step.queued_at or now
            step.started_at = step.started_at or (now if number < crew.workers - len(away) else None)
        running = [step for step in phase if step.started_at]
        present = crew._replace(others_running=len(away), others_queued=int(taken(now) > 0))
        threads, now = present.threads(len(running)), now + tick
        for step in running:
            step.done += tick / (0.1 + 0.9 / threads) / step.work
            step.effort += tick * speed(threads)
            if step.done >= 1:
                step.done, step.ended_at = 1, now
                away += [now + taken(now)] * bool(taken(now))
        if running and random.random() < 0.2:  # only a heartbeat brings an estimate
            progress = sum(step.share * step.done for step in steps) / total
            seen.append((progress, estimate(steps, present, now, stops_at), now))
    return [(progress, left, now - then) for progress, left, then in seen]


def estimate(steps, crew, now, stops_at):
    def run(step, progress):
        return Run(
            step.kind, step.share, progress, step.effort, step.queued_at, step.started_at, step.ended_at
        )

    ended = sorted((step for step in steps if step.ended_at), key=lambda step: step.ended_at)
    runs = [run(step, 1) for step in ended[-max(24, 3 * crew.workers) :]]
    runs += [run(step, stops_at * step.done) for step in steps if step.started_at and not step.ended_at]
    pending = []
    for key, group in groupby((s for s in steps if not s.started_at), lambda step: (step.phase, step.kind)):
        own = list(group)
        shares = [step.share for step in own]
        pending.append(Pending(*key, len(shares), sum(shares), max(shares), own[0].queued_at))
    return seconds_left(runs, pending, crew, now)


def worst(seen, start=0.2, stop=0.9):
    return max(abs(left / truth - 1) for progress, left, truth in seen if start <= progress <= stop)


CREWS = [Crew(1, 1, 1), Crew(1, 1, 4), Crew(2, 2, 2), Crew(4, 4, 8), Crew(16, 1, 1), Crew(32, 4, 4)]


@pytest.mark.parametrize("crew", CREWS, ids=str)
@pytest.mark.parametrize(
    "plan", [[(0, "first", 1)], sweeps(15, 2, 5), sweeps(30, 8, 40), sweeps(15, 32, 10)], ids=len
)
def test_the_estimate_holds_from_a_fifth_on_for_one_step_or_many_on_any_crew(plan, crew):
    assert worst(play(plan, crew)) < 0.3


@pytest.mark.parametrize(
    ("count", "slabs", "workers"), [(1, 32, 1), (1, 32, 4), (4, 16, 2), (5, 6, 4), (4, 2, 8)]
)
def test_it_holds_when_solvers_end_long_before_their_progress_does(count, slabs, workers):
    seen = play(rounds(count, slabs), Crew(workers), stops_at=0.4)
    assert worst(seen, 0.2, 0.8) < 0.3
    assert all(left > 0 for progress, left, truth in seen if progress > 0.2 and truth)


def test_it_is_unknown_until_a_step_has_got_somewhere():
    assert seconds_left([Run("first", 1, 0.01, 5, 1, 1, None)], [], Crew(), 6) is None


@pytest.mark.parametrize("workers", [1, 3])
def test_it_counts_the_turns_of_other_jobs(workers):
    assert worst(play(rounds(1, 48), Crew(workers), lambda now: 120), 0.2, 0.7) < 0.3


def test_it_follows_when_the_other_jobs_end():
    seen = play(rounds(1, 64), Crew(2), lambda now: 120 * (now < 1400))
    assert worst(seen, 0.15, 0.2) > 0.5
    assert worst(seen, 0.35, 0.9) < 0.2
