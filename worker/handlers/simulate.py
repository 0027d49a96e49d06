"""Scanning a known image or volume."""

import numpy as np

from core.figures import preview_png
from core.formats import write_array
from core.projection import Simulation, simulate, simulation_report
from core.requests import SimulateRequest
from store.jobs.models import Outcome
from worker.handlers.work import Work


def simulate_scan(work: Work) -> Outcome:
    request = SimulateRequest.model_validate(work.claim.request)
    work.progress(0, "projecting")
    images, file_notices = work.images([request.image])
    image = images[0] if len(images) == 1 else np.stack(images)
    del images
    scan = simulate(image, request.geometry, request.part(Simulation))
    used = {"noise": request.noise, "seed": request.seed}
    report = {**simulation_report(scan.layout, request.geometry), **used, **work.provenance()}
    # A stack is written as a scanner writes it, one projection after another.
    written = scan.sinogram.swapaxes(0, 1) if scan.sinogram.ndim == 3 else scan.sinogram
    planes = written if written.ndim == 3 else [written]
    write_array(work.folder / "sinogram.tiff", "tiff", written.shape, planes, report=report)
    shown = scan.sinogram.reshape(scan.layout.data_shape)[scan.layout.rows // 2]
    files = {"sinogram": work.keep("sinogram.tiff"), "preview": work.keep("preview.png", preview_png(shown))}
    return Outcome(report={**report, "seconds": work.seconds()}, notices=file_notices, files=files)
