"""Volumes beside RTK and release 0.1.0, with equal threads and warm caches."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import tomolex
from benchmarks.output import Rows
from benchmarks.speed import CORES, seconds
from benchmarks.suite import data_folder
from core.projection import Cone, Layout, Projector
from tests.rtk import RTK

_RELEASE = "d1b8a7b"
# Each defines `work`, and runs unchanged on the release and on this checkout.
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
    "A mixture on a slice of 512², 180 views, every choice included": """
import tomolex
from skimage import data
from core.projection import Geometry, Simulation, simulate
geometry, picture = {"angles": {"stop": 180, "count": 180, "unit": "deg"}}, data.gravel() / 255
scan = simulate(picture, Geometry(**geometry), Simulation(noise=0.01)).sinogram
options = {"dictionary": tomolex.learn(picture[:, :300], progress=False), "image": {"shape": [512, 512]}}
work = lambda: tomolex.reconstruct(scan, geometry=geometry, progress=False, **options)
""",
}
_TIMED = "import timeit\nwork()\nprint(timeit.timeit(work, number=1))"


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
    views = (
        np.load(data_folder() / "cone_walnut/walnut_cone.npz")["sinogram"][:240].astype(np.float32) - 0.028
    )
    geometry = {"beam": "cone", "source_origin": 210.66, "source_detector": 553.74, "detector_spacing": 0.4}
    geometry |= {"angles": {"stop": 360, "unit": "deg"}, "centre": 127.46}
    options = {"geometry": geometry, "image": {"shape": [208, 208], "slices": 256}, "progress": False}
    angles, voxel = np.deg2rad(1.5 * np.arange(240)), 0.4 * 210.66 / 553.74
    layout = Layout(
        angles, 256, 0.4, 127.46, (208, 208), voxel, 210.66, 553.74, True, 256, Cone(256, 0.4, 127.5, 127.5)
    )
    peer = RTK(layout, CORES)
    ours = seconds(lambda: tomolex.reconstruct(views, method="fbp", **options), 2)
    yield _row(
        "FDK of the walnut, 240 views into 256 × 208²",
        "RTK",
        ours,
        seconds(lambda: peer.fdk(views.swapaxes(0, 1)), 1),
    )

    layout = Layout(
        np.deg2rad(4.0 * np.arange(90)),
        192,
        2,
        95.5,
        (128, 128),
        1,
        400,
        800,
        True,
        128,
        Cone(192, 2, 95.5, 63.5),
    )
    volume, own, peer = (
        np.random.default_rng(0).random(layout.volume_shape, np.float32),
        Projector(layout),
        RTK(layout, CORES),
    )
    ours, theirs = (seconds(lambda each=each: each.back(each.forward(volume)), 2) for each in (own, peer))
    yield _row("Cone forward + back, 128³, 90 views of 192²", "RTK", ours, theirs)

    root = Path(__file__).parents[2]
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", _RELEASE], cwd=root, check=True, stdout=subprocess.PIPE
        ).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        for work, script in _SHARED.items():
            yield _row(work, "release 0.1.0", _seconds_in(root, script), _seconds_in(Path(folder), script))
