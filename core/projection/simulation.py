"""A scan of a known image or volume, for trying a geometry or a dictionary before measuring."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from core.arrays import Array, finite_plane
from core.errors import InputError
from core.options import Options, Report
from core.projection.geometry import MAX_SIDE, Geometry, ImageGrid, Layout, Length, Side, lay_out
from core.projection.projector import Projector
from core.projection.scan import Scan
from core.projection.tilt import REACH, Tilt

# A volume is projected a part of its views at a time, since a projector works in a copy of its result.
_PARTS = 8
_SMALLEST_PART = 2**22  # rays


class Simulation(Options):
    """The detector and the noise of a simulated scan."""

    rays: Side | None = Field(None, description="Detector pixels; by default enough to cover the image.")
    rows: Side | None = Field(
        None, description="Cone beam: detector rows; by default enough to cover the volume."
    )
    noise: float = Field(
        0.0, ge=0, le=1, description="Norm of the added white noise over the sinogram's: 0.01 is 1 %."
    )
    seed: int = Field(0, ge=0, lt=2**32, description="The same seed gives the same noise.")
    pixel_size: Length | None = Field(
        None, description="Side of the image's pixels; by default a detector pixel at the axis."
    )


def simulation_layout(shape: tuple[int, ...], geometry: Geometry, simulation: Simulation) -> Layout:
    """The layout in which an image (y, x) or a volume (slice, y, x) of this shape would be scanned.

    An image under a cone is its central slice, which is a fan, unless the simulation asks for rows.
    """
    for name in ("centre", "tilt"):
        if getattr(geometry, name) == "auto":
            raise InputError(f"a simulation has no {name} to find; give a number or none", f"geometry.{name}")
    if max(shape) > MAX_SIDE:
        raise InputError(f"has shape {shape}, past the limit of {MAX_SIDE} a side; crop it", "image")
    slices = shape[0] if len(shape) == 3 else 1
    if geometry.beam == "cone" and len(shape) == 2 and simulation.rows in (None, 1):
        geometry = geometry.model_copy(update={"beam": "fan"})
    is_cone = geometry.beam == "cone"
    if not is_cone and simulation.rows not in (None, slices):
        raise InputError(
            'each slice has one detector row; leave this out, or set geometry.beam to "cone"', "rows"
        )
    grid = ImageGrid(
        shape=(shape[-2], shape[-1]), pixel_size=simulation.pixel_size, slices=slices if is_cone else None
    )
    rays, rows = _covering(lay_out(geometry, grid, None, 1, slices), geometry)
    rays, rows = simulation.rays or rays, simulation.rows or rows
    for count, option, spacing in ((rays, "rays", "detector_spacing"), (rows, "rows", "row_spacing")):
        if count > MAX_SIDE:
            raise InputError(
                f"covering the image takes {count} detector pixels, past the limit of {MAX_SIDE}; "
                f"use one unit for all lengths, or give {option}",
                f"geometry.{spacing}",
            )
    if geometry.tilt and rows == 1:
        raise InputError("one detector row cannot show a tilt; simulate a volume", "geometry.tilt")
    layout = lay_out(geometry, grid, None, rays, rows)
    if not layout.slices_level_with(range(rows)):
        raise InputError(
            f"the {rows} detector rows miss the volume; give a row among them, counted from 0",
            "geometry.centre_row",
        )
    return layout


def simulate(image: ArrayLike, geometry: Geometry, simulation: Simulation) -> Scan:
    """Project an image or a volume, whose values are attenuation per length unit, and add noise.

    The sinogram is (view, ray) for an image, and otherwise (row, view, ray). With a tilt it is what the
    detector records, and needs preparation before it fits its layout.
    """
    given = np.asarray(image)
    volume = given if given.ndim == 3 and given.size else finite_plane(given, "image")[None]
    largest = max(float(np.abs(finite_plane(plane, "image"), dtype=float).max()) for plane in volume)
    layout = simulation_layout(given.shape, geometry, simulation)
    # Scaling keeps single precision in range. It costs a copy, which an ordinary volume is spared.
    scale = 1.0 if len(volume) > 1 and 1e-9 < largest < 1e9 else largest or 1.0
    if scale != 1:
        volume = np.divide(volume, scale, out=np.empty(volume.shape, np.float32), dtype=float)
    sinogram = _projected(np.ascontiguousarray(volume, np.float32), layout, geometry)
    _finish(sinogram, scale, simulation)
    return Scan(sinogram[0] if given.ndim == 2 and not layout.cone else sinogram, layout)


def simulation_report(layout: Layout, geometry: Geometry) -> Report:
    """What a simulated file carries, so that it reconstructs with no options."""
    report: Report = layout.report() | {"rays": layout.rays}
    if layout.cone or layout.rows > 1:
        report["rows"] = layout.rows
        report["geometry"]["row_spacing"] = _row_spacing(layout, geometry)
    if tilt := _tilt(layout, geometry):
        report["geometry"] |= {"tilt": tilt.degrees, "centre_row": tilt.pivot[0]}
    return report


def _covering(layout: Layout, geometry: Geometry) -> tuple[int, int]:
    """The rays and rows of a centred detector that sees all of the volume."""
    radius = math.hypot(*layout.shape) * layout.pixel_size / 2
    width, height = 2 * radius, layout.slices * _row_spacing(layout, geometry)
    if layout.source_origin is not None and layout.source_detector is not None:
        width = 2 * layout.source_detector * math.tan(math.asin(radius / layout.source_origin))
    height *= layout.rows_per_slice()[2]
    sine = abs(math.sin(math.radians(float(geometry.tilt or 0))))
    rows = math.ceil((height + sine * width) / layout.cone.spacing) if layout.cone else layout.slices
    return math.ceil((width + sine * height) / layout.spacing), rows


def _row_spacing(layout: Layout, geometry: Geometry) -> float:
    """Where each slice has its own row, that is by default as high as makes the voxels cubic."""
    if layout.cone:
        return layout.cone.spacing
    return geometry.row_spacing or layout.spacing * (layout.pixel_size / layout.pitch)


def _tilt(layout: Layout, geometry: Geometry) -> Tilt | None:
    if not geometry.tilt:
        return None
    row = (layout.rows - 1) / 2 if geometry.centre_row is None else geometry.centre_row
    aspect = _row_spacing(layout, geometry) / layout.spacing
    return Tilt(float(geometry.tilt), (layout.rows, layout.rays), (row, layout.centre), aspect)


def _projected(volume: Array, layout: Layout, geometry: Geometry) -> Array:
    sinogram, tilt = np.empty(layout.data_shape, np.float32), _tilt(layout, geometry)
    step = max(-(-layout.views // _PARTS), _SMALLEST_PART // (layout.rows * layout.rays))
    for start in range(0, layout.views, step):
        part = layout.with_views(views := slice(start, start + step))
        sinogram[:, views] = _tilted(volume, part, tilt) if tilt else Projector(part).forward(volume)
    return sinogram


def _tilted(volume: Array, layout: Layout, tilt: Tilt) -> Array:
    """Project on an upright detector with room for the corners of the tilted one, and turn that."""
    back = replace(tilt, degrees=-tilt.degrees)
    corners = np.array([[0], [layout.rows - 1]]), np.array([0, layout.rays - 1])
    above, aside = (
        min(math.ceil(np.abs(moved - own).max()), length) + REACH
        for moved, own, length in zip(back.source(*corners), corners, tilt.shape, strict=True)
    )
    larger = replace(layout, rays=layout.rays + 2 * aside, centre=layout.centre + aside)
    if layout.cone:
        upright = Projector(larger.part(range(layout.slices), range(-above, layout.rows + above))).forward(
            volume
        )
    else:
        upright = np.pad(Projector(larger).forward(volume), ((above, above), (0, 0), (0, 0)))
    back = replace(back, shape=(len(upright), larger.rays), pivot=(tilt.pivot[0] + above, larger.centre))
    rows = above + np.arange(layout.rows)
    planes = ((upright[row], None) for row in back.rows_needed(rows))
    return back.upright(rows, layout.views, planes, weighted=False)[0][:, :, aside:-aside]


def _finish(sinogram: Array, scale: float, simulation: Simulation) -> None:
    """Scale the sinogram and add its noise, in place. The noise is drawn twice, so that it is never held."""

    def noises() -> Iterator[Array]:
        generator = np.random.default_rng(simulation.seed)
        return (generator.standard_normal(row.shape) for row in sinogram)

    norm = math.hypot(*(np.linalg.norm(row.astype(float) * scale) for row in sinogram))
    level = simulation.noise and simulation.noise * norm / math.hypot(*map(np.linalg.norm, noises()))
    draws = noises()
    for row in sinogram:
        values = row.astype(float) * scale + (next(draws) * level if level else 0)
        if not np.abs(values).max() < np.finfo(np.float32).max:
            raise InputError("its line integrals are too large for 32-bit numbers; scale it down", "image")
        row[:] = values
