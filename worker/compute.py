"""The compute child. It stays warm between jobs, with its kernels, geometry and dictionaries."""

import os
from collections.abc import Callable
from contextlib import ExitStack

from core.compute import set_threads
from store.jobs.models import Claim, JobType, Outcome
from store.settings import Settings
from store.store import Store
from worker.handlers import learn, reconstruct, simulate, studies
from worker.handlers.work import Work
from worker.runtime.child import Call, answer_calls
from worker.runtime.logs import start_logging
from worker.warm_up import warm_up

HANDLERS: dict[JobType, Callable[[Work], Outcome]] = {
    "learn": learn.learn_dictionary,
    "reconstruct": reconstruct.reconstruct_step,
    "simulate": simulate.simulate_scan,
    "compare": studies.compare_methods,
    "sweep": studies.sweep_dictionaries,
}


class _Stop(BaseException):
    """The parent asks us to stop. Like KeyboardInterrupt, it passes every `except Exception`."""


def _compute(store: Store, call: Call) -> Outcome | None:
    claim = Claim.model_validate(call.request)
    set_threads(call.request["threads"])
    last = (-1.0, "")

    def progress(fraction: float, stage: str) -> None:
        nonlocal last
        if call.controls.get("stop"):
            raise _Stop
        if threads := call.controls.pop("threads", None):
            set_threads(threads)
        if (position := (round(min(max(float(fraction), 0.0), 1.0), 3), stage)) != last:
            last = position
            call.note({"progress": position[0], "stage": stage})

    try:
        with store.scratch.sole_folder() as folder, ExitStack() as inputs:
            work = Work(
                store, claim, folder, inputs, progress, lambda sha256: call.note({"checkpoint": sha256})
            )
            return HANDLERS[claim.type](work)
    except _Stop:
        return None


def main() -> None:
    settings = Settings()
    start_logging(settings)
    os.nice(5)  # the API and the heartbeats go first on a busy machine
    set_threads(1)  # until a job brings its share of the cores
    with Store(settings, connections=1) as store:
        answer_calls(lambda call: _compute(store, call), warm_up())


if __name__ == "__main__":
    main()
