"""The flats and darks that lie beside a scanner's projections, and whether they are still to be applied."""

import posixpath

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.formats.base.catalogue import Catalogue
from core.formats.base.lazy import LazyArray, joined
from core.formats.notices import FILES_INCOMPLETE
from core.formats.vendors import thresholds
from core.formats.vendors.series import DARKS, FLATS, ReadPlainly, Series, has_word, open_series
from core.formats.vendors.stated import Stated

_MOST_SERIES = 20
_ROWS = 64


def find_shading(
    catalogue: Catalogue,
    series: list[Series],
    stated: Stated,
    stack: LazyArray,
    read: ReadPlainly,
    label: str,
) -> tuple[str | None, str | None]:
    """The names of the flats and the darks, which are added to the catalogue."""
    home = posixpath.dirname(stated.sheet.name)
    near = [each for each in series if each.start.startswith(f"{home}/".lstrip("/"))]
    frames: dict[str, list[LazyArray]] = {"flats": [], "darks": []}
    names = {each: each.seen_from(home, stated.prefixes) for each in near}
    for each in [each for each in near if has_word(names[each], f"{FLATS}|{DARKS}")][:_MOST_SERIES]:
        role = "darks" if has_word(names[each], DARKS) else "flats"
        try:
            _, own = open_series(each, stated, read)
        except InputError as error:
            fault = error.message
        else:
            fault = f"{own.name} is not of the projections' size"
            if own.shape[1:] == stack.shape[1:]:
                frames[role].append(own)
                continue
        if not stated.is_shaded:
            stated.sheet.note(
                FILES_INCOMPLETE,
                f"{fault}, so it was not used; give scan.flats and scan.darks.",
                f"scan.{role}",
            )
    flats, darks = (joined(f"{label}:{role}", own) if own else None for role, own in frames.items())
    if stated.is_shaded and not (flats and _evens_out(stack, flats, darks)):
        if unused := [own.name for each in frames.values() for own in each]:
            catalogue.hints.append(
                f"The scanner has corrected the projections already, so {', '.join(unused[:5])} went unused. "
                "To apply them all the same, name them as scan.flats and scan.darks."
            )
        return None, None
    catalogue.arrays |= {each.name: each for each in (flats, darks) if each}
    return flats.name if flats else None, darks.name if darks else None


def _evens_out(stack: LazyArray, flats: LazyArray, darks: LazyArray | None) -> bool:
    """Whether the flat smooths a projection. One that was applied already would print its pattern again."""
    first = max(0, (stack.shape[1] - _ROWS) // 2)

    def band(frames: LazyArray, count: int) -> Array:
        return np.asarray(frames.read(slice(0, count), slice(first, first + _ROWS)).mean(axis=0, dtype=float))

    def roughness(image: Array) -> float:
        return float(sum(np.abs(np.diff(image, axis=axis)).sum() for axis in (0, 1)))

    dark = band(darks, 4) if darks else 0
    view, flat = (np.log(np.fmax(each - dark, 1)) for each in (band(stack, 1), band(flats, 4)))
    return roughness(view - flat) < thresholds.FLAT_SMOOTHS * roughness(view)
