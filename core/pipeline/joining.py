"""The last step: the slabs as one volume, with one report."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from core.arrays import Array
from core.learning import Dictionary
from core.notices import Notice, distinct
from core.options import Report
from core.pipeline import kinds
from core.pipeline.job import Attempt, EarlierOutput, Job, Volume
from core.pipeline.missed import Packed, unpacked
from core.pipeline.numbering import about_slices
from core.pipeline.parameters import Parameters
from core.progress import Progress
from core.tuning.missed import DETAIL_LOST

UNMAPPED = Notice.warning(
    "detail_unmapped",
    None,
    "Nothing checked for lost detail, since an earlier release of Tomolex did that part of the work. "
    "The missed volume is blank there; run the job again to fill it.",
)


def join(job: Job, attempt: Attempt) -> Volume:
    """Run the last step, on the finished slabs."""
    parameters, self_trained = Parameters.of(job, attempt)
    return joined(job, parameters, attempt.made_by(kinds.SLAB), self_trained, attempt.progress)


def self_trained_provenance(volume: Volume) -> Report:
    """Describe where the volume's self-trained dictionary came from."""
    assert volume.self_trained
    request = {name: volume.report[name] for name in ("scan", "image", "length_unit")}
    return {"self_taught": True, "model": volume.self_trained.model.model_dump(mode="json"), **request}


def joined(
    job: Job,
    parameters: Parameters,
    slabs: Sequence[EarlierOutput],
    self_trained: Dictionary | None,
    progress: Progress,
) -> Volume:
    """Join the slabs, and their reports and notices. Slices are read only as they are taken."""
    plan, cut, typical = job.reader.plan, parameters.cut, parameters.typical_slice(job)
    starts, shape = [piece.core[0] for piece in cut.pieces], plan.window.shape

    def holder(z: int) -> int:
        return max(bisect_right(starts, z) - 1, 0)

    def read(z: int) -> Array:
        start, stop = cut.pieces[holder(z)].core
        if not start <= z < stop:  # no ray crosses it
            return np.zeros(shape, np.float32)
        return np.asarray(slabs[holder(z)].planes(shape, z - start, z - start + 1)[0])

    def slices() -> Iterator[Array]:
        for number, z in enumerate(plan.wanted.tolist()):
            progress(number / plan.slices, "joining the slices")
            yield read(z)

    prepared, notices = parameters.choices.summary(
        *(sum(slab.report.get(fault, 0) for slab in slabs) for fault in ("bad_rays", "zingers"))
    )
    warned: dict[Notice, list[int]] = {}
    for piece, slab in zip(cut.pieces, slabs, strict=True):
        for notice in slab.notices:
            where = slab.report.get("warned", {}).get(notice.message, range(*piece.core))
            warned.setdefault(notice, []).extend(where)
        is_unmapped = parameters.method.strategy.is_iterative and "missed" not in slab.report
        if is_unmapped and np.isin(plan.wanted, range(*piece.core)).any():
            warned.setdefault(UNMAPPED, []).extend(range(*piece.core))
    solving = sum(slab.report["seconds"] for slab in slabs)
    report = {
        **parameters.report,
        "rounds": cut.rounds,
        **slabs[holder(typical)].report["solver"],
        **prepared,
        "slices": plan.slices,
        "slabs": len(slabs),
        "slice_seconds": (parameters.seconds + solving) / plan.slices,
    }
    if plan.layout.cone and (np.diff(plan.wanted) == 1).all():
        report |= {"first_slice": int(plan.wanted[0]), "detector_rows": plan.projections.shape[0]}
    parts = [(slab, Packed.model_validate(slab.report.get("missed", {}))) for slab in slabs]
    missed = unpacked(parts, plan.wanted, shape) if parameters.method.strategy.is_iterative else None
    if lacking := [z for _, packed in parts for z in packed.lacking]:
        warned[DETAIL_LOST] = lacking
    located = (each.saying(about_slices(each.message, where, plan.wanted)) for each, where in warned.items())
    notices = distinct(notices, parameters.notices, located)
    return Volume(
        slices(), read(typical), report, notices, parameters.seconds + solving, self_trained, missed
    )
