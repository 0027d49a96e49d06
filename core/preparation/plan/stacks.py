"""Finding the projections, flats and darks that a request means, from descriptions of its files."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from core.errors import InputError
from core.formats.base.lazy import axes_to_keep
from core.formats.contents import Axis, Contents, FoundScan
from core.formats.discovery.counts import SUFFIX
from core.formats.sources import RawLayout, choose_array, spellings
from core.preparation.options import FrameSource, ScanSource

_USUAL_AXES: dict[int, tuple[Axis, ...]] = {2: ("angle", "detector"), 3: ("angle", "row", "detector")}


@dataclass(frozen=True)
class Stack:
    """An array in an upload, and how it becomes (row, frame, detector)."""

    file: str
    name: str
    raw: RawLayout | None
    stored_shape: tuple[int, ...]
    axes: tuple[Axis, ...]
    order: tuple[int | None, ...]  # the stored axis of each of the three; None where it has none

    @property
    def shape(self) -> tuple[int, int, int]:
        rows, frames, columns = (1 if axis is None else self.stored_shape[axis] for axis in self.order)
        return rows, frames, columns


def _stack(
    file: str, name: str, raw: RawLayout | None, shape: tuple[int, ...], axes: tuple[Axis, ...]
) -> Stack | None:
    """None if the array has other axes than these, apart from any of length 1."""
    if len(kept := axes_to_keep(shape, len(axes))) != len(axes):
        return None
    stored = dict(zip(axes, kept, strict=True))
    return Stack(file, name, raw, shape, axes, (stored.get("row"), stored.get("angle"), stored["detector"]))


def chosen_scan(name: str | None, contents: Contents) -> FoundScan | None:
    """Find the scan that `scan.array` names: by its projections, a link to them, or their group."""
    if name is None:
        return contents.scan
    scans = [scan for scan in (contents.scan, *contents.other_scans) if scan]
    for spelling in spellings(name):
        names = (spelling, spelling.removesuffix(":projections"))
        for fitting in (
            [scan for scan in scans if spelling == scan.projections],
            [scan for scan in scans if set(names) & set(scan.aliases)],
            [scan for scan in scans if scan.projections.startswith(f"{spelling}/")],
        ):
            if len(fitting) == 1 or (fitting and fitting[0].convention != "names"):
                return fitting[0]
    return None


def find_projections(source: ScanSource, contents: Contents) -> tuple[Stack, FoundScan | None]:
    """The projections, and what their file says about them."""
    found = chosen_scan(source.array, contents)
    name = found.projections if found else source.array
    info = choose_array(contents, name, source.raw, prefix="scan.")
    if info.non_finite == math.prod(info.shape):
        raise InputError(f"every value of {info.name} is NaN or infinite; check how it was made", "scan")
    usual = _USUAL_AXES.get(min(len(info.shape), 3))
    if info.shape[2:] == (1,):  # a sinogram with one channel, not a detector of one pixel
        usual = _USUAL_AXES[2]
    axes = source.axes or (found.axes if found else None) or usual
    if axes is None or (stack := _stack(source.file, info.name, source.raw, info.shape, axes)) is None:
        if source.axes:
            raise InputError(
                f"names {len(source.axes)} axes, but {info.name} has shape {info.shape}", "scan.axes"
            )
        raise InputError(
            f"{info.name} has shape {info.shape}; send a sinogram (angle, detector) "
            "or a stack (angle, row, detector)",
            "scan.array",
        )
    return stack, found


def find_frames(
    role: Literal["flats", "darks"],
    source: ScanSource,
    projections: Stack,
    found: FoundScan | None,
    contents: Mapping[str, Contents],
) -> Stack | None:
    """The flats or the darks: those that the request names, or else those beside the projections."""
    given: FrameSource | Literal[False] | None = getattr(source, role)
    beside: str | None = getattr(found, role, None)
    if given is False or (given is None and beside is None):
        return None
    given = given or FrameSource()
    file = given.file or source.file
    own = contents[file].scan
    name = given.array or (beside if file == source.file else getattr(own, role, None))
    info = choose_array(contents[file], name, given.raw, prefix=f"scan.{role}.", suits=lambda shape: True)
    if projections.name.endswith(SUFFIX):  # they are stored in the same way
        info = next((each for each in contents[file].arrays if each.name == info.name + SUFFIX), info)
    if (file, info.name) == (projections.file, projections.name):
        raise InputError("these are the projections themselves; name another file or array", f"scan.{role}")
    rows, _, columns = projections.shape
    one_frame = tuple(axis for axis in projections.axes if axis != "angle")
    for axes in (projections.axes, one_frame, _USUAL_AXES[3], _USUAL_AXES[2], ("detector",)):
        stack = _stack(file, info.name, given.raw, info.shape, axes)
        if stack and (stack.shape[0], stack.shape[2]) == (rows, columns):
            return stack
    raise InputError(
        f"{info.name} has shape {info.shape}, but the projections, of shape {projections.stored_shape}, have "
        f"{rows} rows of {columns} pixels; send frames of that size, or set this to false",
        f"scan.{role}",
    )
