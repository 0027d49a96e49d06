"""Measured scans, and which of their views a reconstruction gets. docs/data.md names their sources."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import h5py
import numpy as np
import tifffile
from PIL import Image
from scipy.io import loadmat

import tomolex
from benchmarks.suite import data_folder
from core.arrays import Array

# All views as (angle, row, detector) or (angle, detector), their angles in degrees, and what the user states.
Recording = tuple[Array, Array, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Case:
    """`views` go to the reconstruction, and the recording's others judge it."""

    name: str
    title: str
    recording: Callable[[], Recording]
    views: Array
    options: dict[str, Any] = field(default_factory=dict)

    def reconstruct(self, method: object, views: Array | None = None, **more: Any) -> tomolex.Reconstruction:
        """Reconstruct through the public interface, from the case's own views unless others are given."""
        projections, degrees, stated = self.recording()
        views = self.views if views is None else views
        request = {"centre": "auto", **stated, **self.options, **more}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return tomolex.reconstruct(
                projections[views],
                angles=degrees[views],
                angles_unit="deg",
                method=method,
                progress=False,
                **request,
            )


@cache
def _cylinder() -> Recording:
    numbers = np.arange(0, 360, 2)
    paths = (
        data_folder() / f"cone_cylinder{'_more' * (k % 4 > 0)}/Projection{k}.png" for k in numbers.tolist()
    )
    cone = {"source_origin": 308.7, "source_detector": 457.7, "detector_spacing": 0.37026, "tilt": "auto"}
    return np.stack([np.asarray(Image.open(path)).T for path in paths]), -numbers, cone


@cache
def _walnut() -> Recording:
    views = np.load(data_folder() / "cone_walnut/walnut_cone.npz")["sinogram"][:240].astype(np.float32)
    cone = {"source_origin": 210.66, "source_detector": 553.74, "detector_spacing": 0.4}
    return views, 1.5 * np.arange(240), cone


@cache
def _wood(number: str) -> Recording:
    views = tifffile.imread(data_folder() / f"neutron_wood/woodsino_{number}.tif")[:625]
    return views, np.arange(625) * 360 / 625, {}


@cache
def _tooth() -> Recording:
    with h5py.File(data_folder() / "tooth/tooth.h5") as file:
        views, flats, darks, degrees = (
            file[f"exchange/{name}"][()] for name in ("data", "data_white", "data_dark", "theta")
        )
    return views, degrees, {"flats": flats, "darks": darks}


@cache
def _savu() -> Recording:
    folder = data_folder() / "savu_tiff"
    views = np.stack([tifffile.imread(folder / f"tiffs/raw_{k:05}.tiff") for k in range(90)])
    frames = {f"{kind}s": tifffile.imread(folder / f"{kind}_00001.tiff") for kind in ("flat", "dark")}
    return views, -88.2 + 2 * np.arange(90), frames


@cache
def _rods() -> Recording:
    views = tifffile.imread(data_folder() / "neutron_stripes/sinogram_360_neutron_image.tif")[:458]
    return views.astype(np.uint16), np.arange(458) * 360 / 458, {}


@cache
def _disc(name: str) -> Recording:
    scan = loadmat(data_folder() / f"htc2022/htc2022_{name}_full.mat", simplify_cells=True)["CtDataFull"]
    fan = {"beam": "fan", "source_origin": 410.66, "source_detector": 553.74, "detector_spacing": 0.2}
    return scan["sinogram"][:720], 0.5 * np.arange(720), fan


@cache
def _walnut_slice() -> Recording:
    views = np.asarray(Image.open(data_folder() / "walnut/walnut_sinogram.png"), np.float32).T
    fan = {"beam": "fan", "source_origin": 110, "source_detector": 300, "detector_spacing": 0.35}
    return views, 3.0 * np.arange(120), fan


def _spread(count: int, among: int) -> Array:
    return np.round(np.arange(count) * among / count).astype(int)


def _rows(start: int, stop: int, binning: int = 1) -> dict[str, Any]:
    return {"rows": slice(start, stop), "binning": binning}


_COARSE_WALNUT = {"binning": 2, "image": {"shape": [104, 104]}}
# The constants of the automatic choices were set on these, and on simulated scans.
DEVELOPMENT = (
    Case("lattice", "Cylinder, rows 196 to 227, 90 views", _cylinder, _spread(90, 180), _rows(196, 228, 2)),
    Case("walnut128", "Walnut 128, 25 views", _walnut, _spread(25, 240), _COARSE_WALNUT),
    Case("savu", "Savu, 30 views", _savu, _spread(30, 90), _rows(84, 116)),
    Case("wood63", "Wood 0200, 63 views", partial(_wood, "0200"), _spread(63, 625)),
    Case("wood313", "Wood 0200, 313 views", partial(_wood, "0200"), np.arange(0, 625, 2)),
    Case("wood125", "Wood 0100, 125 views", partial(_wood, "0100"), _spread(125, 625)),
    Case("tooth", "Tooth, 36 views", _tooth, _spread(36, 181), {"rows": 0}),
    Case("rods", "Rods, 57 views", _rods, _spread(57, 458)),
    Case("disc", "Disc tc, 45 views", partial(_disc, "tc"), _spread(45, 720)),
)
# These set no constant, though all but the walnut slice come from scanners that did.
HELD_OUT = (
    Case("cylinder", "Cylinder, rows 104 to 151, 90 views", _cylinder, _spread(90, 180), _rows(104, 152, 2)),
    Case("walnut256", "Walnut 256, 40 views", _walnut, _spread(40, 240), {"image": {"shape": [208, 208]}}),
    Case("savu18", "Savu, other rows, 18 views", _savu, _spread(18, 90), _rows(30, 62)),
    Case("disc120", "Disc td, 120 views", partial(_disc, "td"), _spread(120, 720)),
    Case("walnutslice", "Walnut slice, 24 views", _walnut_slice, _spread(24, 120)),
)
CASES = DEVELOPMENT + HELD_OUT
