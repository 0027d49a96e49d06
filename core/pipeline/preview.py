"""One slice within seconds, to check a request before its volume is computed.

It is FBP of binned pixels and fewer views, prepared as the job would prepare them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from core.arrays import Array
from core.errors import InputError
from core.methods.fbp import filtered_back_projection
from core.notices import Notice
from core.options import Options, Report
from core.preparation import Choices, Plan, ScanReader
from core.projection import Layout
from core.projection.geometry import MAX_TILT, within
from core.projection.region import Window

SIDE = 400  # of the picture, at most
_VIEWS, _CLOSE_VIEWS = 240, 720
_MOST_RAYS = 4e7  # that are prepared for one slice
_MOST_BINNING = 64


class Look(Options):
    """What a preview shows."""

    slice: int | None = Field(None, ge=0, description="Which of the result's slices; by default a full one.")
    close_up: bool = Field(
        False, description=f"Show the middle {SIDE} pixels of `image.region`, or of the image, unbinned."
    )
    centre: float | None = Field(None, ge=-1e6, le=1e6, description="Try this centre, and keep all else.")
    tilt: float | None = Field(
        None, ge=-MAX_TILT, le=MAX_TILT, description="Try this tilt, and keep all else."
    )


@dataclass(frozen=True, eq=False)
class Preview:
    image: Array
    report: Report
    notices: list[Notice]


def preview(reader: ScanReader, look: Look, choose: Callable[[ScanReader], Choices]) -> Preview:
    """Reconstruct one slice roughly, as (y, x) in attenuation per length unit.

    Args:
        choose: Gives the choices of a coarser reader. They take most of the time, so it may remember them.
    """
    reader.orient()
    plan = reader.plan
    if look.slice is not None and look.slice >= plan.slices:
        raise InputError(f"there are {plan.slices}, numbered 0 to {plan.slices - 1}", "look.slice")
    shown = _middle(plan.window) if look.close_up else Window.of(plan.layout.shape)
    every = math.ceil(plan.layout.views / (_CLOSE_VIEWS if look.close_up else _VIEWS))
    coarse = reader.coarser(_binning(plan, shown, look, every), every)
    choices = choose(coarse)
    trial = choices.model_copy(update=look.model_dump(include={"centre", "tilt"}, exclude_none=True))
    layout = coarse.layout(trial)
    index = look.slice
    if index is None:
        index = _rescaled(choices.report["findings"]["typical_slice"], coarse.plan.slices, plan.slices)
    level = int(plan.wanted[index]) if layout.cone else _rescaled(index, plan.slices, coarse.plan.slices)
    rows = _rows(layout, level, shown)
    grid, window = _grid(layout.part(range(level, level + 1), rows), shown)
    image = np.zeros(window.shape, np.float32)
    if rows:
        sinograms = coarse.slab(trial, rows).scan.sinogram
        (image,) = filtered_back_projection(sinograms, grid, "shepp-logan", window=window)
    report = {
        "slice": index,
        "slices": plan.slices,
        "shape": plan.layout.shape,
        "shown": shown.report(),
        "region": plan.window.report(),
        "pixel_size": plan.pixel_size,
        "length_unit": plan.length_unit,
        "axes": plan.projections.axes,
        "centre": trial.centre,
        "tilt": trial.tilt,
        "binning": coarse.plan.options.preparation.binning,
        "views": layout.views,
        "findings": {name: choices.report["findings"].get(name) for name in ("centre", "tilt")},
    }
    return Preview(image, report, choices.notices)


def _middle(region: Window) -> Window:
    y, x = (side[max(0, (len(side) - SIDE) // 2) :][:SIDE] for side in (region.y, region.x))
    return Window(y, x, region.whole)


def _binning(plan: Plan, shown: Window, look: Look, every: int) -> int:
    """The least with which the picture has its size and the slice is quick."""
    layout, asked = plan.layout, plan.options.preparation.binning
    across = min(max(shown.shape) * layout.pixel_size / layout.pitch, layout.rays)
    factor = max(1, math.ceil(across / SIDE - 0.01))
    # A close-up of a slice far from a cone's source needs many rows. Whole slices all share one binning.
    ends = [look.slice or plan.slices // 2] if look.close_up else [0, -1]
    rows = max(len(_rows(layout, int(plan.wanted[index]), shown)) for index in ends)
    rays = math.ceil(layout.views / every) * layout.rays
    while max(rows / factor, 1) * rays / factor > _MOST_RAYS:
        factor += 1
    return min(asked * min(factor, layout.rays), _MOST_BINNING)


def _rescaled(index: int, count: int, new_count: int) -> int:
    return int((index + 0.5) * new_count / count)


def _rows(layout: Layout, level: int, shown: Window) -> range:
    """The detector rows that see this part of one slice."""
    height, width = (
        max(whole - 2 * side.start, 2 * side.stop - whole)
        for side, whole in zip((shown.y, shown.x), shown.whole, strict=True)
    )
    seeing = replace(layout, shape=(height, width)).rows_seeing(range(level, level + 1))
    return within(seeing, range(layout.rows))


def _grid(layout: Layout, shown: Window) -> tuple[Layout, Window]:
    """One slice's layout with pixels large enough for the picture, and what it shows of them."""
    if max(shown.shape) <= SIDE:
        return layout, shown
    factor = max(max(shown.whole) / SIDE, min(layout.pitch / layout.pixel_size, 2 * max(shown.whole) / SIDE))
    shape = (max(1, round(shown.whole[0] / factor)), max(1, round(shown.whole[1] / factor)))
    cone = layout.cone and replace(layout.cone, centre_slice=layout.cone.centre_slice / factor)
    return replace(layout, shape=shape, pixel_size=layout.pixel_size * factor, cone=cone), Window.of(shape)
