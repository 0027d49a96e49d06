"""The first step: look at the scan, and say what the other steps are. A small job is done here whole."""

from dataclasses import replace

from core.methods import running
from core.methods.method import MethodOptions
from core.notices import Notice
from core.pipeline import kinds
from core.pipeline.choosing import Chooser, with_dictionary
from core.pipeline.cutting import rows_to_fit
from core.pipeline.job import Attempt, EarlierOutput, Job, StepOutput, Volume
from core.pipeline.joining import joined
from core.pipeline.parameters import Parameters
from core.pipeline.planning import Planner, seconds_of
from core.pipeline.sampling import sampled
from core.pipeline.slabs import solved
from core.preparation import Choices
from core.progress import portion
from core.steps import Step, following

# In seconds of one core's work: up to this, a job of one slab is not worth more steps.
ONE_STEP = 8.0
# The share of a job's time that goes by before its length is known.
_LOOKING = 0.004
UNLINKED = Notice.warning(
    "slices_unlinked",
    "preparation.binning",
    "The slices were solved one by one, since a slab of them does not fit in memory. Linking them gives a "
    "better volume: use preparation.binning, or raise TOMOLEX_JOB_MEMORY.",
)


def open_job(job: Job, attempt: Attempt) -> StepOutput | Volume:
    """Run the first step."""
    job.reader.orient()
    plan, path = job.reader.plan, attempt.folder / "parameters"
    reading = portion(attempt.progress, 0, _LOOKING / 2)
    decoded = job.reader.decode(rows_to_fit(plan, plan.layout), path, reading)
    job.reader.read_from(lambda: path, decoded)
    choices = job.reader.choose(portion(attempt.progress, _LOOKING / 2, _LOOKING))
    job.check_support()
    method, notices = _method_for(job, choices)
    cutter = job.cutter(choices, method)
    samples, normalisation = sampled(job, choices, cutter) if method.strategy.is_iterative else ([], None)
    parameters = Parameters(
        choices=choices,
        method=method.model_dump(),
        gauge=normalisation,
        cut=cutter.cut(),
        report={"method": method.model_dump(mode="json")},
        notices=notices,
        is_taught=False,
        seconds=attempt.seconds(),
        decoded=(decoded.start, decoded.stop),
        samples=samples,
    )
    self_trained, done = None, _LOOKING
    if samples:
        chooser, planner = Chooser(job, parameters), Planner(job, parameters)
        errands, seconds = chooser.errands()
        steps = planner.choosing(errands, seconds)
        if len(parameters.cut.pieces) > 1 or seconds_of(steps) > ONE_STEP:
            return _passing_on(parameters, steps, attempt, done)
        done = 1 - (1 - done) * seconds_of(planner.solving(True)) / seconds_of(steps)
        parameters, self_trained = chooser.choose(
            attempt.checkpoint, portion(attempt.progress, _LOOKING, done)
        )
        parameters = parameters.model_copy(update={"seconds": attempt.seconds()})
    steps = Planner(job, parameters).solving(has_rows=False)
    if len(parameters.cut.pieces) > 1 or seconds_of(steps) > ONE_STEP:
        with_dictionary(path, self_trained)
        return _passing_on(parameters, steps, attempt, done)
    rest = replace(attempt, arguments={"piece": 0}, progress=portion(attempt.progress, done, 0.98))
    slab = solved(job, rest, parameters, self_trained)
    report = slab.report | {"seconds": attempt.seconds() - parameters.seconds}
    slabs = [EarlierOutput(report, slab.notices, lambda: attempt.folder / "slab", kinds.SLAB)]
    return joined(job, parameters, slabs, self_trained, portion(attempt.progress, 0.98, 1))


def _method_for(job: Job, choices: Choices) -> tuple[MethodOptions, list[Notice]]:
    """The job's method, with the defaults that depend on the scan and on memory."""
    plan, models = job.reader.plan, running.kinds_of(job.method, job.dictionaries)
    method = job.method.for_slices(choices.related and plan.slices > 1, plan.layout.is_cone, models)
    cutter = job.cutter(choices, method)
    is_linked_by_default = method.strategy is not job.method.strategy and not plan.layout.cone
    if is_linked_by_default and cutter.least_memory() > cutter.room:
        return job.method.for_slices(False, False, models), [UNLINKED]
    return method, []


def _passing_on(parameters: Parameters, steps: list[Step], attempt: Attempt, done: float) -> StepOutput:
    path = attempt.folder / "parameters"
    # This step's share is the time that it took, so that it does not mislead the estimate of the time left.
    own = max(done, attempt.seconds() / (attempt.seconds() + seconds_of(steps)))
    then = following(steps, 0, 1 - own)
    return StepOutput(parameters.model_dump(mode="json"), path=path if path.exists() else None, then=then)
