"""Five simulated volumes and a measured walnut. docs/data.md names their sources."""

from functools import cache

import numpy as np
import tifffile

from benchmarks.suite import data_folder
from core.arrays import Array
from core.projection import Angles, Geometry, Scan, Simulation, simulate

VOLUMES = ("cement", "cortex", "fibres", "nerve", "sand")
# Relative errors of isotropic 3-D TV with x ≥ 0, from an independent solver, with the weight that is best
# against the truth.
TUNED_TV = {
    "cement": 0.0726,
    "cortex": 0.1665,
    "fibres": 0.1439,
    "nerve": 0.0581,
    "sand": 0.1102,
    "walnut": 0.1333,
}
# The walnut's errors leave out its ends, where the reference lacks rays.
WALNUT_SLICES = slice(8, -8)


@cache
def _whole(name: str) -> Array:
    if name == "sand":
        return np.fromfile(data_folder() / "images/sand.raw", np.uint8).reshape(100, 200, 200) / 255
    return tifffile.imread(data_folder() / f"volumes/{name}.tif") / 255


def truth(name: str) -> Array:
    """32 slices of 96 x 96."""
    volume = _whole(name)
    first, edge = int(0.6 * len(volume)), (volume.shape[1] - 96) // 2
    return volume[first : first + 32, edge : edge + 96, edge : edge + 96]


def core_sample(name: str, shape: tuple[int, int, int]) -> Array:
    """A cylinder of the material, which is mirrored where there is too little of it."""
    volume, (slices, side, _) = _whole(name), shape
    volume = np.pad(
        volume,
        [(0, max(0, want - have)) for want, have in zip(shape, volume.shape, strict=True)],
        "symmetric",
    )
    place = np.arange(side) - (side - 1) / 2
    return volume[-slices:, :side, :side] * (np.hypot(place, place[:, None]) < 0.47 * side)


def training(name: str) -> Array:
    """Slices that end ten before the truth begins."""
    return _whole(name)[: int(0.6 * len(_whole(name))) - 10]


def scan_of(volume: Array, views: int = 16) -> Scan:
    """A parallel beam over half a turn, with 1 % noise."""
    geometry = Geometry(angles=Angles(stop=180, count=views, unit="deg"))
    return simulate(volume, geometry, Simulation(rays=137, noise=0.01))


@cache
def _walnut() -> Array:
    views = np.load(data_folder() / "cone_walnut/walnut_cone.npz")["sinogram"][:240].astype(np.float32)
    return (views - 0.028).reshape(240, 128, 2, 128, 2).mean(axis=(2, 4))


def walnut(views: int) -> tuple[Array, dict]:
    """So many evenly spread views, binned 2 x 2, as (angle, row, detector), and the request's options."""
    chosen = np.round(np.arange(views) * 240 / views).astype(int)
    geometry = {
        "beam": "cone",
        "angles": {"values": (1.5 * chosen).tolist(), "unit": "deg"},
        "source_origin": 210.66,
        "source_detector": 553.74,
        "detector_spacing": 0.8,
        "centre": 63.48,
    }
    return _walnut()[chosen], {"geometry": geometry, "image": {"shape": [104, 104], "slices": 128}}


def narrow_cone(side: int, views: int) -> dict:
    """The geometry of a full turn in a cone of ±7°, for a detector of `side` pixels each way."""
    beam = {"beam": "cone", "source_origin": 4 * side, "source_detector": 8 * side, "detector_spacing": 2}
    return beam | {"angles": {"stop": 360, "count": views, "unit": "deg"}}


def cement_cone(slices: int, side: int, views: int) -> tuple[Array, dict]:
    """A core of cement with 1 % noise, as (angle, row, detector), and the geometry of its narrow cone."""
    beam, truth = narrow_cone(max(slices, side), views), core_sample("cement", (slices, side, side))
    scan = simulate(truth, Geometry(**beam), Simulation(noise=0.01, rays=side, rows=slices))
    return scan.sinogram.swapaxes(0, 1), beam
