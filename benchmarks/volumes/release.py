"""This checkout beside release a0c8079. Each run has a process of its own, all cores and warm caches."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from skimage import data

from benchmarks.output import Rows
from benchmarks.unseen.cases import CASES
from benchmarks.unseen.judge import Judge
from benchmarks.volumes import cases
from core.arrays import Array
from core.projection import Geometry, ImageGrid, Simulation, lay_out, simulate
from core.quality import relative_error

_RELEASE, _ROOT = "a0c8079", Path(__file__).parents[2]
_SIDE, _VIEWS, _THIN = 512, 100, 64
# It runs unchanged on both, and reconstructs each scan in the file. Only the last counts.
_SCRIPT = """
import pickle, sys, time, warnings
import tomolex
from core import pipeline
warnings.simplefilter("ignore")
first, times = pipeline.STEPS["reconstruct"], []
def timed(*arguments):
    output = first(*arguments)
    times.append(time.perf_counter())
    return output
pipeline.STEPS["reconstruct"] = timed
for scan, options in pickle.load(open(sys.argv[1], "rb")):
    if "training" in options:
        options["dictionary"] = tomolex.learn(options.pop("training"), progress=False)
    began = time.perf_counter()
    result = tomolex.reconstruct(scan, progress=False, **options)
    seconds = time.perf_counter() - began
pickle.dump((seconds, times[-1] - began, result.image, result.report), open(sys.argv[1], "wb"))
"""

Request = tuple[Array, dict]


class _Run(NamedTuple):
    seconds: float
    first_step: float
    image: Array
    report: dict


@contextmanager
def _released() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", _RELEASE], cwd=_ROOT, check=True, stdout=subprocess.PIPE)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield Path(folder)


def _run(code: Path, warming: Request, request: Request, **environment: str) -> _Run:
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(pickle.dumps([warming, request]))
        environment = os.environ | {"PYTHONPATH": str(code)} | environment
        subprocess.run([sys.executable, "-c", _SCRIPT, file.name], cwd=code, env=environment, check=True)
        return _Run(*pickle.loads(Path(file.name).read_bytes()))


def _row(work: str, peer: str, times: tuple[float, float], errors: list[float]) -> list[object]:
    return [work, peer, *times, f"{times[1] / times[0]:.2f}", *(100 * error for error in errors)]


def release() -> Rows:
    """Against a0c8079. Its time for 512³ is that for 64 slices, with all but its choices scaled up"""
    yield ["Work", "Against", "Ours, s", "Theirs, s", "Times faster", "Our error, %", "Theirs, %"]
    with _released() as released:
        yield from _walnut(released)
        yield _large_slice(released)
        yield _large_cone(released)


def _walnut(released: Path) -> Rows:
    """The errors are by unseen views."""
    case = next(case for case in CASES if case.name == "walnut256")
    views, degrees, stated = case.recording()
    options = {"angles": degrees[case.views], "angles_unit": "deg", "centre": "auto", "method": "auto"}
    request = views[case.views], options | stated | case.options
    warming, judge = (request[0], options | stated | {"binning": 4}), Judge(case)
    ours, theirs = (_run(code, warming, request) for code in (_ROOT, released))
    cut = _run(_ROOT, warming, request, TOMOLEX_JOB_MEMORY="700MiB")
    for work, peer, runs in (
        ("`auto`, the walnut, 40 views into 256 × 208²", _RELEASE, (ours, theirs)),
        (f"The same in 700 MiB, as {cut.report['slabs']} slabs", "itself in memory", (cut, ours)),
    ):
        yield _row(work, peer, (runs[0].seconds, runs[1].seconds), [judge.error(run.image) for run in runs])


def _large_slice(released: Path) -> list[object]:
    geometry, picture = {"angles": {"stop": 180, "count": 180, "unit": "deg"}}, data.gravel() / 255

    def request(truth: Array) -> Request:
        sinogram = simulate(truth, Geometry(**geometry), Simulation(noise=0.01)).sinogram
        return sinogram, {"training": picture[:, :300], "geometry": geometry, "image": {"shape": truth.shape}}

    truth = np.pad(picture, (0, 2048 - 512), "symmetric")
    ours, theirs = runs = [_run(code, request(picture), request(truth)) for code in (_ROOT, released)]
    errors = [relative_error(run.image, truth) for run in runs]
    work = "A trained mixture on a slice of 2048², 180 views, with every choice"
    return _row(work, _RELEASE, (ours.seconds, theirs.seconds), errors)


def _large_cone(released: Path) -> list[object]:
    """A thin cone's rays climb through fewer slabs, so the release makes fewer rounds than it would."""

    def crossed(slices: int) -> int:
        layout = lay_out(Geometry(**cases.narrow_cone(_SIDE, _VIEWS)), ImageGrid(), _VIEWS, _SIDE, slices)
        return len(layout.slices_seen(range(slices)))

    def request(slices: int, side: int, views: int) -> Request:
        scan, geometry = cases.cement_cone(slices, side, views)
        return scan, {"geometry": geometry, "method": "auto"}

    whole, warming = request(_SIDE, _SIDE, _VIEWS), request(24, 64, 16)
    first = (_SIDE - _THIN) // 2
    thin = whole[0][:, first : first + _THIN], whole[1]
    ours, theirs = _run(_ROOT, warming, whole), _run(released, warming, thin)
    scaled = theirs.first_step + (theirs.seconds - theirs.first_step) * crossed(_SIDE) / crossed(_THIN)
    middle = slice(first + 8, first + _THIN - 8)
    truth = cases.core_sample("cement", (_SIDE,) * 3)[middle]
    errors = [relative_error(image, truth) for image in (ours.image[middle], theirs.image[8:-8])]
    work = f"`auto`, a cone of 512³ from 100 views, as {ours.report['slabs']} slabs"
    return _row(work, _RELEASE, (ours.seconds, scaled), errors)
