"""Cone beams beside RTK, with equal threads and warm caches."""

import time
from functools import partial

import numpy as np

import tomolex
from benchmarks.output import Rows
from benchmarks.speed import CORES, seconds
from benchmarks.suite import data_folder
from core.arrays import Array
from core.projection import Cone, Geometry, ImageGrid, Layout, Projector, lay_out
from tests.rtk import RTK

_SIDE, _VIEWS = 512, 800
_SHARES = (50, 10)  # RTK is timed on every 50th and every 10th view


def fdk() -> Rows:
    """Cone beams on all cores. RTK's time for 800 views is extended from its times for 16 and 80 of them"""
    yield ["Work", "Against", "Ours, s", "Theirs, s", "Times faster"]
    for work, measure in (
        ("FDK of the walnut, 240 views into 256 × 208²", _walnut),
        (f"FDK of {_SIDE}³ from {_VIEWS} views", _large),
        ("Cone forward + back, 128³, 90 views of 192²", _there_and_back),
    ):
        ours, theirs = measure()
        yield [work, "RTK", ours, theirs, f"{theirs / ours:.1f}"]


def rates() -> Rows:
    """The matched cone kernels on all cores, in 10⁹ voxel-views a second"""
    yield ["Slices", "Side", "Views", "Forward", "Back"]
    for slices, side, views in ((256, 208, 40), (120, 512, 100), (12, 208, 40), (30, 1024, 100)):
        layout = lay_out(Geometry(**_geometry(side)), ImageGrid(), views, side, slices)
        projector, volume = (
            Projector(layout),
            np.random.default_rng(0).random(layout.volume_shape, np.float32),
        )
        works = partial(projector.forward, volume), partial(projector.back, projector.forward(volume))
        yield [slices, side, views, *(1e-9 * volume.size * views / seconds(work) for work in works)]


def _geometry(side: int) -> dict:
    distances = {"source_origin": 3 * side, "source_detector": 6 * side}
    return {"beam": "cone", "detector_spacing": 2, "angles": {"stop": 360, "unit": "deg"}, **distances}


def _ours(views: Array, geometry: dict, image: dict) -> None:
    tomolex.reconstruct(views, method="fbp", geometry=geometry, image=image, progress=False)


def _layout(views: Array, geometry: dict, image: dict) -> Layout:
    count, rows, rays = views.shape
    return lay_out(Geometry(**geometry), ImageGrid(**image), count, rays, rows)


def _walnut() -> tuple[float, float]:
    stored = np.load(data_folder() / "cone_walnut/walnut_cone.npz")["sinogram"]
    views = stored[:240].astype(np.float32) - 0.028
    geometry = {"beam": "cone", "source_origin": 210.66, "source_detector": 553.74, "detector_spacing": 0.4}
    geometry |= {"angles": {"stop": 360, "unit": "deg"}, "centre": 127.46}
    scan = views, geometry, {"shape": [208, 208], "slices": 256}
    peer = RTK(_layout(*scan), CORES)
    return seconds(lambda: _ours(*scan)), seconds(lambda: peer.fdk(views.swapaxes(0, 1)), 1)


def _large() -> tuple[float, float]:
    """A noisy ball beside the axis. Each side runs once, and the walnut has warmed both."""
    views, rng = np.empty((_VIEWS, _SIDE, _SIDE), np.float32), np.random.default_rng(0)
    across = np.linspace(-1, 1, _SIDE, dtype=np.float32)
    for view, angle in zip(views, np.linspace(0, 2 * np.pi, _VIEWS, endpoint=False), strict=True):
        depths = 0.64 - (across - 0.1 * np.cos(angle)) ** 2 - across[:, None] ** 2
        view[:] = np.sqrt(depths.clip(0)) + 0.01 * rng.standard_normal(view.shape, np.float32)
    scan = views, _geometry(_SIDE), {}

    def theirs(step: int) -> float:
        peer = RTK(_layout(*scan).with_views(slice(None, None, step)), CORES)
        return _once(partial(peer.fdk, views[::step].swapaxes(0, 1)))

    line = np.polyfit([len(views[::step]) for step in _SHARES], [theirs(step) for step in _SHARES], 1)
    return _once(partial(_ours, *scan)), float(np.polyval(line, _VIEWS))


def _once(work: partial) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _there_and_back() -> tuple[float, float]:
    angles, cone = np.deg2rad(4.0 * np.arange(90)), Cone(192, 2, 95.5, 63.5)
    layout = Layout(angles, 192, 2, 95.5, (128, 128), 1, 400, 800, True, 128, cone)
    volume = np.random.default_rng(0).random(layout.volume_shape, np.float32)
    own, peer = Projector(layout), RTK(layout, CORES)
    return seconds(lambda: own.back(own.forward(volume))), seconds(lambda: peer.back(peer.forward(volume)), 2)
