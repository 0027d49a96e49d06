"""The method's options, and its two parts put together."""

import math
from typing import Literal

import numpy as np
from pydantic import Field

from core.arrays import Array
from core.methods.fbp.back import by_slices, feldkamp
from core.methods.fbp.ramp import Filter, Ramp
from core.methods.inputs import Dictionaries, SolverRun
from core.methods.method import MethodOptions, projection_seconds
from core.methods.strategy import Strategy
from core.progress import Progress, silent
from core.projection import Layout, Scan
from core.projection.cone import VIEWS_AT_ONCE
from core.projection.region import Window
from core.solver.prior import Solution
from core.vectors import LANES


class FBP(MethodOptions):
    """Filtered back projection, or FDK on a cone: quick, and right for dense scans with little noise."""

    type: Literal["fbp"] = "fbp"
    filter: Filter = Field("shepp-logan", description="From the sharpest, ramp, to the smoothest, hann.")
    sharpness: float = Field(
        0, ge=-10, le=10, description="+1 halves the smoothing of shepp-logan, and −1 doubles it."
    )

    @property
    def strategy(self) -> Strategy:
        return Strategy.ROW_BLOCKS

    def memory(self, layout: Layout) -> int:
        block = min(layout.views, VIEWS_AT_ONCE) * layout.rays * layout.rows if layout.cone else 0
        planes = (
            12 * min(layout.slices, 4 * LANES) * (math.prod(layout.shape) + 2 * layout.views * layout.rays)
        )
        held = 10 * math.prod(layout.volume_shape) + 8 * math.prod(layout.data_shape)
        return held + 60 * layout.views * layout.rays + (32 * block or planes)

    def work(self, layout: Layout) -> float:
        if layout.cone:  # with preparing and filtering each ray, and writing each voxel
            values = 3e-8 * math.prod(layout.data_shape) + 1e-8 * math.prod(layout.volume_shape)
            return projection_seconds(layout) + values
        return 2 * projection_seconds(layout) + 1e-7 * math.prod(layout.data_shape)

    def solve(self, scan: Scan, dictionaries: Dictionaries, run: SolverRun, progress: Progress) -> Solution:
        sinograms = scan.sinogram.reshape(scan.layout.data_shape)
        window = scan.window or Window.of(scan.layout.shape)
        image = filtered_back_projection(
            sinograms, scan.layout, self.filter, progress, window, self.sharpness
        )
        if scan.support is not None:
            image[:, ~window.cut(scan.support)] = 0
        return Solution(image)


def filtered_back_projection(
    sinograms: Array,
    layout: Layout,
    filter: Filter,
    progress: Progress = silent,
    window: Window | None = None,
    sharpness: float = 0.0,
) -> Array:
    """Reconstruct (row, view, ray) line integrals as (slice, y, x), in attenuation per length unit."""
    progress(0, "back projecting")
    ramp = Ramp(layout, filter, max(float(sinograms.max()), -float(sinograms.min())) or 1.0, sharpness)
    window = window or Window.of(layout.shape)
    if layout.cone:
        image = feldkamp(sinograms, layout, ramp, window, progress)
    else:
        image = by_slices(sinograms, layout, ramp, window)
    with np.errstate(over="ignore"):
        return np.multiply(image, ramp.scale / layout.pitch, image, dtype=float)
