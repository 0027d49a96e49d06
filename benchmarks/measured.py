"""Measured scans with views dropped, on 256 x 256 pixels. docs/data.md names their sources."""

from functools import cache

import numpy as np
import tifffile
from scipy.io import loadmat

from benchmarks.suite import data_folder
from core.arrays import Array
from core.methods import reconstruct
from core.methods.tv import TotalVariation
from core.preparation import Preparation, scan_from_arrays
from core.projection import Angles, Geometry, ImageGrid, Scan

SIDE = 256
_WOOD_CENTRES = {"0100": 258.0, "0200": 283.75}


def wood(name: str, views: int) -> Scan:
    """So many evenly spread views over half a turn of a neutron scan of petrified wood."""
    sinogram = tifffile.imread(data_folder() / f"neutron_wood/woodsino_{name}.tif")
    chosen = np.round(np.arange(views) * 312.5 / views).astype(int)
    angles = Angles(values=tuple(chosen * 360 / 625), unit="deg")
    grid = ImageGrid(shape=(SIDE, SIDE), pixel_size=sinogram.shape[1] / SIDE)
    return _prepared(sinogram[chosen], Geometry(angles=angles, centre=_WOOD_CENTRES[name]), grid)


def helsinki(name: str, views: Array | slice) -> Scan:
    """Some views of a disc of the Helsinki Tomography Challenge 2022: ta to td, or 01a to 07a."""
    kind = "full" if name.startswith("t") else "limited"
    scan = _matlab(f"{name}_{kind}")[f"CtData{kind.title()}"]
    geometry = Geometry(
        beam="fan",
        angles=Angles(values=tuple(scan["parameters"]["angles"][views]), unit="deg"),
        detector_spacing=0.2,
        source_origin=410.66,
        source_detector=553.74,
    )
    grid = ImageGrid(shape=(SIDE, SIDE), pixel_size=0.148322 * 512 / SIDE)
    return _prepared(scan["sinogram"][views], geometry, grid)


def helsinki_truth(name: str) -> Array:
    """The organisers' segmentation of the full scan, 512 x 512."""
    return _matlab(f"{name}_recon_fbp_seg")["reconFullFbpSeg"] > 0


@cache
def dense(name: str) -> Array:
    """Automatic TV of a wood scan or a training disc, from as many views as the grid can use."""
    scan = wood(name, 312) if name in _WOOD_CENTRES else helsinki(name, slice(0, 720, 3))
    return reconstruct(scan, TotalVariation()).image


def _prepared(sinogram: Array, geometry: Geometry, grid: ImageGrid) -> Scan:
    reader = scan_from_arrays(sinogram, geometry, grid, Preparation(binning=2))
    return next(reader.slices(reader.choose())).scan


def _matlab(name: str) -> dict:
    return loadmat(data_folder() / f"htc2022/htc2022_{name}.mat", simplify_cells=True)
