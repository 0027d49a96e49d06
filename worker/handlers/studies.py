"""Comparing methods on one scan, and sweeping the options of learning."""

import numpy as np

from core.notices import Notice, distinct
from core.progress import portion
from core.requests import CompareRequest, SweepRequest
from core.studies import Study, Sweep, compare, sweep
from core.studies.comparison import compared_scan
from store.files import NewFile
from store.jobs.models import Outcome
from worker.handlers.checkpoints import StoredCheckpoint
from worker.handlers.scans import opened, pinned
from worker.handlers.work import Work

ONE_SLICE = Notice.info("one_slice_compared", "scan.rows", "One slice of the stack was compared.")


def compare_methods(work: Work) -> Outcome:
    request = CompareRequest.model_validate(work.claim.request)
    reference, file_notices = work.images([request.reference] if request.reference else [])
    with opened(work, request) as scan:
        job = scan.job(request.methods[0])
        choices = scan.reader.choose(portion(work.progress, 0, 0.05))
        measured, faults, shown = compared_scan(job, choices)
        plan = scan.reader.plan
    methods = [pinned(work, method) for method in request.methods]
    truth = np.stack(reference) if len(reference) > 1 else next(iter(reference), None)
    progress = portion(work.progress, 0.05, 1)
    study = compare(measured, methods, job.dictionaries, truth, progress, shown, plan.window)
    prepared, notices = choices.summary(*faults)
    prepared |= scan.inputs()
    if plan.slices > 1 and shown is None:
        row = plan.rows[choices.typical][0]
        notices.append(
            ONE_SLICE.saying(
                f"Of {plan.slices} slices, that of row {row} was compared. Choose another with scan.rows."
            )
        )
    files = _keep_files(work, study)
    for number, (image, own) in enumerate(zip(study.images, study.report["methods"], strict=True)):
        report = {**prepared, "method": own["method"]}
        slices = image.reshape(-1, *image.shape[-2:])
        files[f"image_{number}"] = work.keep_image(f"image-{number}.tiff", plan, image.shape, slices, report)
    return Outcome(
        report={
            **study.report,
            **prepared,
            "slice": choices.report["findings"]["typical_slice"] if shown is None else len(shown) // 2,
            "seconds": work.seconds(),
        },
        notices=distinct(file_notices, notices, study.notices),
        files=files,
    )


def sweep_dictionaries(work: Work) -> Outcome:
    request = SweepRequest.model_validate(work.claim.request)
    work.progress(0, "reading the images")
    images, file_notices = work.images(request.images)
    reference, reference_notices = work.images([request.reference] if request.reference else [])
    checkpoint = StoredCheckpoint(work)
    study = sweep(images, request.part(Sweep), next(iter(reference), None), work.progress, checkpoint)
    report = {**study.report, **work.provenance(), "resumed": checkpoint.resumed, "seconds": work.seconds()}
    return Outcome(
        report=report,
        notices=distinct(file_notices, reference_notices, study.notices),
        files=_keep_files(work, study),
    )


def _keep_files(work: Work, study: Study) -> dict[str, NewFile]:
    """By role: table_csv, trade_off and so on, and atoms_N for the picture of the table's row N."""
    roles = {row.get("picture"): f"atoms_{number}" for number, row in enumerate(study.report["table"])}
    return {
        roles.get(name) or name.removesuffix(".png").replace(".", "_").replace("-", "_"): work.keep(
            name, content
        )
        for name, content in study.files.items()
    }
