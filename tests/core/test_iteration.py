import itertools
import math

import pytest

from core.errors import SolverError
from core.iteration import Step, expected_count, iterate
from core.progress import silent


def test_the_loop_stops_at_convergence_and_reports_progress():
    seen = []
    steps = (Step({"change": 1 / k}, k == 4) for k in itertools.count(1))
    history = iterate(steps, 10, lambda fraction, stage: seen.append(fraction), "solving")
    assert (history.iterations, history.converged, seen) == (4, True, [0.1, 0.2, 0.3, 0.4])


def test_a_long_history_is_thinned_but_keeps_its_end():
    report = iterate((Step({"k": k}) for k in itertools.count(1)), 1001, silent, "solving").report()
    assert len(report["history"]["k"]) <= 200
    assert report["history"]["k"] == report["history"]["iteration"]
    assert report["history"]["k"][-1] == 1001


def test_nan_stops_a_solver():
    with pytest.raises(SolverError, match="iteration 2"):
        iterate([Step({"change": 1}), Step({"change": math.nan})], 10, silent, "solving")


@pytest.mark.parametrize("power", [1.5, 2, 3])
def test_progress_is_true_for_a_solver_that_stops_by_itself(power):
    changes, seen, goal = [], [], 40.0**-power

    def steps():
        for count in itertools.count(1):
            changes.append(float(count) ** -power)
            yield Step(
                {"change": changes[-1]}, changes[-1] <= goal, expects=expected_count(changes, goal, 60)
            )

    history = iterate(steps(), 300, lambda fraction, stage: seen.append(fraction), "solving")
    assert history.iterations == 40
    assert seen[7:] == pytest.approx([count / 40 for count in range(8, 41)])
