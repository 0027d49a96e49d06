"""Finding the scan among a file's arrays, by a convention that the file follows or by telling names."""

import posixpath
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from core.formats.archive import PICTURES
from core.formats.catalogue import METRES, Catalogue, length_unit, positive
from core.formats.contents import Axis, FoundScan
from core.formats.lazy import LazyArray, in_memory, joined

MAX_ANGLES = 100_000


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({pattern})(?![a-z])", re.IGNORECASE)


# A numbered series called "ref" is flats. A single "ref" is more often a reference image.
_FLATS = _words(r"flats?(fields?)?|whites?(fields?)?|brights?(fields?)?|open_?beams?|ob|ff|i0|refs?(?=.*\*)")
_DARKS = _words(r"darks?(fields?|currents?)?|dc|df")
_PROJECTIONS = _words(r"sino(gram)?s?|proj(ection)?s?|tomo|radios?")
_ANGLES = _words(r"angles?|thetas?|tilts?|rot(ation)?|omega|phi|(raw)?tlt")
_CAMERA = re.compile(r"detector|imag|cam", re.IGNORECASE)
_MOST_CANDIDATES = 20
_AXES: dict[str, Axis] = {"theta": "angle", "y": "row", "x": "detector"}


def is_vector(array: LazyArray) -> bool:
    return array.ndim > 0 and array.size == max(array.shape) <= MAX_ANGLES


def is_picture(shape: tuple[int, ...]) -> bool:
    """Whether an array could be an image, a sinogram or a stack of them."""
    return sum(length > 1 for length in shape) in (2, 3)


def angle_arrays(catalogue: Catalogue) -> list[str]:
    """The vectors whose name, or whose being alone in the file, says that they are angles."""
    return [
        name
        for name, array in catalogue.arrays.items()
        if is_vector(array)
        and (len(catalogue.arrays) == 1 or _ANGLES.search(posixpath.basename(name)))
        and (array.size > 1 or len(catalogue.arrays) == 1)
    ]


def find_scan(catalogue: Catalogue) -> FoundScan | None:
    """The scan in a file, if there is just one. Arrays that it derives are added to the catalogue."""
    if catalogue.scan:
        return catalogue.scan
    for recognise in (_simulated, _nexus, _data_exchange, _helsinki, _by_name):
        if found := recognise(catalogue):
            is_missing = found.projections in catalogue.missing
            return (_beside(catalogue, found.projections) if is_missing else None) or found
    return None


def _beside(catalogue: Catalogue, unreadable: str) -> FoundScan | None:
    """A series of pictures in the same zip or folder as a file whose projections cannot be read."""
    if not (holder := re.match(r".*?\.(h5|hdf5?|he5|nx[s5]?)/", unreadable, re.IGNORECASE)):
        return None
    rest = Catalogue(
        {name: array for name, array in catalogue.arrays.items() if not name.startswith(holder[0])}
    )
    if not (found := _by_name(rest)) or not found.projections.endswith(PICTURES):
        return None
    catalogue.arrays |= rest.arrays
    catalogue.note(f"{unreadable} cannot be read, so {found.projections} is taken for the scan.")
    return found


def _ending(catalogue: Catalogue, suffix: str) -> list[str]:
    names = (*catalogue.arrays, *catalogue.missing)
    return [name for name in names if f"/{name}".endswith(f"/{suffix}")]


def _with_spacing(found: FoundScan, catalogue: Catalogue, names: Iterable[str]) -> FoundScan:
    """Add the first of these lengths that has a unit, in mm."""
    for name in names:
        if (length := catalogue.number(name)) and (unit := length_unit(stated_unit(catalogue.arrays[name]))):
            spacing = positive(length * METRES[unit] / METRES["mm"])
            return found.model_copy(update={"detector_spacing": spacing, "length_unit": "mm"})
    return found


def stated_unit(array: LazyArray) -> str:
    return array.attributes.get("units") or array.attributes.get("unit", "")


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


def _nexus(catalogue: Catalogue) -> FoundScan | None:
    """NXtomo and its relatives: one stack of frames, and an `image_key` that says what each frame is."""
    keys = [name for name in _ending(catalogue, "image_key") if name in catalogue.arrays]
    # Every instrument may have a key, not only the camera.
    keys.sort(key=lambda name: ("tomo" not in name, not _CAMERA.search(posixpath.dirname(name))))
    stacks = [name for name in _ending(catalogue, "data") if name in catalogue.arrays]
    unreadable = None
    for key_name in [name for name in keys if is_vector(catalogue.arrays[name])][:_MOST_CANDIDATES]:
        detector = posixpath.dirname(key_name)
        if (own := posixpath.join(detector, "data")) in catalogue.missing:
            unreadable = unreadable or FoundScan(convention="NeXus", projections=own)
            continue
        for name in _nearest_first(stacks, key_name):
            if catalogue.arrays[name].shape[:-2] == (catalogue.arrays[key_name].size,):
                found = _split_frames(catalogue, name, key_name)
                return found and _with_spacing(found, catalogue, [f"{detector}/x_pixel_size"])
    return unreadable


def _nearest_first(names: Iterable[str], other: str) -> list[str]:
    return sorted(names, key=lambda name: -len(posixpath.commonprefix([name, other]).split("/")))


def _split_frames(catalogue: Catalogue, frames: str, key_name: str) -> FoundScan | None:
    key = catalogue.arrays[key_name].read().ravel()
    views = key == 0
    # Some beamlines mark the alignment shots that follow a scan with -1 in a second key.
    control = catalogue.arrays.get(f"{key_name}_control")
    if control is not None and control.size == len(key):
        views &= control.read().ravel() == 0
    if not views.any():
        return None
    found = {"convention": "NeXus"}
    for role, chosen in (("projections", views), ("flats", key == 1), ("darks", key == 2)):
        if chosen.any():
            found[role] = name = f"{frames}:{role}"
            catalogue.arrays[name] = catalogue.arrays[frames].take(np.flatnonzero(chosen), name)
    candidates = [name for name in angle_arrays(catalogue) if catalogue.arrays[name].size == len(key)]
    candidates = sorted(_nearest_first(candidates, frames), key=lambda name: "rotation_angle" not in name)
    for source in candidates[:_MOST_CANDIDATES]:
        values = catalogue.arrays[source].read().ravel()[views]
        if len(np.unique(values)) > 1:  # other motors are logged too, standing still
            found["angles"] = name = f"{source}:projections"
            catalogue.arrays[name] = replace(
                in_memory(name, values), attributes=catalogue.arrays[source].attributes
            )
            break
    return FoundScan.model_validate(found)


def _data_exchange(catalogue: Catalogue) -> FoundScan | None:
    if len(names := _ending(catalogue, "exchange/data")) != 1:
        return None
    data, root = names[0], names[0].removesuffix("exchange/data")

    def member(key: str) -> str | None:
        name = f"{root}exchange/{key}"
        return name if name in catalogue.arrays or name in catalogue.missing else None

    order = catalogue.arrays[data].attributes.get("axes", "").split(":") if data in catalogue.arrays else []
    is_stated = sorted(order) == sorted(_AXES) and catalogue.arrays[data].ndim == 3
    found = FoundScan(
        convention="Data Exchange",
        projections=data,
        axes=tuple(_AXES[axis] for axis in order) if is_stated else None,
        flats=member("data_white"),
        darks=member("data_dark"),
        angles=member("theta"),
    )
    sizes = ("detector/actual_pixel_size_x", "detector/x_actual_pixel_size", "objective/resolution")
    return _with_spacing(found, catalogue, (f"{root}measurement/instrument/{size}" for size in sizes))


def _helsinki(catalogue: Catalogue) -> FoundScan | None:
    """The structs of the Finnish Inverse Problems Society's open data and its HelTomo toolbox."""
    if len(names := _ending(catalogue, "parameters/distanceSourceOrigin")) != 1:
        return None
    parameters = posixpath.dirname(names[0])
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
        source_origin=catalogue.number(names[0]),
        source_detector=catalogue.number(f"{parameters}/distanceSourceDetector"),
        length_unit=length_unit(catalogue.texts.get(f"{parameters}/distanceUnit")),
    )


def _by_name(catalogue: Catalogue) -> FoundScan | None:
    """One array of projections, beside others that are called flats, darks or angles."""
    names = [name for name, array in catalogue.arrays.items() if array.ndim and array.size > 1]
    # A folder that holds everything, such as "dark_matter/", says nothing about its members.
    shared = len(posixpath.commonprefix(names).rpartition("/")[0])
    angles = angle_arrays(catalogue)
    darks = [name for name in names if _DARKS.search(name[shared:]) and name not in angles]
    flats = [name for name in names if _FLATS.search(name[shared:]) and name not in (*angles, *darks)]
    others = {*flats, *darks}
    rest = [name for name in names if name not in others and is_picture(catalogue.arrays[name].shape)]
    named = [name for name in rest if _PROJECTIONS.search(name[shared:])]
    stacks = [name for name in rest if catalogue.arrays[name].ndim == 3 and "*" in name]
    chosen = next((group[0] for group in (rest, named, stacks) if len(group) == 1), None)
    if chosen is None or not (angles or flats or darks):
        return None
    shape = catalogue.arrays[chosen].shape
    fitting = [name for name in angles if catalogue.arrays[name].size in shape]
    return FoundScan(
        convention="names",
        projections=chosen,
        flats=_gathered(catalogue, flats, "flats"),
        darks=_gathered(catalogue, darks, "darks"),
        angles=next((group[0] for group in (angles, fitting) if len(group) == 1), None),
    )


def _gathered(catalogue: Catalogue, names: list[str], role: str) -> str | None:
    """One name for all these frames, such as the flats from before and after a scan."""
    arrays = [catalogue.arrays[name] for name in names]
    if len(names) > 1 and all(a.ndim in (2, 3) and a.shape[-2:] == arrays[0].shape[-2:] for a in arrays):
        name = f":{role}"
        catalogue.arrays[name] = joined(name, [array.as_stack() for array in arrays])
        return name
    return names[0] if len(names) == 1 else None
