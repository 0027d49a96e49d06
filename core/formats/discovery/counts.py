"""Counts that a format stores shifted or inverted: signed MRC, and TIFF that is min-is-white.

Writers disagree on what both mean, so the stored array stays, the counts are a second array, and the
projections' values decide which of the two the scan is.
"""

from dataclasses import replace

import numpy as np

from core.formats.base.catalogue import OFFSET, WHITE, Catalogue
from core.formats.base.kinds import is_picture, middle_rows
from core.formats.base.lazy import LazyArray
from core.formats.contents import FoundScan
from core.formats.notices import VALUES_CONVERTED

SUFFIX, STORED = ":counts", ":stored"


def may_hide_counts(array: LazyArray) -> bool:
    return (OFFSET in array.attributes or WHITE in array.attributes) and is_picture(array.shape)


def add_counts(catalogue: Catalogue) -> None:
    for name, array in list(catalogue.arrays.items()):
        if may_hide_counts(array) and array.dtype.kind in "iu":
            catalogue.arrays[name + SUFFIX] = _counts(array)


def _counts(array: LazyArray) -> LazyArray:
    unsigned = np.dtype(f"u{array.dtype.itemsize}")
    sign, level = (
        (1, array.attributes[OFFSET]) if OFFSET in array.attributes else (-1, array.attributes[WHITE])
    )
    return replace(
        array,
        dtype=unsigned,
        fetch=lambda box: (int(level) + sign * array.read(*box).astype(np.int64)).astype(unsigned),
    )


def in_counts(catalogue: Catalogue, scan: FoundScan) -> list[FoundScan]:
    """The scan in the likelier form of its values, and then in the other."""
    name = scan.projections
    if name + SUFFIX not in catalogue.arrays:
        return [scan]
    parts = {role: f"{getattr(scan, role)}{SUFFIX}" for role in ("projections", "flats", "darks")}
    restored = scan.model_copy(
        update={role: part for role, part in parts.items() if part in catalogue.arrays}
    )
    array = catalogue.arrays[name]
    order = (
        [scan.axes.index(axis) for axis in ("angle", "row", "detector") if axis in scan.axes]
        if scan.axes
        else []
    )
    values = middle_rows(array.arranged(order) if len(order) == array.ndim else array)
    air, (low, high) = np.median(values[:, [0, -1]]), np.percentile(values, (2, 98))
    if OFFSET in array.attributes:
        offset = int(array.attributes[OFFSET])
        # Line integrals have air near 0, and a normalised series has its mean there.
        margin = 0.02 * (high - low)
        is_centred = min(abs(air), abs(values.mean()) * 4) < margin
        if low > -max(margin, offset / 128) or (is_centred and air < values.mean()):
            return [scan, restored]
        if is_centred and high - low < offset / 2:
            note = (
                f"{name} is signed, and is used as stored. If it holds counts less an offset of {offset}, "
                f"set scan.array to {name + SUFFIX!r}."
            )
            return [scan.noting(VALUES_CONVERTED.saying(note, "scan.array")), restored]
        note = f"{name} holds counts less an offset of {offset}, which is added back."
    else:
        flats = catalogue.arrays.get(scan.flats or "")
        if flats is not None and WHITE in flats.attributes:
            air = middle_rows(flats).mean()
        if air > values.mean():
            note = (
                f"{name} is marked min-is-white, but air has the highest values, so they are used as stored. "
                f"To invert them, set scan.array to {name + SUFFIX!r}."
            )
            return [scan.noting(VALUES_CONVERTED.saying(note, "scan.array")), restored]
        note = f"{name} is marked min-is-white, so its values are inverted."
    note += f" To use the stored values, set scan.array to {name + STORED!r}."
    catalogue.arrays[name + STORED] = array
    return [
        restored.noting(VALUES_CONVERTED.saying(note, "scan.array"), aliases=(*scan.aliases, name)),
        scan.model_copy(update={"projections": name + STORED, "aliases": ()}),
    ]
