"""Finding the scans among a file's arrays, by a convention that the file follows or by telling names."""

import posixpath
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from core.formats.base.catalogue import PICTURES, Catalogue, length_unit
from core.formats.base.kinds import distinct, ending, first_length, is_picture, is_vector, stated_axes
from core.formats.base.lazy import in_memory
from core.formats.contents import FoundScan
from core.formats.discovery.counts import add_counts, in_counts, may_hide_counts
from core.formats.discovery.names import by_name, corrects, with_named_frames
from core.formats.discovery.nexus import nexus_scans
from core.formats.discovery.pieces import join_scans
from core.formats.notices import FILES_INCOMPLETE

SIBLING = "beside another scan"
_MOST_SIBLINGS = 20
_EXCHANGE = re.compile(r"(.*/)?(exchange_?[0-9]*)/data")


def find_scans(catalogue: Catalogue) -> tuple[FoundScan | None, list[FoundScan]]:
    """The scan that a request gets unless it names an array, and those that it gets by naming one.

    Arrays that they derive are added to the catalogue.
    """
    stored = list(catalogue.arrays)
    if scans := _by_convention(catalogue):
        scans = _completed(catalogue, scans, stored)
        main: FoundScan | None = scans[0]
        if scans[0].projections in catalogue.missing and (beside := _beside(catalogue, scans[0].projections)):
            main, scans = beside, [beside, *scans]
        others = scans[1:]
    else:
        main, *found = by_name(catalogue)
        others = [scan for scan in found if scan]
    pictures = [name for name in stored if is_picture(catalogue.arrays[name].shape)]
    add_counts(catalogue)
    forms = [form for scan in others for form in in_counts(catalogue, scan)]
    if main is None and len(pictures) == 1 and may_hide_counts(catalogue.arrays[pictures[0]]):
        plain = FoundScan(convention="names", projections=pictures[0])
        main, *forms = in_counts(catalogue, plain)
        return (None if main == plain else main), forms
    if main:
        main, *second = in_counts(catalogue, main)
        forms += second
    return main, forms


def _by_convention(catalogue: Catalogue) -> list[FoundScan]:
    if catalogue.scan:
        return [catalogue.scan, *catalogue.other_scans]
    if simulated := _simulated(catalogue):
        return [simulated]
    return nexus_scans(catalogue) + _data_exchange(catalogue) or _helsinki(catalogue)


def _completed(catalogue: Catalogue, scans: list[FoundScan], stored: list[str]) -> list[FoundScan]:
    """A convention's scans with their other names, and then the scans that the remaining pictures make."""
    arrays = catalogue.arrays
    pictures = [name for name in stored if is_picture(arrays[name].shape)]
    by_origin: defaultdict[object, list[str]] = defaultdict(list)
    for name in pictures:
        for origin in arrays[name].origins:
            by_origin[origin].append(name)
    named, seen = [], set()
    for scan in scans:
        frames = arrays.get(scan.projections, arrays.get(scan.projections.removesuffix(":projections")))
        if frames is None:
            named.append(scan)
        elif frames.origins not in seen:  # one file may follow two conventions
            seen.add(frames.origins)
            parts = (scan.projections, scan.flats, scan.darks)
            related = {name for origin in frames.origins for name in by_origin.get(origin, ())}
            aliases = [
                name
                for name in related
                if name not in parts
                and arrays[name].origins <= frames.origins
                and arrays[name].size >= frames.size
            ]
            named.append(scan.model_copy(update={"aliases": tuple(sorted(aliases))}))
    if whole := join_scans(catalogue, named):
        named.insert(0, whole.model_copy(update={"aliases": ()}))
    parts_in_use = (
        name for scan in named for name in (scan.projections, scan.flats, scan.darks, *scan.aliases)
    )
    used = frozenset().union(*(arrays[name].origins for name in parts_in_use if name in arrays))
    unused = distinct(catalogue, [name for name in pictures if not arrays[name].origins & used])
    first = named[0]
    if first.projections not in arrays:
        return named
    if len(named) == 1 and unused and not catalogue.scan:
        named[0] = first = with_named_frames(catalogue, first, unused)
        used = frozenset().union(
            *(arrays[name].origins for name in (first.flats, first.darks) if name in arrays)
        )
        unused = [name for name in unused if not arrays[name].origins & used]
    return [*named, *filter(None, (_sibling(catalogue, named, name) for name in unused[:_MOST_SIBLINGS]))]


def _sibling(catalogue: Catalogue, scans: list[FoundScan], name: str) -> FoundScan | None:
    """Another array from the same detector, with as much of the nearest scan as applies to it."""
    arrays, array = catalogue.arrays, catalogue.arrays[name]
    scan = max(
        (scan for scan in scans if scan.projections in arrays),
        key=lambda scan: len(posixpath.commonprefix([scan.projections, name])),
    )
    own, axis = arrays[scan.projections], scan.axes.index("angle") if scan.axes else 0
    if array.ndim != own.ndim or np.delete(array.shape, axis).tolist() != np.delete(own.shape, axis).tolist():
        return None
    dropped = [role for role in ("flats", "darks") if getattr(scan, role) not in arrays]
    if (array.dtype.kind == "f" and own.dtype.kind != "f") or (
        scan.flats in arrays and not corrects(arrays[scan.flats], array)
    ):
        dropped += ["values", "white_level"]
        if scan.flats not in arrays or not corrects(arrays[scan.flats], array):
            dropped += ["flats", "darks"]
    if array.shape != own.shape:
        dropped += ["angles", "column_shifts", "row_shifts"]
    return scan.model_copy(
        update=dict.fromkeys(dropped)
        | {"convention": SIBLING, "projections": name, "aliases": (), "notices": []}
    )


def _beside(catalogue: Catalogue, unreadable: str) -> FoundScan | None:
    """A series of pictures in the same zip or folder as a file whose projections cannot be read."""
    if not (holder := re.match(r".*?\.(h5|hdf5?|he5|nx[s5]?)/", unreadable, re.IGNORECASE)):
        return None
    rest = Catalogue(
        {name: array for name, array in catalogue.arrays.items() if not name.startswith(holder[0])}
    )
    if not (found := by_name(rest)[0]) or not found.projections.endswith(PICTURES):
        return None
    catalogue.arrays |= rest.arrays
    catalogue.note(
        FILES_INCOMPLETE, f"{unreadable} cannot be read, so {found.projections} is taken for the scan."
    )
    return found


def _simulated(catalogue: Catalogue) -> FoundScan | None:
    """A sinogram, or a stack (view, row, ray), that Tomolex simulated, whose report holds its geometry."""
    report = catalogue.report or {}
    if len(catalogue.arrays) != 1 or "rays" not in report or "method" in report:
        return None
    from core.projection import Geometry, ImageGrid  # brings Numba, which other uploads need not wait for

    try:
        geometry, image = (
            Geometry.model_validate(report.get("geometry")),
            ImageGrid.model_validate(report.get("image")),
        )
    except ValidationError:
        return None
    ((name, sinogram),) = catalogue.arrays.items()
    angles = geometry.angles
    if not angles or not angles.values:
        return None
    views, rows, rays = len(angles.values), report.get("rows", 1), report["rays"]
    if sinogram.shape != (views, rows, rays) and (rows != 1 or sinogram.shape != (views, rays)):
        return None  # it has been cropped since
    catalogue.arrays[":angles"] = replace(
        in_memory(":angles", np.array(angles.values)), attributes={"units": angles.unit}
    )
    in_pixels = geometry.detector_spacing == image.pixel_size == 1
    return FoundScan(
        convention="Tomolex",
        projections=name,
        angles=":angles",
        beam=geometry.beam,
        detector_spacing=None if in_pixels else geometry.detector_spacing,
        row_spacing=None if geometry.row_spacing == geometry.detector_spacing else geometry.row_spacing,
        centre=None if geometry.centre == "auto" else geometry.centre,
        centre_row=geometry.centre_row,
        tilt=None if geometry.tilt == "auto" else geometry.tilt,
        source_origin=geometry.source_origin,
        source_detector=geometry.source_detector,
        image_shape=image.shape,
        image_slices=image.slices,
        pixel_size=None if in_pixels else image.pixel_size,
    )


def _data_exchange(catalogue: Catalogue) -> list[FoundScan]:
    matches = (_EXCHANGE.fullmatch(name) for name in (*catalogue.arrays, *catalogue.missing))
    return [_exchange_group(catalogue, match[1] or "", match[2]) for match in matches if match]


def _exchange_group(catalogue: Catalogue, root: str, group: str) -> FoundScan:
    def member(key: str) -> str | None:
        name = f"{root}{group}/{key}"
        return name if name in catalogue.arrays or name in catalogue.missing else None

    def shifts(key: str) -> str | None:
        array = catalogue.arrays.get(name := f"{root}{group}/{key}")
        return name if array is not None and is_vector(array) and array.read().any() else None

    data = f"{root}{group}/data"
    sizes = ("detector/actual_pixel_size_x", "detector/x_actual_pixel_size", "objective/resolution")
    spacing = first_length(catalogue, *(f"{root}measurement/instrument/{size}" for size in sizes))
    return FoundScan(
        convention="Data Exchange",
        projections=data,
        axes=stated_axes(catalogue.arrays[data]) if data in catalogue.arrays else None,
        flats=member("data_white"),
        darks=member("data_dark"),
        angles=member("theta"),
        column_shifts=shifts("data_shift_x"),
        row_shifts=shifts("data_shift_y"),
        detector_spacing=spacing,
        length_unit="mm" if spacing else None,
    )


def _helsinki(catalogue: Catalogue) -> list[FoundScan]:
    """The structs of the Finnish Inverse Problems Society's open data and its HelTomo toolbox."""
    groups = map(posixpath.dirname, ending(catalogue, "parameters/distanceSourceOrigin"))
    return [scan for parameters in groups if (scan := _helsinki_struct(catalogue, parameters))]


def _helsinki_struct(catalogue: Catalogue, parameters: str) -> FoundScan | None:
    sinogram, angles = posixpath.join(posixpath.dirname(parameters), "sinogram"), f"{parameters}/angles"
    if sinogram not in catalogue.arrays or angles not in catalogue.arrays:
        return None
    catalogue.arrays[angles] = replace(catalogue.arrays[angles], attributes={"units": "deg"})
    return FoundScan(
        convention="HelTomo",
        projections=sinogram,
        axes=("detector", "angle", "row") if catalogue.arrays[sinogram].ndim == 3 else None,
        angles=angles,
        # `pixelSize` is the detector's own, from before the data were binned.
        detector_spacing=catalogue.number(f"{parameters}/pixelSizePost")
        or catalogue.number(f"{parameters}/pixelSize"),
        source_origin=catalogue.number(f"{parameters}/distanceSourceOrigin"),
        source_detector=catalogue.number(f"{parameters}/distanceSourceDetector"),
        length_unit=length_unit(catalogue.texts.get(f"{parameters}/distanceUnit")),
    )
