"""A step of the reconstruction pipeline, with its files in the artifact store."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from core import pipeline
from core.details import Details
from core.figures import preview_png
from core.requests import ReconstructRequest
from store.artifacts import DamagedError
from store.jobs.models import Outcome
from store.scratch import require_space
from worker.handlers.checkpoints import StoredCheckpoint
from worker.handlers.learn import keep_dictionary
from worker.handlers.scans import OpenScan, opened
from worker.handlers.work import Work

# A volume that release 0.1.0 left half done has steps of these kinds. Any of them starts it again.
_RESTARTING = ("settle", "chunk", "assemble")
# Between two checkpoints. A slab's state is several times as large as the slab.
_LEASES = 3
KINDS = (*pipeline.STEPS, *_RESTARTING)


def reconstruct_step(work: Work) -> Outcome:
    verified: set[str] = set()
    failures: list[Exception] = []

    def fetch(sha256: str) -> Path:
        try:
            path = work.store.artifacts.fetch(sha256, verify=sha256 not in verified)
        except Exception as error:
            failures.append(error)
            raise
        verified.add(sha256)
        return path

    try:
        return _run(work, fetch)
    except Exception:
        if not failures:
            raise
    # The pipeline may have reworded it as a fault of the scan.
    if isinstance(failures[0], DamagedError):
        return Outcome(lost=True)
    raise failures[0]


def _run(work: Work, fetch: Callable[[str], Path]) -> Outcome:
    claim, request = work.claim, ReconstructRequest.model_validate(work.claim.request)
    earlier = [
        pipeline.EarlierOutput(each.report, each.notices, partial(fetch, str(each.sha256)))
        for each in claim.earlier
    ]
    attempt = pipeline.Attempt(
        claim.arguments,
        earlier,
        work.folder,
        work.progress,
        StoredCheckpoint(work, _LEASES),
        partial(require_space, work.folder),
    )
    step = pipeline.STEPS[pipeline.FIRST.kind if claim.kind in _RESTARTING else claim.kind]
    with opened(work, request) as scan:
        made = step(scan.job(request.method), attempt)
    if isinstance(made, pipeline.Volume):
        return _finish(scan, made, request.method.saves_as())
    sha256 = work.put(made.path).sha256 if made.path else None
    return Outcome(report=made.report, notices=made.notices, sha256=sha256, then=made.then)


def _finish(scan: OpenScan, volume: pipeline.Volume, save_as: str | None) -> Outcome:
    work, plan, began = scan.work, scan.reader.plan, scan.work.seconds()
    report = volume.report | scan.inputs()
    files = {
        "image": work.keep_image("image.tiff", plan, plan.shape, volume.slices, report),
        "preview": work.keep("preview.png", preview_png(volume.typical)),
    }
    if missed := volume.missed:
        files["missed"] = work.keep_image(
            "missed.tiff", plan, plan.shape, missed.slices, report, missed.deflated_size
        )
    dictionary = None
    if save_as and volume.self_trained:
        provenance = pipeline.self_trained_provenance(volume) | work.provenance()
        own, dictionary = keep_dictionary(work, volume.self_trained, save_as, Details(), provenance)
        files |= own
    report["seconds"] = volume.seconds + work.seconds() - began
    return Outcome(report=report, notices=volume.notices, files=files, dictionary=dictionary, then=[])
