"""Checking a request against descriptions of its files, and working out what it would read and give."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.errors import InputError, LimitError
from core.formats.base.planes import BLOCK_BYTES
from core.formats.contents import Axis, Contents, FoundScan, LengthUnit, Unconfirmed, Values
from core.formats.limits import Limits
from core.notices import Notice
from core.preparation.options import ScanOptions
from core.preparation.plan import thresholds
from core.preparation.plan.angles import find_angles
from core.preparation.plan.beams import check_fan, find_geometry, find_grid, find_rows, wanted_slices
from core.preparation.plan.file_notices import file_notices
from core.preparation.plan.stacks import Stack, find_frames, find_projections
from core.projection import Geometry, Layout, lay_out
from core.projection.geometry import MAX_VIEWS
from core.projection.region import Window
from core.projection.tilt import Tilt
from core.selection import select

_BYTES_PER_RAY = 200


ODD_PIXEL_SIZE = Notice.warning(
    "odd_pixel_size", "image.pixel_size", "The image's pixels and the detector's may be in different units."
)


@dataclass(frozen=True, eq=False)
class Plan:
    """What a request reads, and what it gives.

    `geometry` is complete and speaks of the file's own pixels. `layout` speaks of those that are left after
    cropping and binning, and takes the detector's middle for a centre that is yet to be found. It is the
    whole volume, and `wanted` are those of its slices that make up the result.
    """

    options: ScanOptions
    projections: Stack
    flats: Stack | None
    darks: Stack | None
    rows: Array  # (row of the layout, the file's rows that are binned into it)
    wanted: Array
    views: Array
    columns: slice
    geometry: Geometry
    layout: Layout
    length_unit: LengthUnit | None
    notices: tuple[Notice, ...] = ()
    is_suspect: bool = False  # whether a notice says that the request itself is probably mistaken
    found: FoundScan | None = None
    shifts: tuple[Stack | None, Stack | None] = (None, None)  # of each view, in rows and in columns

    @property
    def slices(self) -> int:
        return len(self.wanted)

    @property
    def lines(self) -> Array:
        """Where each of `rows` is on the whole detector, if all of that were binned in step with them."""
        return np.asarray(self.rows[:, 0] // self.rows.shape[1])

    @property
    def height(self) -> int:
        """How many `lines` the whole detector has."""
        together = self.rows.shape[1]
        return int((self.projections.shape[0] - self.rows[0, 0] % together) // together)

    @property
    def bin_shape(self) -> tuple[int, int]:
        return self.rows.shape[1], self.options.preparation.binning

    @property
    def stated_values(self) -> Values | None:
        """What the projections hold, if the request or their file says."""
        asked, found = self.options.preparation.values, self.found
        if asked != "auto":
            return asked
        if self.flats or self.darks:
            return "counts"
        return (found.values if found else None) or ("counts" if self.white_level else None)

    @property
    def white_level(self) -> float | None:
        return self.found.white_level if self.found else None

    def leaves_open(self, what: Unconfirmed) -> bool:
        """Whether the file leaves this unconfirmed, and the request does not give it."""
        geometry = self.options.geometry
        given = (
            (geometry.angles or self.options.scan.angles) if what == "direction" else getattr(geometry, what)
        )
        return given is None and self.found is not None and what in self.found.unconfirmed

    @property
    def window(self) -> Window:
        """The part of each slice that the result has."""
        return Window.of(self.layout.shape, self.options.image.region)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the result: (y, x) for one slice, or else (slice, y, x)."""
        return self.window.shape if self.slices == 1 else (self.slices, *self.window.shape)

    @property
    def memory(self) -> int:
        """About how many bytes reading and preparing need."""
        rays = len(self.views) * self.projections.shape[2]
        return _BYTES_PER_RAY * rays + min(4 * BLOCK_BYTES, 32 * rays * self.rows.size)

    @property
    def pixel_size(self) -> float | None:
        return self.layout.pixel_size if self.layout.calibrated else None

    @property
    def slice_spacing(self) -> float | None:
        """None unless the slices are evenly spaced."""
        layout = self.layout
        steps = np.unique(np.diff(self.wanted if layout.cone else self.rows[:, 0]))
        if len(steps) != 1 or not layout.calibrated:
            return None
        if layout.cone:
            return float(steps[0]) * layout.pixel_size
        return float(steps[0]) * layout.pitch / self.options.preparation.binning * self._aspect

    @property
    def centre_row(self) -> float:
        """On the file's detector."""
        given = self.geometry.centre_row
        return (self.projections.shape[0] - 1) / 2 if given is None else given

    @property
    def _aspect(self) -> float:
        width = self.geometry.detector_spacing or 1.0
        return (self.geometry.row_spacing or width) / width

    def axis(self, centre: float, tilt: float) -> Tilt:
        """Place the rotation axis among `lines` and the layout's rays.

        Args:
            centre: Its column on the file's own detector, at `centre_row`.
            tilt: In degrees.
        """
        together = self.rows.shape[1]
        first = int(self.rows[0, 0]) % together
        return Tilt(
            tilt,
            (self.height, self.layout.rays),
            ((self.centre_row - first + 0.5) / together - 0.5, self.binned(centre)),
            self._aspect * together / self.options.preparation.binning,
        )

    def binned(self, position: float) -> float:
        """Convert a column of the file's detector to the layout's rays, which are cropped and binned."""
        return float(position - self.columns.start + 0.5) / self.options.preparation.binning - 0.5

    def unbinned(self, position: float) -> float:
        """Convert a position among the layout's rays to a column of the file's detector."""
        return float(position + 0.5) * self.options.preparation.binning - 0.5 + int(self.columns.start)


def plan_scan(options: ScanOptions, contents: Mapping[str, Contents], limits: Limits) -> Plan:
    """Check a request, and work out what it reads and gives, without opening a file.

    Args:
        contents: The description of each of `options.scan.files()`, by its id.

    Raises:
        InputError: The request does not fit its files, or is past a limit.
    """
    source, binning = options.scan, options.preparation.binning
    stack, found = find_projections(source, contents[source.file])
    flats, darks = _frames(options, stack, found, contents)
    limits.check_side(stack.shape[2], "the detector", "scan")
    views = select(source.views, stack.shape[1], "scan.views")
    if len(views) > MAX_VIEWS:
        raise LimitError(f"there are {len(views):,} views, past the limit of {MAX_VIEWS:,}", "scan.views")
    limits.check_plane((len(views), stack.shape[2]), "the sinogram", "scan")
    columns = _columns(options, stack)
    angles, mistakes, notices = find_angles(options, stack, views, contents)
    height = stack.shape[0]
    geometry, unit = find_geometry(options, found, contents[source.file], height)
    geometry = geometry.model_copy(update={"angles": angles})
    rows, grid = find_rows(options, geometry, height), find_grid(options, found, geometry)
    rays = (columns.stop - columns.start) // binning
    layout = lay_out(_binned(geometry, binning, height), grid, len(views), rays, len(rows))
    layout = replace(layout, calibrated=bool(geometry.detector_spacing or grid.pixel_size))
    wanted = wanted_slices(options, layout, height)
    limits.check_side(max(layout.shape), "the image", "image.shape")
    if layout.cone:
        limits.check_side(layout.slices, "the volume's height", "image.slices")
    window = Window.of(layout.shape, options.image.region)
    limits.check_bytes(4 * len(wanted) * math.prod(window.shape), "the result", "image.shape")
    mistakes += check_fan(options, found, rows, layout, height) + _odd_pixel_size(layout, unit)
    notices += file_notices(options, (stack, flats, darks), found, contents)
    plan = Plan(options, stack, flats, darks, rows, wanted, views, columns, geometry, layout, unit)
    centre = (stack.shape[2] - 1) / 2 if geometry.centre in (None, "auto") else float(geometry.centre)
    shifts = _shifts(options, stack, found, contents[source.file])
    layout = replace(layout, centre=plan.binned(centre))
    return replace(
        plan,
        layout=layout,
        found=found,
        shifts=shifts,
        notices=(*notices, *mistakes),
        is_suspect=bool(mistakes),
    )


def turned_axes(axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
    """The same array's axes if its pictures are transposed."""
    swapped: dict[Axis, Axis] = {"row": "detector", "detector": "row"}
    return tuple(swapped.get(axis, axis) for axis in axes)


def _shifts(
    options: ScanOptions, stack: Stack, found: FoundScan | None, contents: Contents
) -> tuple[Stack | None, Stack | None]:
    if not found or not options.preparation.shifts:
        return None, None
    shapes = {info.name: info.shape for info in contents.arrays}
    rows, columns = (
        replace(stack, name=name, raw=None, stored_shape=shapes[name])
        if name in shapes and math.prod(shapes[name]) == stack.shape[1]
        else None
        for name in (found.row_shifts or "", found.column_shifts or "")
    )
    if stack.axes == turned_axes(found.axes or ("angle", "row", "detector")):
        rows, columns = columns, rows
    return rows if stack.shape[0] > 1 else None, columns


def _binned(geometry: Geometry, binning: int, height: int) -> Geometry:
    """The detector's pixels after binning. The rows are those of a cone, which bins them all."""
    width = geometry.detector_spacing or 1
    row = (height - 1) / 2 if geometry.centre_row is None else geometry.centre_row
    return geometry.model_copy(
        update={
            "detector_spacing": width * binning,
            "row_spacing": (geometry.row_spacing or width) * binning,
            "centre_row": (row + 0.5) / binning - 0.5,
        }
    )


def _frames(
    options: ScanOptions, stack: Stack, found: FoundScan | None, contents: Mapping[str, Contents]
) -> tuple[Stack | None, Stack | None]:
    source, values = options.scan, options.preparation.values
    if values in ("auto", "counts"):
        flats = find_frames("flats", source, stack, found, contents)
        return flats, find_frames("darks", source, stack, found, contents)
    if source.flats or source.darks:
        raise InputError(
            f'flats and darks correct counts, not {values}; set this to "counts", or leave them out',
            "preparation.values",
        )
    return None, None


def _columns(options: ScanOptions, stack: Stack) -> slice:
    """The chosen columns, less those that do not fill a last bin."""
    chosen, binning = (
        select(options.scan.columns, stack.shape[2], "scan.columns"),
        options.preparation.binning,
    )
    if len(chosen) < binning:
        raise InputError(f"{binning} is more than the {len(chosen)} detector columns", "preparation.binning")
    return slice(int(chosen[0]), int(chosen[0]) + len(chosen) // binning * binning)


def _odd_pixel_size(layout: Layout, unit: LengthUnit | None) -> list[Notice]:
    pitch = layout.pitch
    if 1 / thresholds.ODD_PIXEL_RATIO < layout.pixel_size / pitch < thresholds.ODD_PIXEL_RATIO:
        return []
    return [
        ODD_PIXEL_SIZE.saying(
            f"image.pixel_size is {layout.pixel_size:g}, but a detector pixel at the axis is "
            f"{pitch:g}{f' {unit}' if unit else ''}. Are both in the same unit?"
        )
    ]
