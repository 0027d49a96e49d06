"""The last step: the slabs as one volume, with one report."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from core.arrays import Array
from core.learning import Dictionary
from core.notices import with_messages
from core.options import Report
from core.pipeline.job import Attempt, Earlier, Job, Volume
from core.pipeline.missed import Packed, unpacked
from core.pipeline.numbering import about_slices
from core.pipeline.parameters import Settled
from core.progress import Progress
from core.tuning.missed import DETAIL_LOST

_UNMAPPED = (
    "Nothing checked for lost detail, since an earlier release of Tomolex did that part of the work. "
    "The missed volume is blank there; run the job again to fill it."
)


def assemble(job: Job, attempt: Attempt) -> Volume:
    settled, taught = Settled.of(job, attempt)
    return assembled(job, settled, attempt.earlier[1:], taught, attempt.progress)


def taught_provenance(volume: Volume) -> Report:
    """Where the volume's self-taught dictionary came from."""
    assert volume.taught
    request = {name: volume.report[name] for name in ("scan", "image", "length_unit")}
    return {"self_taught": True, "model": volume.taught.model.model_dump(mode="json"), **request}


def assembled(
    job: Job, settled: Settled, slabs: Sequence[Earlier], taught: Dictionary | None, progress: Progress
) -> Volume:
    plan, cut, typical = job.reader.plan, settled.cut, settled.typical_slice(job)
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

    prepared, warnings = settled.choices.summary(
        *(sum(slab.report.get(fault, 0) for slab in slabs) for fault in ("bad_rays", "zingers"))
    )
    warned: dict[str, list[int]] = {}
    for piece, slab in zip(cut.pieces, slabs, strict=True):
        for text in slab.warnings:
            warned.setdefault(text, []).extend(slab.report.get("warned", {}).get(text, range(*piece.core)))
        is_unmapped = settled.method.fits_data and "missed" not in slab.report
        if is_unmapped and np.isin(plan.wanted, range(*piece.core)).any():
            warned.setdefault(_UNMAPPED, []).extend(range(*piece.core))
    theirs = [about_slices(text, where, plan.wanted) for text, where in warned.items()]
    solving = sum(slab.report["seconds"] for slab in slabs)
    report = {
        **settled.report,
        **slabs[holder(typical)].report["solver"],
        **prepared,
        "slices": plan.slices,
        "slabs": len(slabs),
        "rounds": cut.rounds,
        "slice_seconds": (settled.seconds + solving) / plan.slices,
    }
    if plan.layout.cone and (np.diff(plan.wanted) == 1).all():
        report |= {"first_slice": int(plan.wanted[0]), "detector_rows": plan.projections.shape[0]}
    parts = [(slab, Packed.model_validate(slab.report.get("missed", {}))) for slab in slabs]
    missed = unpacked(parts, plan.wanted, shape) if settled.method.fits_data else None
    notices = list(settled.notices)
    if lacking := [z for _, packed in parts for z in packed.lacking]:
        notices.append(DETAIL_LOST.saying(about_slices(DETAIL_LOST.message, lacking, plan.wanted)))
    warnings = with_messages([*warnings, *settled.warnings, *theirs], notices)
    seconds = settled.seconds + solving
    return Volume(slices(), read(typical), report, warnings, seconds, taught, notices, missed)
