"""Where the rays and the pixels are.

Image row 0 is the top, y points up and angles run counter-clockwise. Parallel rays are
x cos t + y sin t = s. A fan's source is at R (sin t, -cos t) and its flat detector runs along
(cos t, sin t), as in ASTRA's `fanflat`. The image is centred on the rotation axis. A cone is that fan with
detector rows above and below it, and slices are numbered in the direction of the rows.

Everything works on a *slab*: images as (slice, y, x), and their sinograms as (row, view, ray).

`Geometry` and `ImageGrid` are what a user says, with gaps. `Layout` has every gap filled.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from core.arrays import Array
from core.errors import InputError
from core.options import Options, Report
from core.projection.region import Region

MAX_VIEWS = 100_000
MAX_SIDE = 65_536
MAX_TILT = 15

Length = Annotated[float, Field(ge=1e-12, le=1e12)]
Angle = Annotated[float, Field(ge=-1e7, le=1e7)]
Side = Annotated[int, Field(ge=1, le=MAX_SIDE)]
Position = Annotated[float, Field(ge=-MAX_SIDE, le=2 * MAX_SIDE)]


class Angles(Options):
    """The angle of each view: either `values`, or `start`, `stop` and `count`."""

    unit: Literal["deg", "rad"] = Field(description="Degrees or radians.")
    values: tuple[Angle, ...] | None = Field(
        None, min_length=1, max_length=MAX_VIEWS, description="One angle per view, in the scan's order."
    )
    start: Angle | None = Field(None, description="The first of evenly spaced angles; 0 if left out.")
    stop: Angle | None = Field(None, description="Where evenly spaced angles end.")
    count: int | None = Field(
        None, ge=1, le=MAX_VIEWS, description="How many evenly spaced angles; the scan's views if left out."
    )
    endpoint: bool = Field(False, description="Whether the last view is at `stop` or one step short of it.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        spaced = (self.start, self.stop, self.count) != (None, None, None) or self.endpoint
        if self.values is not None and spaced:
            raise ValueError("give either values, or start, stop and count, not both")
        if self.values is None and self.stop is None:
            raise ValueError("give values, or stop (with start and count where needed)")
        return self

    def radians(self, views: int | None = None) -> Array:
        """The angles in radians. `views` stands in for a missing `count`."""
        if self.values is not None:
            angles = np.array(self.values, float)
        elif (count := self.count or views) is None:
            raise InputError("give count, the number of views", "geometry.angles.count")
        else:
            angles = np.linspace(self.start or 0.0, self.stop or 0.0, count, endpoint=self.endpoint)
        return np.deg2rad(angles) if self.unit == "deg" else angles


class Geometry(Options):
    """The scanner. All lengths share one unit. What is left out comes from the file, or is the default."""

    beam: Literal["parallel", "fan", "cone"] | None = Field(
        None, description="Parallel by default. A fan or a cone has a point source and a flat detector."
    )
    angles: Angles | None = Field(None, description="The angle of each view.")
    detector_spacing: Length | None = Field(None, description="Width of a detector pixel; 1 by default.")
    row_spacing: Length | None = Field(
        None, description="Height of a detector pixel; detector_spacing by default."
    )
    centre: Position | Literal["auto"] | None = Field(
        None,
        description="The detector position of the rotation axis, in pixels from 0; the middle by default.",
    )
    centre_row: Position | None = Field(
        None,
        description="The detector row that is level with the source, and in which `centre` is measured; "
        "the middle by default.",
    )
    tilt: Annotated[float, Field(ge=-MAX_TILT, le=MAX_TILT)] | Literal["auto"] | None = Field(
        None,
        description="Degrees by which the rotation axis leans on the detector, positive where its column "
        "grows with the row; 0 by default.",
    )
    source_origin: Length | None = Field(None, description="Fan or cone: from the source to the axis.")
    source_detector: Length | None = Field(None, description="Fan or cone: from the source to the detector.")


class ImageGrid(Options):
    """The pixels of the result, centred on the rotation axis."""

    shape: tuple[Side, Side] | None = Field(
        None, description="Rows and columns; by default a square as wide as the detector."
    )
    pixel_size: Length | None = Field(
        None, description="Side of a pixel, in the geometry's unit; by default a detector pixel at the axis."
    )
    slices: Side | None = Field(
        None,
        description="Cone beam: how many slices, each a pixel thick, centred on the source's level; "
        "by default as many as the detector sees at the axis.",
    )
    region: Region | None = Field(
        None, description="Give only this rectangle of each slice, with the values that it has in the whole."
    )


@dataclass(frozen=True)
class Cone:
    """A cone's detector rows, and which row and which slice are level with the source."""

    rows: int
    spacing: float
    centre_row: float
    centre_slice: float
    others: tuple[int, int] = (0, 0)  # how many rows the detector has before these, and after them


@dataclass(frozen=True, eq=False)
class Layout:
    """A complete geometry: a slab's rays, and the grid that they cross.

    Unless it is a cone, each slice has a detector row to itself.
    """

    angles: Array  # radians
    rays: int
    spacing: float
    centre: float
    shape: tuple[int, int]  # of one slice
    pixel_size: float
    source_origin: float | None = None
    source_detector: float | None = None
    calibrated: bool = False  # whether the lengths were given, or are just the default of 1
    slices: int = 1
    cone: Cone | None = None

    @property
    def views(self) -> int:
        return len(self.angles)

    @property
    def rows(self) -> int:
        return self.cone.rows if self.cone else self.slices

    @property
    def volume_shape(self) -> tuple[int, int, int]:
        return self.slices, *self.shape

    @property
    def data_shape(self) -> tuple[int, int, int]:
        return self.rows, self.views, self.rays

    @property
    def is_fan(self) -> bool:
        """Whether the rays come from a point, as a cone's do too."""
        return self.source_origin is not None

    @property
    def is_cone(self) -> bool:
        """Whether a row's rays cross several slices."""
        return self.cone is not None

    @property
    def pitch(self) -> float:
        """A detector pixel's width at the axis."""
        return self.spacing * (self.source_origin or 1) / (self.source_detector or 1)

    @property
    def row_pitch(self) -> float:
        """A detector row's height at the axis. Unless it is a cone, that is one slice."""
        return self.pitch * self.cone.spacing / self.spacing if self.cone else self.pixel_size

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Equal for layouts whose rays cross a slice alike, and hashable."""
        lengths = (self.spacing, self.pixel_size, self.source_origin, self.source_detector)
        return (self.angles.tobytes(), self.rays, self.centre, self.shape, *lengths)

    def lines(self) -> tuple[Array, Array]:
        """Every ray, seen along the axis, as x cos t + y sin t = s: t and s, each (view, ray)."""
        position = (np.arange(self.rays) - self.centre) * self.spacing
        if self.source_origin is None or self.source_detector is None:
            tilt, offset = np.zeros(self.rays), position
        else:
            tilt = np.arctan2(position, self.source_detector)
            offset = self.source_origin * np.sin(tilt)
        return self.angles[:, None] - tilt, np.broadcast_to(offset, (self.views, self.rays))

    def rows_seeing(self, slices: range) -> range:
        """The rows with a ray through any of these slices. They may lie past the detector's ends."""
        if not self.cone:
            return slices
        ends = np.array([slices.start, slices.stop]) - 0.5 - self.cone.centre_slice
        return _covering(np.outer(ends, self.rows_per_slice()) + self.cone.centre_row)

    def slices_seen(self, rows: range) -> range:
        """The slices that any ray of these rows crosses. They may lie past the slab's ends."""
        if not self.cone:
            return rows
        ends = np.array([rows.start, rows.stop]) - 0.5 - self.cone.centre_row
        return _covering(np.outer(ends, 1 / self.rows_per_slice()) + self.cone.centre_slice)

    def slices_level_with(self, rows: range) -> range:
        """The slab's slices that these rows see at the axis."""
        if not self.cone:
            return within(rows, range(self.slices))
        ends = np.array([rows.start, rows.stop]) - 0.5 - self.cone.centre_row
        return within(_covering(ends / self.rows_per_slice()[1] + self.cone.centre_slice), range(self.slices))

    def slices_well_seen(self) -> range:
        """The slices that stay on these rows in every view; if those are few, those level with them."""
        level = self.slices_level_with(range(self.rows))
        kept = level
        if self.cone:
            faces = np.array(level)[:, None] + np.array([-0.5, 0.5]) - self.cone.centre_slice
            reached = faces[..., None] * self.rows_per_slice() + self.cone.centre_row + 0.5
            is_kept = ((reached + 1e-6 >= 0) & (reached - 1e-6 <= self.rows)).all(axis=(1, 2))
            kept = range(level.start + int(is_kept.argmax()), level.stop)[: is_kept.sum()] if level else level
        return kept if len(kept) >= min(max(len(level), 1), 8) else level or range(self.slices)

    def rows_per_slice(self) -> Array:
        """How many rows a slice covers at the image's far corner, at the axis, and at its near corner."""
        if not self.cone:
            return np.ones(3)
        assert self.source_origin and self.source_detector
        depths = self.source_origin + math.hypot(*self.shape) * self.pixel_size / 2 * np.array([1, 0, -1])
        return np.asarray(self.pixel_size * self.source_detector / depths / self.cone.spacing)

    def part(self, slices: range, rows: range) -> "Layout":
        """These slices and rows alone, each numbered from 0. Unless it is a cone, the two are the same."""
        cone = self.cone and Cone(
            len(rows),
            self.cone.spacing,
            self.cone.centre_row - rows.start,
            self.cone.centre_slice - slices.start,
            (self.cone.others[0] + rows.start, self.cone.others[1] + self.rows - rows.stop),
        )
        return replace(self, slices=len(slices), cone=cone)

    def as_slice(self) -> "Layout":
        """One slice and its row. Of a cone, that is the fan in the source's plane."""
        return replace(self, slices=1, cone=None)

    def with_margin(self, margin: int) -> "Layout":
        """Widen each slice by so many pixels on every side."""
        return replace(self, shape=(self.shape[0] + 2 * margin, self.shape[1] + 2 * margin))

    def with_views(self, chosen: Array | slice) -> "Layout":
        return replace(self, angles=self.angles[chosen])

    def in_units_of(self, length: float) -> "Layout":
        return replace(
            self,
            pixel_size=self.pixel_size / length,
            spacing=self.spacing / length,
            source_origin=self.source_origin and self.source_origin / length,
            source_detector=self.source_detector and self.source_detector / length,
            cone=self.cone and replace(self.cone, spacing=self.cone.spacing / length),
        )

    def report(self) -> Report:
        """The layout as the `geometry` and `image` of a request that would repeat it."""
        geometry = Geometry(
            beam="cone" if self.cone else "fan" if self.is_fan else "parallel",
            angles=Angles(values=tuple(np.rad2deg(self.angles).round(10).tolist()), unit="deg"),
            detector_spacing=self.spacing,
            row_spacing=self.cone and self.cone.spacing,
            centre=self.centre,
            centre_row=self.cone and self.cone.centre_row,
            source_origin=self.source_origin,
            source_detector=self.source_detector,
        )
        image = {"shape": list(self.shape), "pixel_size": self.pixel_size}
        return {
            "geometry": geometry.model_dump(mode="json", exclude_defaults=True),
            "image": image | ({"slices": self.slices} if self.cone else {}),
        }


def within(span: range, bounds: range) -> range:
    """The part of `span` inside `bounds`, which may be empty."""
    start = min(max(span.start, bounds.start), bounds.stop)
    return range(start, max(start, min(span.stop, bounds.stop)))


def _covering(positions: Array) -> range:
    """The cells that reach from the least of these positions to the greatest. Cell k is k ± ½."""
    return range(math.floor(positions.min() + 0.5 + 1e-6), math.ceil(positions.max() + 0.5 - 1e-6))


def lay_out(geometry: Geometry, grid: ImageGrid, views: int | None, rays: int, rows: int = 1) -> Layout:
    """Fill the gaps in `geometry` and `grid` for a detector of `rows` by `rays`.

    A centre of "auto" becomes the middle of the detector: finding it takes the data. A layout has no tilt,
    since preparation turns the projections upright.
    """
    if geometry.angles is None:
        example = '{"start": 0, "stop": 180, "unit": "deg"}'
        raise InputError(f"the file holds no angles; give them, such as {example}", "geometry.angles")
    angles = geometry.angles.radians(views)
    if views is not None and len(angles) != views:
        raise InputError(
            f"there are {len(angles)} angles, but the sinogram of shape {(views, rays)} has {views} views; "
            "give one angle per view",
            "geometry.angles",
        )
    spacing = geometry.detector_spacing or 1.0
    origin, detector = _source_distances(geometry)
    shrinking = origin / detector if origin and detector else 1.0
    at_axis = spacing * origin / detector if origin and detector else spacing
    pixel_size = grid.pixel_size or at_axis
    side = min(max(1, round(rays * at_axis / pixel_size)), MAX_SIDE)
    shape = grid.shape or (side, side)
    if origin and origin <= (corner := float(np.hypot(*shape)) * pixel_size / 2):
        raise InputError(
            f"the source, {origin:g} from the axis, passes through the image, whose corners are {corner:g} "
            "from it; use one unit for all lengths, or a smaller image",
            "geometry.source_origin",
        )
    centre = (rays - 1) / 2 if geometry.centre is None or geometry.centre == "auto" else geometry.centre
    calibrated = geometry.detector_spacing is not None or grid.pixel_size is not None
    layout = Layout(angles, rays, spacing, centre, shape, pixel_size, origin, detector, calibrated, rows)
    if geometry.beam != "cone":
        if grid.slices:
            raise InputError(
                'is for a cone beam; set geometry.beam to "cone", or choose slices with scan.rows',
                "image.slices",
            )
        return layout
    row_spacing = geometry.row_spacing or spacing
    centre_row = (rows - 1) / 2 if geometry.centre_row is None else geometry.centre_row
    height = (rows + abs(rows - 1 - 2 * centre_row)) * row_spacing * shrinking
    slices = grid.slices or min(max(1, round(height / pixel_size)), MAX_SIDE)
    return replace(layout, slices=slices, cone=Cone(rows, row_spacing, centre_row, (slices - 1) / 2))


def _source_distances(geometry: Geometry) -> tuple[float | None, float | None]:
    origin, detector = geometry.source_origin, geometry.source_detector
    if geometry.beam not in ("fan", "cone"):
        if origin or detector:
            raise InputError(
                'source distances are given; set it to "fan" or "cone", or drop them', "geometry.beam"
            )
        return None, None
    if origin is None or detector is None:
        missing = "source_origin" if origin is None else "source_detector"
        raise InputError(
            f"a {geometry.beam} beam needs both source_origin and source_detector; give them, as measured "
            "from the source",
            f"geometry.{missing}",
        )
    if detector < origin:
        raise InputError(
            f"{detector:g} is less than source_origin, {origin:g}; "
            "measure it from the source, not from the axis",
            "geometry.source_detector",
        )
    return origin, detector
