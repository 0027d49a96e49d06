"""Reconstructing a slice in one step, or a volume in three phases: settle, chunks, assemble."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

import numpy as np
from pydantic import BaseModel

from core.arrays import Array
from core.compute import each, threads
from core.figures import preview_png
from core.methods import Method, reconstruct
from core.options import Report
from core.preparation import Choices
from core.progress import portion
from core.requests import ReconstructRequest
from store.jobs.models import Outcome
from store.scratch import require_space
from worker.handlers.scans import OpenScan, opened, pinned
from worker.handlers.work import Work, distinct


class Settled(BaseModel):
    """Every automatic choice, made once on a typical slice."""

    choices: Choices
    method: Method
    report: Report
    warnings: list[str]


def reconstruct_slice(work: Work) -> Outcome:
    request = ReconstructRequest.model_validate(work.claim.request)
    with opened(work, request) as scan:
        settled, image, bad_rays = _settle(scan, request.method)
    return _finish(scan, settled, [image], image, bad_rays)


def settle_volume(work: Work) -> Outcome:
    request = ReconstructRequest.model_validate(work.claim.request)
    with opened(work, request) as scan:
        settled, _, _ = _settle(scan, request.method)
    return Outcome(report={"settled": settled.model_dump(mode="json"), "seconds": work.seconds()})


def reconstruct_chunk(work: Work) -> Outcome:
    """The slices go into one artifact as bare little-endian float32."""
    request = ReconstructRequest.model_validate(work.claim.request)
    settled = Settled.model_validate(work.claim.earlier[0].report["settled"])
    start, stop, at_once = (work.claim.arguments[name] for name in ("start", "stop", "at_once"))
    done, bad_rays, warnings = 0, 0, list[str]()

    def progress(*_: object) -> None:
        work.progress(done / (stop - start), "reconstructing the slices")

    with opened(work, request) as scan, (work.folder / "chunk").open("wb") as chunk:
        dictionaries = work.dictionaries(scan.reader.plan.length_unit)
        solve = partial(reconstruct, method=settled.method, dictionaries=dictionaries, progress=progress)
        # An object that reaches past the image is solved on a larger grid than was planned for.
        side, margin = min(scan.reader.plan.layout.shape), settled.choices.report["findings"]["margin"]
        at_once = max(1, int(at_once / (1 + 2 * margin / side) ** 2))
        pieces = scan.slices(settled.choices, start, stop)
        # A thread for each slice scales better than all threads on one.
        while batch := list(islice(pieces, min(threads(), at_once))):
            for result in each(solve, [piece.scan for piece in batch]):
                require_space(work.folder, result.image.nbytes)
                chunk.write(result.image.astype("<f4").tobytes())
                warnings = distinct(warnings, result.warnings)
            done, bad_rays = done + len(batch), bad_rays + sum(piece.bad_rays for piece in batch)
    sha256 = work.store.artifacts.put(work.folder / "chunk").sha256
    report = {"slices": done, "bad_rays": bad_rays, "seconds": work.seconds()}
    return Outcome(sha256=sha256, report=report, warnings=warnings)


def assemble_volume(work: Work) -> Outcome:
    request = ReconstructRequest.model_validate(work.claim.request)
    first, *chunks = work.claim.earlier
    settled = Settled.model_validate(first.report["settled"])
    # The typical slice's warnings hold for all. Those of the others differ in their figures, so few are kept.
    settled.warnings = distinct(settled.warnings, distinct(*(chunk.warnings for chunk in chunks))[:5])
    with opened(work, request) as scan:
        plan = scan.reader.plan
    places = [(chunk.sha256, index) for chunk in chunks for index in range(chunk.report["slices"])]
    rows, columns = plan.shape[-2:]

    def read(number: int) -> Array:
        sha256, index = places[number]
        path = work.store.artifacts.fetch(str(sha256))
        return np.fromfile(path, "<f4", rows * columns, offset=4 * rows * columns * index).reshape(rows, -1)

    def slices() -> Iterator[Array]:
        for number in range(plan.slices):
            work.progress(number / plan.slices, "joining the slices")
            yield read(number)

    bad_rays = sum(chunk.report["bad_rays"] for chunk in chunks)
    return _finish(scan, settled, slices(), read(settled.choices.typical), bad_rays)


def _settle(scan: OpenScan, method: Method) -> tuple[Settled, Array, int]:
    """The choices, and the typical slice's image and bad rays."""
    work = scan.work
    choices = scan.reader.choose(portion(work.progress, 0, 0.1))
    piece = scan.typical(choices)
    progress = portion(work.progress, 0.1, 0.98)
    result = reconstruct(
        piece.scan, pinned(work, method), work.dictionaries(scan.reader.plan.length_unit), progress
    )
    settled = Settled(
        choices=choices, method=result.settled.model_dump(), report=result.report, warnings=result.warnings
    )
    return settled, result.image, piece.bad_rays


def _finish(
    scan: OpenScan, settled: Settled, slices: Iterable[Array], typical: Array, bad_rays: int
) -> Outcome:
    work, plan = scan.work, scan.reader.plan
    prepared, warnings = scan.summary(settled.choices, bad_rays)
    report = {**settled.report, **prepared, "slices": plan.slices}
    solving = report.pop("seconds")
    files = {
        "image": work.keep_image("image.tiff", plan, plan.shape, slices, report),
        "preview": work.keep("preview.png", preview_png(typical)),
    }
    seconds = work.seconds() + sum(step.report["seconds"] for step in work.claim.earlier)
    report |= {"seconds": seconds, "slice_seconds": solving}
    return Outcome(report=report, warnings=distinct(warnings, settled.warnings), files=files)
