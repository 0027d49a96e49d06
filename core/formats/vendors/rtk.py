"""The Reconstruction Toolkit: its geometry in XML, beside projections whose header gives their pixels."""

import math
from dataclasses import replace

import numpy as np

from core.arrays import Array
from core.formats.base.lazy import LazyArray
from core.formats.base.parts import Part
from core.formats.notices import METADATA_MISSING
from core.formats.vendors.metaimage import placement
from core.formats.vendors.orbit import Poses, on_orbit
from core.formats.vendors.sheet import Sheet
from core.formats.vendors.stated import Stated, Vendor
from core.formats.vendors.text import local_name, to_number, xml_root

_KEYS = (
    *("GantryAngle", "OutOfPlaneAngle", "InPlaneAngle"),
    *("SourceToIsocenterDistance", "SourceToDetectorDistance", "RadiusCylindricalDetector"),
    *("SourceOffsetX", "SourceOffsetY", "ProjectionOffsetX", "ProjectionOffsetY"),
)
_FAR = 1e4  # mm. Parallel rays are posed as from a source here, whose distance is then dropped.


def _read(part: Part) -> Stated:
    sheet, values = Sheet(part.name), _values(part)
    stated = Stated(sheet, is_shaded=False, unconfirmed=("direction",))
    faults = [f"{key} in {part.name} is not a number" for key in _KEYS if np.isnan(values[key]).any()]
    if not np.any(values["GantryAngle"]):
        faults.append(f"{part.name} has no Projection with a GantryAngle")
    if values["SourceToDetectorDistance"].any() and not (values["SourceToIsocenterDistance"] > 0).all():
        faults.append(f"{part.name} has no SourceToIsocenterDistance above 0")
    if faults:
        sheet.fail("angles", faults[0])
        return stated
    if values["RadiusCylindricalDetector"].any():
        stated = replace(stated, refusal="a scan on a curved detector (RadiusCylindricalDetector)")
    return replace(
        stated, angles=values["GantryAngle"], refine=lambda images, _: _placed(stated, values, images)
    )


def _values(part: Part) -> dict[str, Array]:
    """Each key by view. A key stands in a view's own element, or once for all, or nowhere if it is 0."""
    shared: dict[str, str] = {}
    views = []
    for element in xml_root(part):
        if (tag := local_name(element.tag).lower()) == "projection":
            views.append({local_name(each.tag).lower(): "".join(each.itertext()) for each in element})
        else:
            shared[tag] = "".join(element.itertext())

    def by_view(key: str) -> Array:
        otherwise = to_number(shared.get(key, "0"))
        return np.array([to_number(view[key]) if key in view else otherwise for view in views])

    return {key: by_view(key.lower()) for key in _KEYS}


def _placed(stated: Stated, values: dict[str, Array], images: LazyArray) -> Stated:
    _, rows, columns = images.shape
    corner, across, down = placement(images) or (np.zeros(2), *np.eye(2))
    # Images that were saved with no origin would put the axis in their corner.
    middle = corner + across * (columns - 1) / 2 + down * (rows - 1) / 2
    offsets = np.stack([values["ProjectionOffsetX"], values["ProjectionOffsetY"]], axis=1)
    if not corner.any() and np.abs(offsets[0] + middle).sum() > np.abs(offsets[0]).sum():
        middle, stated = np.zeros(2), replace(stated, unconfirmed=("direction", "centre"))
    is_parallel = not values["SourceToDetectorDistance"].any()
    origin, detector = values["SourceToIsocenterDistance"], values["SourceToDetectorDistance"]
    aside = np.stack([values["SourceOffsetX"], values["SourceOffsetY"]], axis=1)
    if is_parallel:
        origin, detector, aside = np.full_like(origin, _FAR), np.full_like(origin, _FAR), 0 * aside
    turn = _turn(1, values["GantryAngle"]) @ _turn(0, values["OutOfPlaneAngle"])
    turn = turn @ _turn(2, values["InPlaneAngle"])

    def posed(in_plane: Array, depth: Array | float) -> Array:
        point = np.empty((len(turn), 3))
        point[:, :2], point[:, 2] = in_plane, depth
        return np.asarray(np.einsum("vij,vj->vi", turn, point))

    poses = Poses(
        posed(aside, origin), posed(middle + offsets, origin - detector), posed(across, 0), posed(down, 0)
    )
    stated = on_orbit(replace(stated, shape=(rows, columns), is_parallel=is_parallel), poses)
    if placement(images):
        return stated
    stated.sheet.problems["detector_spacing"] = METADATA_MISSING.saying(
        f"{stated.sheet.name} leaves the pixels to the projections' header, and {images.name} has none; "
        "send them as .mha or .mhd, or give geometry.detector_spacing.",
        "geometry.detector_spacing",
    )
    stated = replace(stated, pitch=math.nan, row_pitch=math.nan, shifts=None)
    return replace(stated, centre_offset=math.nan, row_offset=math.nan, unconfirmed=("direction", "centre"))


def _turn(axis: int, degrees: Array) -> Array:
    """Right-handed turns about x, y or z, as (view, 3, 3)."""
    first, second = (axis + 1) % 3, (axis + 2) % 3
    turn = np.tile(np.eye(3), (len(degrees), 1, 1))
    turn[:, first, first] = turn[:, second, second] = np.cos(np.deg2rad(degrees))
    turn[:, second, first] = np.sin(np.deg2rad(degrees))
    turn[:, first, second] = -turn[:, second, first]
    return turn


RTK = Vendor("RTK", (".xml",), r"<(\w+:)?RTKThreeDCircularGeometry\b", _read)
