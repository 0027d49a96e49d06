"""How soon the page's quick slice comes for a large cone-beam scan, beside a job for the same slice.

    python -m benchmarks.previews [--side 1024] [--views 900]

The scan is a folder of TIFF files, which the service reads in place.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import zoom

from benchmarks.output import print_table
from core.projection import Geometry, ImageGrid, lay_out
from tests.core import spheres
from tests.service import Service, checked

SMALL = 64  # the projections are computed at this side, and enlarged


def cone(side):
    lengths = {"source_origin": 200, "source_detector": 400, "detector_spacing": 2 * SMALL / side}
    return {"beam": "cone", "angles": {"stop": 360, "unit": "deg"}, **lengths}


def write_scan(folder, side, views):
    layout = lay_out(Geometry(**cone(SMALL)), ImageGrid(), views, SMALL, SMALL)
    shares = np.exp(-spheres.line_integrals(spheres.scaled(30), layout) / 30)
    noise = np.random.default_rng(0).normal(0, 100, (side + views, side)).astype(np.float32)
    folder.mkdir()
    tifffile.imwrite(folder / "flat_0.tif", np.full((side, side), 30_000, np.uint16))
    for view in range(views):
        counts = 30_000 * zoom(shares[:, view], side / SMALL, order=1) + noise[view : view + side]
        tifffile.imwrite(folder / f"scan_{view:04}.tif", counts.astype(np.uint16))


def rows(api, file, side):
    def seconds(work):
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    request = {"scan": {"file": file}, "geometry": cone(side) | {"centre": "auto"}}
    job = request | {"scan": {"file": file, "rows": side // 2}, "method": {"type": "fbp"}}
    api.run("reconstruct", job)  # which compiles the kernels
    peer = seconds(lambda: api.run("reconstruct", job))
    yield "", "Seconds", "Of the job's time"
    yield "A job for one slice by FBP", peer, 1.0
    for name, changes in {
        "The first quick slice": {},
        "Another slice": {"look": {"slice": side // 4}},
        "A trial centre": {"look": {"centre": side / 2 + 3}},
        "A change of preparation": {"preparation": {"beam_hardening": 0.1}},
        "The first close-up": {"look": {"close_up": True}},
        "A trial centre in close-up": {"look": {"close_up": True, "centre": side / 2 + 3}},
    }.items():
        own = seconds(lambda: checked(api.post("/v1/previews", json=request | changes)))  # noqa: B023
        yield name, own, own / peer


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--side", type=int, default=1024)
    parser.add_argument("--views", type=int, default=900)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        (sources := Path(name, "sources")).mkdir()
        write_scan(sources / "scan", options.side, options.views)
        with Service(name, source_folders=sources) as service:
            service.api.get("/")  # as a visitor does
            file = checked(service.api.post("/v1/files/register", json={"path": "scan"}), 201).json()["id"]
            title = f"{options.views} views of {options.side} × {options.side} pixels"
            print_table(title, rows(service.api, file, options.side))


if __name__ == "__main__":
    main()
