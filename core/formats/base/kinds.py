"""What an array could be, by its shape and its name, and the looks at its values that conventions share."""

import json
import posixpath
import re

import numpy as np

from core.arrays import Array
from core.formats.base.catalogue import METRES, Catalogue, length_unit, positive
from core.formats.base.lazy import LazyArray, joined
from core.formats.contents import Axis

MAX_ANGLES = 100_000
TITLE = "title_of_angles"  # the attribute of a list that its text calls angles
_AXES: dict[str, Axis] = {"theta": "angle", "y": "row", "x": "detector"}
_GLIMPSED_ROWS = 64
_GLIMPSED_COLUMNS = 4096


class Words:
    """Whole words to look for in names, which may be joined as in `preFlat`."""

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(rf"(?<![a-z])({pattern})(?![a-z])", re.IGNORECASE)

    def __call__(self, name: str) -> bool:
        return any(map(self._pattern.search, (name, re.sub("(?<=[a-z]{2})(?=[A-Z])", "_", name))))


names_angles = Words(r"angles?|thetas?|tilts?|rot(ation)?|omega|phi|(raw)?tlt")
names_preview = Words(r"previews?|thumb(nail)?s?|snapshots?|screenshots?|logo")


def is_vector(array: LazyArray) -> bool:
    """Whether the array is a list of numbers, as angles are."""
    return array.ndim > 0 and array.size == max(array.shape) <= MAX_ANGLES


def is_picture(shape: tuple[int, ...]) -> bool:
    """Whether an array could be an image, a sinogram or a stack of them."""
    return sum(length > 1 for length in shape) in (2, 3)


def is_rival(shape: tuple[int, ...], scan: tuple[int, ...]) -> bool:
    """Whether an array is another scan like the one of this shape, and too long to be its flats."""
    return len(shape) == len(scan) and shape[1:] == scan[1:] and 2 * shape[0] > scan[0]


def likely_entries(angles: Array, views: int) -> str:
    """Those of too long a list that belong to the views, as a request would give them."""
    # Beamlines log an angle for flats and darks too, while the stage stands at either end.
    start = min(int(np.argmax(angles != angles[0])) - 1, len(angles) - views)
    return json.dumps({"start": max(start, 0), "stop": max(start, 0) + views})


def angle_arrays(catalogue: Catalogue) -> list[str]:
    """The vectors that are angles by being alone in the file, by their names, or else by their titles."""
    vectors = {name: array for name, array in catalogue.arrays.items() if is_vector(array)}
    if len(catalogue.arrays) == 1:
        return list(vectors)
    lists = [name for name, array in vectors.items() if array.size > 1]
    named = [name for name in lists if names_angles(posixpath.basename(name))]
    return named or [name for name in lists if TITLE in vectors[name].attributes]


def ending(catalogue: Catalogue, suffix: str) -> list[str]:
    """List the arrays whose names end in `suffix`."""
    names = (*catalogue.arrays, *catalogue.missing)
    return [name for name in names if f"/{name}".endswith(f"/{suffix}")]


def stated_unit(array: LazyArray) -> str:
    """Give the unit in the array's attributes, as the file spells it."""
    return array.attributes.get("units") or array.attributes.get("unit", "")


def stated_axes(array: LazyArray) -> tuple[Axis, ...] | None:
    """Read the order of the axes from an attribute such as "y:theta:x"."""
    order = array.attributes.get("axes", "").split(":")
    is_stated = sorted(order) in (["theta", "x", "y"], ["theta", "x"]) and len(order) == array.ndim
    return tuple(_AXES[axis] for axis in order) if is_stated else None


def millimetres(catalogue: Catalogue, name: str) -> Array | None:
    """Read the lengths in the array of this name in mm, if it is a number or a list that has a unit."""
    array = catalogue.arrays.get(name)
    if array is None or array.size > MAX_ANGLES or not (unit := length_unit(stated_unit(array))):
        return None
    with np.errstate(over="ignore"):
        values = array.read().ravel().astype(float) * METRES[unit] / METRES["mm"]
    return values if (np.abs(values) <= 1e12).all() else None


def first_length(catalogue: Catalogue, *names: str) -> float | None:
    """The size, in mm, of the first of these lengths that has one."""
    lengths = (millimetres(catalogue, name) for name in names)
    return next(filter(None, (positive(abs(np.median(each))) for each in lengths if each is not None)), None)


def middle_rows(array: LazyArray, frame: int | None = None) -> Array:
    """Read the middle rows of a frame, by default the middle one, as finite floats of shape (row, column)."""
    stack = array.squeezed(3).as_stack()
    frame = stack.shape[0] // 2 if frame is None else frame
    row = max(0, (stack.shape[1] - _GLIMPSED_ROWS) // 2)
    values = stack.read(slice(frame, frame + 1), slice(row, row + _GLIMPSED_ROWS), slice(_GLIMPSED_COLUMNS))
    return np.asarray(np.nan_to_num(values[0].astype(float)).clip(-1e30, 1e30))


def frame_count(array: LazyArray) -> int:
    """Count the pictures in a stack, or in a lone picture."""
    return array.size // max(1, int(np.prod(array.shape[-2:])))


def distinct(catalogue: Catalogue, names: list[str]) -> list[str]:
    """Drop the names that are links to an earlier one."""
    first: dict[object, str] = {}
    for name in names:
        first.setdefault((catalogue.arrays[name].origins, catalogue.arrays[name].shape), name)
    return list(first.values())


def gathered(catalogue: Catalogue, names: list[str], name: str) -> str | None:
    """Give one name to all these frames, such as the flats from before and after a scan."""
    names = distinct(catalogue, names)
    arrays = [catalogue.arrays[each] for each in names]
    if len(names) > 1 and all(a.ndim in (2, 3) and a.shape[-2:] == arrays[0].shape[-2:] for a in arrays):
        catalogue.arrays[name] = joined(name, [array.as_stack() for array in arrays])
        return name
    return names[0] if len(names) == 1 else None
