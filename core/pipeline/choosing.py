"""The first step: make every choice on a sample of the scan, and say what the other steps are."""

import math
from dataclasses import replace
from functools import partial

from core.learning import save_dictionary
from core.methods import running
from core.methods.dictionary import OPTION_IGNORED
from core.methods.inputs import SearchInputs
from core.methods.method import ChosenParameters
from core.notices import Notice
from core.pipeline.cutting import Cut, Cutter, Piece, rows_to_fit
from core.pipeline.job import Attempt, EarlierOutput, Job, StepOutput, Volume
from core.pipeline.joining import joined
from core.pipeline.numbering import about_slices
from core.pipeline.parameters import Parameters
from core.pipeline.sampling import sample_rows, sample_scan
from core.pipeline.slabs import solved
from core.preparation import Choices
from core.progress import Progress, portion
from core.solver.problem import Normalisation, Problem, measure_normalisation, pose
from core.steps import SlabSlices, Step
from core.tuning.trust import NARROW_ARC

# In seconds of one core's work: up to this, a job of one slab is not worth more steps.
_ONE_STEP = 60.0
# Choosing the parameters takes about as long as solving its sample twice.
_CHOOSING = 2.0
_JOINING = 0.02
UNLINKED = Notice.warning(
    "slices_unlinked",
    "preparation.binning",
    "The slices were solved one by one, since a slab of them does not fit in memory. Linking them gives a "
    "better volume: use preparation.binning, or raise TOMOLEX_JOB_MEMORY.",
)
# These are about the request, and not about the slices that a method was tried on.
_ABOUT_ALL_SLICES = (NARROW_ARC.code, OPTION_IGNORED.code)


def choose_parameters(job: Job, attempt: Attempt) -> StepOutput | Volume:
    """Run the first step. A small job is solved here too, and then gives its volume at once."""
    job.reader.orient()
    plan, path = job.reader.plan, attempt.folder / "parameters"
    decoded = job.reader.decode(rows_to_fit(plan, plan.layout), path, portion(attempt.progress, 0, 0.005))
    job.reader.read_from(lambda: path, decoded)
    choices = job.reader.choose(portion(attempt.progress, 0.005, 0.01))
    plan, notices = job.reader.plan, list[Notice]()
    job.check_support()
    kinds = running.kinds_of(job.method, job.dictionaries)
    method = job.method.for_slices(choices.related and plan.slices > 1, plan.layout.is_cone, kinds)
    cutter = job.cutter(choices, method)
    is_linked_by_default = method.strategy is not job.method.strategy and not plan.layout.cone
    if is_linked_by_default and cutter.least_memory() > cutter.room:
        method = job.method.for_slices(False, False, kinds)
        cutter, notices = job.cutter(choices, method), [UNLINKED]
    sampled = 1 if cutter.apart else len(range(*cutter.sample(choices.typical).slices))
    share = 0.01 + (0.6 * min(1, _CHOOSING * sampled / plan.slices) if method.strategy.is_iterative else 0)
    chosen, normalisation = _choose(job, choices, cutter, attempt, portion(attempt.progress, 0.01, share))

    cutter = job.cutter(choices, chosen.method)
    parameters = Parameters(
        choices=choices,
        method=chosen.method.model_dump(),
        gauge=normalisation,
        cut=cutter.cut(),
        report=chosen.report,
        notices=notices + chosen.notices,
        is_taught=chosen.self_trained is not None,
        seconds=attempt.seconds(),
        decoded=(decoded.start, decoded.stop),
    )
    first, *others = parameters.cut.pieces
    if not others and cutter.work(first) <= _ONE_STEP:
        rest = replace(
            attempt, arguments={"piece": 0, "round": 0}, progress=portion(attempt.progress, share, 0.98)
        )
        slab = solved(job, rest, parameters, chosen.self_trained)
        slabs = [
            EarlierOutput(
                slab.report | {"seconds": attempt.seconds() - parameters.seconds},
                slab.notices,
                lambda: attempt.folder / "slab",
            )
        ]
        return joined(job, parameters, slabs, chosen.self_trained, portion(attempt.progress, 0.98, 1))
    if chosen.self_trained:
        save_dictionary(chosen.self_trained, saved := attempt.folder / "trained.npz", {}, compressed=False)
        with path.open("ab") as file:
            file.write(saved.read_bytes())
    steps = _steps(parameters.cut, cutter, 1 - share)
    return StepOutput(parameters.model_dump(mode="json"), path=path if path.exists() else None, then=steps)


def _choose(
    job: Job, choices: Choices, cutter: Cutter, attempt: Attempt, progress: Progress
) -> tuple[ChosenParameters, Normalisation | None]:
    method = cutter.method
    if not method.strategy.is_iterative:
        return ChosenParameters(method, {"method": method.model_dump(mode="json")}), None
    row, *other_rows = sample_rows(job, choices, cutter)
    scan = sample_scan(job, choices, cutter, row)
    normalisation = None if cutter.apart else measure_normalisation(running.enlarged(scan))

    def other(row: int) -> Problem:
        return pose(running.enlarged(sample_scan(job, choices, cutter, row)), normalisation)

    others = [partial(other, row) for row in other_rows]
    inputs = SearchInputs(job.dictionaries, others, attempt.checkpoint)
    chosen = running.choose_parameters(scan, method, inputs, progress)
    first = row if cutter.apart else cutter.sample(row).slices[0]
    judged = [first + z for z in scan.layout.slices_well_seen()]
    checked = partial(about_slices, slices=judged, wanted=cutter.plan.wanted, lead="Checked on")
    notices = [
        notice if notice.code in _ABOUT_ALL_SLICES else notice.saying(checked(notice.message))
        for notice in chosen.notices
    ]
    return replace(chosen, notices=notices), normalisation


def _steps(cut: Cut, cutter: Cutter, share: float) -> list[Step]:
    """A round that another follows is rough, and takes about a third as long."""
    efforts = [1 / 3] * (cut.rounds - 1) + [1.0]
    each = share * (1 - _JOINING) / (math.fsum(efforts) * len(cut.pieces))
    slabs = [
        Step(
            kind="slab",
            arguments={
                "piece": piece,
                "round": turn,
                "slices": _slices_in(cut.pieces[piece], cutter, turn < cut.rounds - 1).model_dump(
                    mode="json"
                ),
            },
            phase=1 + turn,
            share=each * effort,
            bulk=len(cut.pieces) > 1,
        )
        for turn, effort in enumerate(efforts)
        for piece in range(len(cut.pieces))
    ]
    return [*slabs, Step(kind="join", phase=1 + cut.rounds, share=share * _JOINING)]


def _slices_in(piece: Piece, cutter: Cutter, is_rough: bool) -> SlabSlices:
    """A rough round keeps whole slices with their margin, since the next starts from them."""
    window, wanted = cutter.plan.window, cutter.plan.wanted
    first, stop = wanted.searchsorted(piece.core).tolist()
    shape = cutter.layout.shape if is_rough else window.shape
    top, left = window.corner_in(shape) if is_rough else (0, 0)
    return SlabSlices(
        first=first,
        planes=(wanted[first:stop] - piece.core[0]).tolist(),
        shape=shape,
        rows=(top, top + window.shape[0]),
        columns=(left, left + window.shape[1]),
    )
