"""The steps by name, and running them all in one process."""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from core.pipeline import kinds
from core.pipeline.choosing import make_choice, run_errand
from core.pipeline.coarse import make_coarse
from core.pipeline.job import Attempt, EarlierOutput, Job, StepOutput, Volume, fill_from
from core.pipeline.joining import join
from core.pipeline.opening import open_job
from core.pipeline.slabs import solve_slab
from core.pipeline.sweeping import sweep_slab
from core.progress import Progress, portion
from core.steps import Step, StoreBytes, following

FIRST = Step(kind=kinds.FIRST)
STEPS: dict[str, Callable[[Job, Attempt], StepOutput | Volume]] = {
    kinds.FIRST: open_job,
    kinds.COARSE: make_coarse,
    kinds.ERRAND: run_errand,
    kinds.CHOICE: make_choice,
    kinds.FIRST_SWEEP: sweep_slab,
    kinds.SWEEP: sweep_slab,
    kinds.SLAB: solve_slab,
    kinds.JOIN: join,
}


@dataclass(frozen=True, eq=False)
class _Done:
    step: Step
    folder: Path
    output: StepOutput

    def given(self, moved: StoreBytes) -> EarlierOutput:
        """For one later step, whose reading is counted as a worker counts it."""
        path, is_fetched = self.output.path, False

        def fetch() -> Path:
            nonlocal is_fetched
            assert path
            moved.read += 0 if is_fetched else path.stat().st_size
            is_fetched = True
            return path

        def fill(offset: int, buffer: memoryview) -> None:
            assert path
            fill_from(path, offset, buffer)
            moved.read += len(buffer)

        output, step = self.output, self.step
        return EarlierOutput(output.report, output.notices, fetch, step.kind, step.arguments, fill)


def run_in_turn(job: Job, folder: Path, progress: Progress, moved: StoreBytes | None = None) -> Volume:
    """Run all the job's steps here. Slabs wait in `folder`, which must last until the slices are taken.

    `moved` counts the bytes that the steps pass on, and is complete once the slices are taken.
    """
    moved, numbers, done = moved or StoreBytes(), count(), 0.0
    plan, lasting, before = [FIRST], list[_Done](), list[_Done]()
    while plan:
        phase = [step for step in plan if step.phase == plan[0].phase]
        plan, made = plan[len(phase) :], []
        for step in phase:
            (own := folder / f"{next(numbers)}").mkdir(parents=True)
            earlier = [each.given(moved) for each in (*lasting, *before)]
            attempt = Attempt(step.arguments, earlier, own, portion(progress, done, done + step.share))
            if isinstance(output := STEPS[step.kind](job, attempt), Volume):
                return output
            moved.written += output.path.stat().st_size if output.path else 0
            made.append(_Done(step, own, output))
            if output.then is not None:
                replaced = None if step is FIRST else math.fsum(each.share for each in plan)
                plan = following(output.then, step.phase, replaced)
            done += 1 - math.fsum(each.share for each in plan) if step is FIRST else step.share
        for spent in before:
            shutil.rmtree(spent.folder)
        lasting += [each for each in made if each.step.lasting or each.step is FIRST]
        before = [each for each in made if each not in lasting]
    raise AssertionError("the last step gives the volume")
