"""Scanning a known image."""

from core.figures import preview_png
from core.formats import write_array
from core.projection import Simulation, simulate
from core.requests import SimulateRequest
from store.jobs.models import Outcome
from worker.handlers.work import Work


def simulate_scan(work: Work) -> Outcome:
    request = SimulateRequest.model_validate(work.claim.request)
    work.progress(0, "projecting")
    (image,), notes = work.images([request.image])
    scan = simulate(image, request.geometry, request.part(Simulation))
    used = {"rays": scan.layout.rays, "noise": request.noise, "seed": request.seed}
    report = {**scan.layout.report(), **used, **work.provenance()}
    write_array(work.folder / "sinogram.tiff", "tiff", scan.sinogram.shape, [scan.sinogram], report=report)
    files = {
        "sinogram": work.keep("sinogram.tiff"),
        "preview": work.keep("preview.png", preview_png(scan.sinogram)),
    }
    return Outcome(report={**report, "seconds": work.seconds()}, warnings=notes, files=files)
