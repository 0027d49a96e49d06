"""Simulated cones of ±14°: a tilted axis, and slabs that rays climb through."""

import os
from unittest.mock import patch

import numpy as np

import tomolex
from benchmarks.output import Rows
from benchmarks.suite import gain
from benchmarks.volumes import cases
from core.projection import Geometry, ImageGrid, Simulation, lay_out, simulate
from core.quality import relative_error
from tests.core import spheres as exact

_SIDE = 128
_CONE = {"beam": "cone", "source_origin": 256, "source_detector": 512, "detector_spacing": 2}


def spheres() -> Rows:
    """FDK's error on exact spheres from 180 views, over that of the same scan aligned"""
    yield ["Centre's offset", "Tilt", "Given", "Found", "Ignored"]
    balls, beam = exact.scaled(56), {**_CONE, "angles": {"stop": 360, "count": 180, "unit": "deg"}}

    def error(centre: float, tilt: float, /, **stated: object) -> float:
        layout = lay_out(Geometry(**beam, centre=centre), ImageGrid(), 180, _SIDE, _SIDE)
        views = exact.line_integrals(balls, layout, tilt).swapaxes(0, 1)
        image = tomolex.reconstruct(views, geometry=beam | stated, method="fbp", progress=False).image
        return relative_error(image, exact.voxels(balls, layout))

    aligned = error(63.5, 0)
    for offset, tilt in ((3.3, 0), (-5.7, 1), (4.2, -2.5), (6.6, 4)):
        ways = ({"centre": 63.5 + offset, "tilt": tilt}, {"centre": "auto", "tilt": "auto"}, {})
        yield [offset, tilt, *(error(63.5 + offset, tilt, **way) / aligned for way in ways)]


def steep() -> Rows:
    """TV on 128 x 96 x 96 of cement from 30 views, whole and in slabs. Errors leave out the flat ends"""
    yield ["Memory", "Slabs", "Sweeps", "Error, %", "Loss, dB"]
    truth = np.pad(cases.training("cement")[:64, :96, :96], ((32, 32), (0, 0), (0, 0)), "symmetric")
    beam = {**_CONE, "angles": {"stop": 360, "count": 30, "unit": "deg"}}
    views = simulate(truth, Geometry(**beam), Simulation(noise=0.01)).sinogram.swapaxes(0, 1)
    method, whole = {"type": "tv"}, None
    for memory in ("8GiB", "300MiB"):
        with patch.dict(os.environ, TOMOLEX_JOB_MEMORY=memory):
            image = {"shape": [96, 96], "slices": 128}
            result = tomolex.reconstruct(views, geometry=beam, image=image, method=method, progress=False)
        error = relative_error(result.image[8:-8], truth[8:-8])
        method, whole = result.report["method"], whole or error
        yield [memory, result.report["slabs"], result.report["rounds"], 100 * error, gain(whole, error)]
