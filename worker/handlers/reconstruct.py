"""A step of the reconstruction pipeline, with its files in the artifact store."""

from functools import partial

from core import pipeline
from core.details import Details
from core.figures import preview_png
from core.requests import ReconstructRequest
from core.steps import OutdatedStepError
from store.artifacts import DamagedError
from store.jobs.models import Outcome
from store.scratch import require_space
from worker.handlers.checkpoints import StoredCheckpoint
from worker.handlers.earlier import EarlierFiles
from worker.handlers.learn import keep_dictionary
from worker.handlers.scans import OpenScan, opened
from worker.handlers.work import Work

# A volume that release 0.1.0 left half done has steps of these kinds. Any of them starts it again.
_RESTARTING = ("settle", "chunk", "assemble")
# Between two checkpoints. A slab's state is several times as large as the slab.
_LEASES = 3


def reconstruct_step(work: Work) -> Outcome:
    earlier = EarlierFiles(work)
    try:
        return _run(work, earlier).model_copy(update={"moved": earlier.moved})
    except OutdatedStepError:
        return Outcome(anew=[pipeline.FIRST])
    except Exception:
        if not earlier.failures:
            raise
    if isinstance(earlier.failures[0], DamagedError):
        return Outcome(lost=True)
    raise earlier.failures[0]


def _run(work: Work, earlier: EarlierFiles) -> Outcome:
    if (claim := work.claim).kind in _RESTARTING:
        raise OutdatedStepError
    request = ReconstructRequest.model_validate(claim.request)
    attempt = pipeline.Attempt(
        claim.arguments,
        earlier.outputs(),
        work.folder,
        work.progress,
        StoredCheckpoint(work, _LEASES),
        partial(require_space, work.folder),
    )
    with opened(work, request) as scan:
        made = pipeline.STEPS[claim.kind](scan.job(request.method), attempt)
    if isinstance(made, pipeline.Volume):
        return _finish(scan, made, request.method.saves_as())
    file = work.put(made.path, is_brief=True) if made.path else None
    earlier.moved.written = file.size if file else 0
    return Outcome(
        report=made.report, notices=made.notices, sha256=file.sha256 if file else None, then=made.then
    )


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
