"""Volumes beside mbirjax, svmbir and release 0.1.0, with equal threads and warm caches."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import tomolex
from benchmarks import peers
from benchmarks.output import Rows
from benchmarks.speed import CORES
from benchmarks.volumes import cases
from core.arrays import Array
from core.projection import Geometry, Simulation, simulate
from core.quality import relative_error

_RELEASE = "d1b8a7b"
_SLICE = """
import tomolex
from skimage import data
from core.projection import Geometry, Simulation, simulate
geometry, picture = {"angles": {"stop": 180, "count": 180, "unit": "deg"}}, data.gravel() / 255
options = {"dictionary": tomolex.learn(picture[:, :300], progress=False), "geometry": geometry}
def scanned(side):
    truth = np.pad(picture, (0, side - 512), "symmetric")
    scan = simulate(truth, Geometry(**geometry), Simulation(noise=0.01)).sinogram
    return lambda: tomolex.reconstruct(scan, image={"shape": [side, side]}, progress=False, **options)
"""
# Each defines `work`, and perhaps a shorter `warm`, and runs unchanged on the release and on this checkout.
_SHARED = {
    "Parallel forward + back, 32 slices of 512², 180 views": """
from dataclasses import replace
from core.projection import Layout, Projector
layout = Layout(np.arange(180) * np.pi / 180, 725, 1, 362, (512, 512), 1)
volume = np.random.default_rng(0).random((32, 512, 512), np.float32)
slabs = [volume] if hasattr(layout, "slices") else volume
projector = Projector(replace(layout, slices=32) if hasattr(layout, "slices") else layout)
work = lambda: [projector.back(projector.forward(slab)) for slab in slabs]
""",
    "FBP of 128 rows of 385 columns, 360 views": """
import tomolex
view, row, column = np.ogrid[:360, :128, -192:193]
scan = np.sqrt(np.maximum(150**2 - (column - 20 * np.cos(view * np.pi / 360)) ** 2 - row**2, 0)).astype("f4")
scan += np.random.default_rng(0).normal(0, 1, scan.shape).astype("f4")
geometry = {"angles": {"stop": 180, "unit": "deg"}}
work = lambda: tomolex.reconstruct(scan, geometry=geometry, method="fbp", progress=False)
""",
    "A mixture on a slice of 512², 180 views, every choice included": _SLICE + "work = scanned(512)",
    "The same on 2048²": _SLICE + "work, warm = scanned(2048), scanned(512)",
    "The denoiser on 1024², 20 times": """
from skimage import data
from core.compute import serial_blas
from core.learning import DEFAULT_MODEL, learn
from core.learning.mixture import Mixture
picture = (data.gravel() / 255).astype("f4")
mixture = Mixture.from_arrays(learn([picture[:, :300]], DEFAULT_MODEL).dictionary.arrays)
image = np.pad(picture, (0, 512), "symmetric")
try:
    from core.methods.mixture.denoiser import Denoiser
    denoise, image = Denoiser.of_tubes(mixture, 0.08), image[None]
except ImportError:
    from core.reconstruction.mixture.denoiser import Denoiser
    denoise = Denoiser(mixture, 0.08)
work = serial_blas()(lambda: [denoise(image, turn) for turn in range(20)])
""",
}
_TIMED = "import timeit\nglobals().get('warm', work)()\nprint(timeit.timeit(work, number=1))"


def _seconds_in(folder: Path, script: str) -> float:
    command = [sys.executable, "-c", f"import numpy as np\n{script}\n{_TIMED}"]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return float(
        subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE).stdout
    )


def _row(work: str, peer: str, ours: float, theirs: float) -> list[object]:
    return [work, peer, ours, theirs, f"{theirs / ours:.1f}"]


def speed() -> Rows:
    """Speed on volumes, on all cores"""
    yield ["Work", "Against", "Ours, s", "Theirs, s", "Times faster"]
    root = Path(__file__).parents[2]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", _RELEASE], cwd=root, check=True, stdout=subprocess.PIPE
        ).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for work, script in _SHARED.items():
            yield _row(work, "release 0.1.0", _seconds_in(root, script), _seconds_in(Path(folder), script))


def iterative() -> Rows:
    """Whole reconstructions of cement with 1 % noise, every choice included, on all cores"""
    yield ["Work", "Against", "Ours, s", "Theirs, s", "Times faster", "Our error, %", "Theirs, %"]
    cone = {"beam": "cone", "source_origin": 400, "source_detector": 800, "detector_spacing": 2}
    cone["angles"] = {"stop": 360, "count": 90, "unit": "deg"}
    yield _contest(
        ("`auto`, cone, 128³, 90 views of 192²", "mbirjax's defaults"),
        (128, 128, 128),
        Simulation(noise=0.01, rays=192, rows=192),
        {"geometry": cone, "method": "auto", "image": {"shape": [128, 128], "slices": 128}},
        peers.mbirjax_defaults,
    )
    parallel = {"angles": {"stop": 180, "count": 45, "unit": "deg"}}
    dictionary = tomolex.learn(cases.training("cement"), progress=False)
    yield _contest(
        ("A trained mixture, parallel, 64 × 256², 45 views", "svmbir's defaults"),
        (64, 256, 256),
        Simulation(noise=0.01, rays=256),
        {"geometry": parallel, "dictionary": dictionary, "image": {"shape": [256, 256]}},
        lambda scan: peers.svmbir_defaults(scan, CORES),
    )


def _contest(
    names: tuple[str, str],
    shape: tuple[int, int, int],
    detector: Simulation,
    options: dict,
    peer_of: Callable,
) -> list[object]:
    truth = cases.core_sample("cement", shape)
    scan = simulate(truth, Geometry(**options["geometry"]), detector)
    views, peer = scan.sinogram.swapaxes(0, 1), peer_of(scan)

    def ours(rows: slice = slice(None)) -> Array:
        return tomolex.reconstruct(views[:, rows], progress=False, **options).image

    # Short runs fill both sides' caches.
    ours(slice(8))
    peer(max_iterations=1)
    times, errors = [], []
    for work in (ours, peer):
        began = time.perf_counter()
        errors.append(100 * relative_error(work(), truth))
        times.append(time.perf_counter() - began)
    return [*_row(*names, *times), *errors]
