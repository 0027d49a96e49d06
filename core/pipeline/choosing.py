"""The steps that make a method's choices on samples of the scan.

A method may name *errands*: parts of that work which different workers can do at once. Each only adds to the
search's journal, so the choice comes out the same with them and without.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from core.arrays import Array
from core.compute import serial_blas
from core.iteration import Checkpoint
from core.learning import Dictionary, save_dictionary
from core.methods import running
from core.methods.dictionary import OPTION_IGNORED
from core.methods.inputs import SearchInputs
from core.methods.method import Errand
from core.pipeline import kinds
from core.pipeline.job import Attempt, Job, StepOutput
from core.pipeline.numbering import about_slices
from core.pipeline.parameters import Parameters
from core.pipeline.planning import Planner
from core.pipeline.sampling import sample_layout, sample_scan
from core.progress import Progress
from core.projection import Scan
from core.solver.problem import Problem, pose
from core.tuning.journal import merged
from core.tuning.trust import NARROW_ARC

# These are about the request, and not about the slices that a method was tried on.
_ABOUT_ALL_SLICES = (NARROW_ARC.code, OPTION_IGNORED.code)


class Chooser:
    """`parameters` are the first step's, whose method has its choices still to make."""

    def __init__(self, job: Job, parameters: Parameters) -> None:
        self._job, self._parameters, self._method = job, parameters, parameters.method
        self._cutter = job.cutter(parameters.choices, parameters.method)

    def errands(self) -> tuple[list[list[Errand]], float]:
        """Give the method's errands by phase, and the seconds that the choice takes after them."""
        first, *others = (sample_layout(self._cutter, row) for row in self._parameters.samples)
        if errands := self._method.errands(first, others):
            return errands, 0.0
        return [], self._method.choosing_work(first)

    def run_errand(self, name: str, checkpoint: Checkpoint, progress: Progress) -> None:
        with serial_blas():
            self._method.run_errand(name, running.enlarged(self._scan), self._inputs(checkpoint), progress)

    def choose(
        self, checkpoint: Checkpoint | None, progress: Progress
    ) -> tuple[Parameters, Dictionary | None]:
        """Give the parameters with every choice made, and the self-trained dictionary if there is one."""
        parameters, cutter, row = self._parameters, self._cutter, self._parameters.samples[0]
        chosen = running.choose_parameters(self._scan, self._method, self._inputs(checkpoint), progress)
        first = row if cutter.apart else cutter.sample(row).slices[0]
        judged = [first + z for z in self._scan.layout.slices_well_seen()]
        checked = partial(about_slices, slices=judged, wanted=cutter.plan.wanted, lead="Checked on")
        notices = [
            notice if notice.code in _ABOUT_ALL_SLICES else notice.saying(checked(notice.message))
            for notice in chosen.notices
        ]
        changes = {
            "method": chosen.method,
            "cut": self._job.cutter(parameters.choices, chosen.method).cut(),
            "report": chosen.report,
            "notices": parameters.notices + notices,
            "is_taught": chosen.self_trained is not None,
        }
        return parameters.model_copy(update=changes), chosen.self_trained

    @cached_property
    def _scan(self) -> Scan:
        return self._sample(self._parameters.samples[0])

    def _sample(self, row: int) -> Scan:
        return sample_scan(self._job, self._parameters.choices, self._cutter, row)

    def _inputs(self, checkpoint: Checkpoint | None) -> SearchInputs:
        def other(row: int) -> Problem:
            return pose(running.enlarged(self._sample(row)), self._parameters.gauge)

        others = [partial(other, row) for row in self._parameters.samples[1:]]
        return SearchInputs(self._job.dictionaries, others, checkpoint)


@dataclass(eq=False)
class _Relay:
    """A checkpoint that begins with the journals of the errands before, and holds the latest `state`."""

    own: Checkpoint | None
    state: Mapping[str, Any]

    @classmethod
    def of(cls, attempt: Attempt) -> "_Relay":
        saved = attempt.checkpoint.load() if attempt.checkpoint else None
        states = [_arrays_in(each.fetch()) for each in attempt.made_by(kinds.ERRAND)]
        return cls(attempt.checkpoint, merged([*states, saved or {}]))

    def load(self) -> dict[str, Array]:
        return dict(self.state)

    def save(self, state: Mapping[str, Any]) -> None:
        self.state = state
        if self.own:
            self.own.save(state)


def run_errand(job: Job, attempt: Attempt) -> StepOutput:
    """Run the errand that the attempt's arguments name. Its file is the journal so far."""
    relay, path = _Relay.of(attempt), attempt.folder / "journal.npz"
    Chooser(job, Parameters.of(job, attempt)[0]).run_errand(
        attempt.arguments["name"], relay, attempt.progress
    )
    np.savez(path, allow_pickle=False, **relay.state)
    # Errands of one phase all follow the same ones, whose time only the first passes on.
    past = _seconds_of_errands(attempt) if attempt.arguments["is_first"] else 0
    return StepOutput({"seconds": past + attempt.seconds()}, path=path)


def make_choice(job: Job, attempt: Attempt) -> StepOutput:
    """Make every choice, and plan the rest of the job for them."""
    before, path = Parameters.of(job, attempt)[0], attempt.folder / "parameters"
    parameters, self_trained = Chooser(job, before).choose(_Relay.of(attempt), attempt.progress)
    seconds = before.seconds + _seconds_of_errands(attempt) + attempt.seconds()
    parameters = parameters.model_copy(update={"seconds": seconds})
    with_dictionary(path, self_trained)
    then = Planner(job, parameters).solving(has_rows=before.cut.is_swept)
    return StepOutput(parameters.model_dump(mode="json"), path=path if path.exists() else None, then=then)


def with_dictionary(path: Path, self_trained: Dictionary | None) -> None:
    """Put the dictionary at the end of a step's file, where `Parameters.of` finds it."""
    if self_trained:
        save_dictionary(self_trained, saved := path.with_name("trained.npz"), {}, compressed=False)
        with path.open("ab") as file:
            file.write(saved.read_bytes())


def _seconds_of_errands(attempt: Attempt) -> float:
    return float(sum(each.report["seconds"] for each in attempt.made_by(kinds.ERRAND)))


def _arrays_in(path: Path) -> dict[str, Array]:
    with np.load(path) as saved:
        return dict(saved)
