"""The fast solvers against the paper's and SPAMS: python -m benchmarks.solvers [PART ...].

Everything runs on gravel, on one thread. Times are processor seconds, with the kernels compiled.
"""

import math
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import islice

import numpy as np

from benchmarks.output import chosen_parts
from benchmarks.paper.output import markdown
from benchmarks.paper.tuning import FORMULATIONS, Case, dictionary
from benchmarks.suite import SCENARIOS, training, truth
from core.arrays import Array
from core.compute import serial_blas, set_threads, threads
from core.iteration import Step
from core.learning import learn
from core.learning.paper import MatrixModel, PaperModel, TensorModel
from core.learning.paper.coder import Coder
from core.learning.patches import draw_patches
from core.methods.paper.fista import FistaSolver
from core.methods.paper.split import SplitSolver
from core.options import Report
from core.progress import silent

IMAGE = "gravel"
WEIGHT = TensorModel().sparsity
GAP = 1e-3
PATIENCE = 120  # FISTA gets this many times the split solver's time
# One pass over the paper's 52,934 patches is 207 batches.
BATCHES = (3, 6, 12, 25, 50, 75, 100, 150, 207)


def matrix_learning_against_spams() -> tuple[float, float]:
    """Our seconds and SPAMS's to one held-out objective: the worse of the two after one pass."""
    import spams  # type: ignore[import-untyped]

    def theirs(batches: int) -> Array:
        model = MatrixModel()
        patches = draw_patches(_images(), model.patch, model.patches, np.random.default_rng(0))
        # Its atoms have norm 1 and ours 10, which scales λ alike.
        options = {"K": model.atoms, "lambda1": WEIGHT / 10, "mode": 2, "posAlpha": True, "posD": True}
        running = {"batchsize": 256, "iter": batches, "numThreads": 1, "verbose": False}
        return np.asarray(10 * spams.trainDL(patches.reshape(-1, 100).T, **options, **running))[:, :, None]

    with _one_thread():
        ours = partial(_atoms, MatrixModel())
        ours(1), theirs(1)
        learners = [cache(partial(_trial, learner)) for learner in (ours, theirs)]
        target = max(trial(BATCHES[-1])[0] for trial in learners)
        our_seconds, their_seconds = (_soonest(trial, target) for trial in learners)
    return our_seconds, their_seconds


def against_spams() -> list[Report]:
    ours, theirs = matrix_learning_against_spams()
    return [{"Ours, s": f"{ours:.2f}", "SPAMS, s": f"{theirs:.2f}", "Times sooner": f"{theirs / ours:.1f}"}]


def against_algorithm_1() -> list[Report]:
    """Both learn 300 atoms from the same 2,048 patches; at full size Algorithm 1 takes most of an hour."""
    fast = partial(_atoms, TensorModel(patches=2048))
    fast(1)
    trial, rows = cache(partial(_trial, fast)), []
    for rho in (30, 100):
        objective, seconds = _trial(partial(_atoms, TensorModel(patches=2048, solver="admm", rho=rho)), 300)
        ours = _soonest(trial, objective)
        rows.append(
            {
                "ρ": rho,
                "Held-out objective after 300 iterations": f"{objective:.4f}",
                "Algorithm 1, s": f"{seconds:.0f}",
                "Mini-batches to the same, s": f"{ours:.2f}",
                "Times sooner": f"{seconds / ours:.0f}",
                "Mini-batches run to their end": "{:.4f} in {:.1f} s".format(*trial(200)),
            }
        )
    return rows


def against_fista() -> list[Report]:
    """Seconds to within 0.1 % of the optimum: 200 x 200, 25 views, 1 % noise, automatic weights."""
    case, rows = Case(IMAGE, truth(IMAGE), SCENARIOS[0]), []
    for name in ("Tensor-1", "Tensor-2"):
        prior, problem = case.posed(name)
        objective = prior.objective(problem, 1)
        coder = Coder(dictionary(IMAGE, FORMULATIONS[name][0]).arrays["atoms"])
        best = min(step.measures["objective"] for step in islice(SplitSolver(objective, coder).steps(0), 50))
        next(FistaSolver(objective, coder).steps(0))
        steps, seconds, _ = _race(SplitSolver(objective, coder).steps(0), best, math.inf)
        their_steps, theirs, gap = _race(FistaSolver(objective, coder).steps(0), best, PATIENCE * seconds)
        rows.append(
            {
                "Prior": FORMULATIONS[name][1],
                "Split": f"{steps} iterations, {seconds:.2f} s",
                "FISTA": f"{their_steps:,} iterations, {theirs:.0f} s",
                "FISTA's gap then": f"{100 * gap:.2f} %",
                "Times sooner": f"{'over ' * (gap > GAP)}{theirs / seconds:.0f}",
            }
        )
    return rows


def memory() -> list[Report]:
    """Peak memory of a whole fresh process at the paper's size. Algorithm 1 reaches its peak at once."""
    rows = []
    for model in (TensorModel(), TensorModel(solver="admm", iterations=2)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            peak, seconds, iterations = pool.submit(_peak, model).result()
        rows.append(
            {"Solver": model.solver, "Peak, GB": f"{peak / 1e9:.2f}", "Iterations": iterations, "s": seconds}
        )
    return rows


def _peak(model: PaperModel) -> tuple[int, str, int]:
    with _one_thread():
        started = time.process_time()
        iterations = learn(training(IMAGE), model).report["iterations"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak, f"{time.process_time() - started:.1f}", iterations


def _race(steps: Iterable[Step], best: float, limit: float) -> tuple[int, float, float]:
    """Iterations, seconds and the relative gap, once that is small enough or time is up."""
    started = time.process_time()
    for count, step in enumerate(steps, 1):
        gap, seconds = step.measures["objective"] / best - 1, time.process_time() - started
        if gap <= GAP or seconds > limit:
            return count, seconds, gap
    raise AssertionError("solvers never run out of steps")


@cache
def _images() -> list[Array]:
    return [image.astype(np.float32) for image in training(IMAGE)]


def _atoms(model: PaperModel, iterations: int) -> Array:
    return model.model_copy(update={"iterations": iterations}).fit(_images(), silent, None).arrays["atoms"]


def _trial(learner: Callable[[int], Array], iterations: int) -> tuple[float, float]:
    """The objective per patch of the test image, with exact codes, and the seconds that learning took."""
    started = time.process_time()
    atoms = learner(iterations)
    seconds = time.process_time() - started
    held_out = draw_patches([truth(IMAGE)], (10, 10), 1000, np.random.default_rng(0))
    return Coder(atoms).code(held_out, WEIGHT).objective(WEIGHT), seconds


def _soonest(trial: Callable[[int], tuple[float, float]], target: float) -> float:
    """The time of the shortest run that reaches `target`."""
    return next((seconds for value, seconds in map(trial, BATCHES) if value <= target), math.inf)


@contextmanager
def _one_thread() -> Iterator[None]:
    before = threads()
    set_threads(1)
    try:
        with serial_blas():
            yield
    finally:
        set_threads(before)


PARTS = {"fista": against_fista, "algorithm-1": against_algorithm_1, "spams": against_spams, "memory": memory}


def main() -> None:
    for part in chosen_parts(__doc__, list(PARTS)):
        with _one_thread():
            print(f"## {part}\n\n{markdown(PARTS[part]())}", flush=True)


if __name__ == "__main__":
    main()
