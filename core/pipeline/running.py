"""The steps by name, and running them all in one process."""

import shutil
from collections.abc import Callable
from itertools import count, groupby
from pathlib import Path

from core.pipeline.choosing import choose_parameters
from core.pipeline.job import Attempt, EarlierOutput, Job, StepOutput, Volume
from core.pipeline.joining import join
from core.pipeline.slabs import solve_slab
from core.progress import Progress, portion
from core.steps import Step

FIRST = Step(kind="reconstruct")
# Queued jobs hold these names, so they must never change.
STEPS: dict[str, Callable[[Job, Attempt], StepOutput | Volume]] = {
    FIRST.kind: choose_parameters,
    "slab": solve_slab,
    "join": join,
}


def run_in_turn(job: Job, folder: Path, progress: Progress) -> Volume:
    """Run all the job's steps here. Slabs wait in `folder`, which must last until the slices are taken."""
    numbers = count()

    def run(step: Step, earlier: list[EarlierOutput], done: float) -> StepOutput | Volume:
        (own := folder / f"{step.phase}" / f"{next(numbers)}").mkdir(parents=True)
        return STEPS[step.kind](
            job, Attempt(step.arguments, earlier, own, portion(progress, done, done + step.share))
        )

    if isinstance(first := run(FIRST, [], 0), Volume):
        return first
    assert first.then
    done, before = 1 - sum(step.share for step in first.then), list[EarlierOutput]()
    for phase, steps in groupby(first.then, lambda step: step.phase):
        made = []
        for step in steps:
            if isinstance(result := run(step, [_earlier(first), *before], done), Volume):
                return result
            made.append(_earlier(result))
            done += step.share
        if before:
            shutil.rmtree(folder / f"{phase - 1}")
        before = made
    raise AssertionError("the last step gives the volume")


def _earlier(passed: StepOutput) -> EarlierOutput:
    def fetch() -> Path:
        assert passed.path
        return passed.path

    return EarlierOutput(passed.report, passed.notices, fetch)
