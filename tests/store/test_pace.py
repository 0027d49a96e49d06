"""The time left, against jobs that are played through second by second."""

import numpy as np
import pytest

from store.jobs.pace import TimedStep, seconds_left


def play(rounds, slabs, workers, taken=lambda now, turn: 0):
    """Pairs of the estimate and the true time left. Other jobs keep a worker for `taken` s after each slab.

    Slabs differ by a fifth, and their solver stops when its progress is only 0.4.
    """
    random = np.random.default_rng(0)
    plan = [(turn, 3 if turn == rounds else 1) for turn in range(1, rounds + 1) for _ in range(slabs)]
    free_at, spans, opens_at, phase = [1.0] * workers, [], 1.0, 1
    for turn, (own, share) in enumerate(plan):
        if own != phase:
            opens_at, phase = max(end for _, end in spans), own
        worker = np.argmin(free_at)
        start = max(free_at[worker], opens_at)
        spans.append((start, end := start + 20 * share * random.uniform(0.8, 1.2)))
        free_at[worker] = end + taken(end, turn)

    def seen(phase, share, start, end, now):
        if end <= now:
            return TimedStep(phase, share, "done", 1, start, end)
        if start <= now:
            return TimedStep(phase, share, "running", 0.4 * (now - start) / (end - start), start, None)
        return TimedStep(phase, share, "waiting", 0, None, None)

    last = max(end for _, end in spans)
    return [
        (
            seconds_left([seen(*step, *span, now) for step, span in zip(plan, spans, strict=True)], now),
            last - now,
        )
        for now in np.linspace(1, last, 100)[:-1]
    ]


def worst(pairs):
    return max(abs(estimate / truth - 1) for estimate, truth in pairs)


@pytest.mark.parametrize(
    ("rounds", "slabs", "workers"), [(1, 32, 1), (1, 32, 4), (4, 16, 2), (5, 6, 4), (4, 2, 8)]
)
def test_the_estimate_holds_through_rounds_on_any_number_of_workers(rounds, slabs, workers):
    pairs = play(rounds, slabs, workers)
    assert pairs[0][0] is None
    assert worst(pairs[20:80]) < 0.3
    assert all(estimate > 0 for estimate, _ in pairs[20:])


@pytest.mark.parametrize("workers", [1, 3])
def test_it_counts_the_turns_of_other_jobs(workers):
    assert worst(play(1, 48, workers, lambda now, turn: 120)[20:70]) < 0.3


def test_it_follows_when_the_other_jobs_end():
    pairs = play(1, 64, 2, lambda now, turn: 120 * (turn < 16))
    assert pairs[25][0] > 1.5 * pairs[25][1]
    assert worst(pairs[65:90]) < 0.2
