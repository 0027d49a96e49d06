"""The child process that makes previews. It caches what the next preview of the same scan can use."""

import base64
import hashlib
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from app.sandbox.inspection import opened
from core.formats import Limits
from core.notices import messages
from core.options import Report
from core.pipeline.preview import Look, preview
from core.preparation import Choices, ScanOptions, ScanReader, open_scan, scan_from_arrays
from core.progress import silent
from core.projection import Geometry
from core.requests import PreviewRequest
from core.version import VERSION
from store.limits import LimitSettings
from store.scratch import Scratch
from store.settings import Settings
from worker.runtime.child import Call, answer_calls
from worker.runtime.logs import start_logging


def quick_slice(
    limits: Limits, scratch: Scratch, files: Mapping[str, tuple[Path, str]], asked: Report
) -> Report:
    request = PreviewRequest.model_validate(asked)
    with open_scan(request.part(ScanOptions), files, limits) as reader:
        made = preview(reader, request.look, partial(_choose, scratch))
    values = base64.b64encode(made.image.astype("<f4").tobytes()).decode()
    said = {"warnings": messages(made.notices), "notices": [notice.model_dump() for notice in made.notices]}
    return {**made.report, "image": {"shape": made.image.shape, "values": values}, **said}


def _choose(scratch: Scratch, reader: ScanReader) -> Choices:
    options, views = reader.plan.options, reader.plan.views.tobytes()
    _read_decoded(scratch, reader)
    name = f"{_digest(VERSION.encode(), options.model_dump_json().encode(), views)}.json"
    with suppress(FileNotFoundError, ValidationError):
        if path := scratch.cached(name):
            return Choices.model_validate_json(path.read_bytes())
    choices = reader.choose()
    (path := Path(tempfile.gettempdir(), name)).write_text(choices.model_dump_json(), encoding="utf-8")
    path.replace(scratch.cache / name)
    return choices


def _read_decoded(scratch: Scratch, reader: ScanReader) -> None:
    """Compressed projections would be decoded again for every change, so the views in use are kept."""
    plan = reader.plan
    stacks = repr((plan.projections, plan.flats, plan.darks, plan.columns))
    name = _digest(stacks.encode(), plan.views.tobytes(), plan.rows.tobytes())
    if not (span := scratch.cached(f"{name}.rows")) or not scratch.cached(name):
        path = Path(tempfile.gettempdir(), name)
        if not (kept := reader.decode(range(len(plan.rows)), path, silent)):
            return
        path.replace(scratch.cache / name)
        path.write_text(f"{kept.start} {kept.stop}")
        span = path.replace(scratch.cache / f"{name}.rows")
    reader.read_from(lambda: scratch.cache / name, range(*map(int, span.read_text().split())))


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:32]


def _warm_up() -> Iterator[None]:
    """Load the kernels, or compile them, before the first scan comes."""
    counts = np.random.default_rng(0).poisson(1000, (16, 16, 16))
    for beam in ({"beam": "cone", "source_origin": 50, "source_detector": 100}, {}):
        geometry = Geometry.model_validate({"angles": {"stop": 360, "unit": "deg"}, **beam})
        preview(scan_from_arrays(counts, geometry, flats=counts), Look(), ScanReader.choose)
        yield


def main() -> None:
    settings = Settings()
    start_logging(settings)
    limits, scratch = LimitSettings(), Scratch(settings.data)

    def handle(call: Call) -> Report:
        with scratch.sole_folder(), ExitStack() as cleanup:
            files = {
                id: (cleanup.enter_context(opened(settings, kind, source)), name)
                for id, (kind, source, name) in call.request["files"].items()
            }
            return quick_slice(limits, scratch, files, call.request["asked"])

    answer_calls(handle, _warm_up())


if __name__ == "__main__":
    main()
