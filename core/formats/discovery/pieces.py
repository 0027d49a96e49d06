"""Scans that are split over several files or data sets, whose names differ only in their numbers."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from core.formats.base.catalogue import Catalogue
from core.formats.base.kinds import frame_count, gathered, is_vector, middle_rows, stated_unit
from core.formats.base.lazy import LazyArray, in_memory, joined
from core.formats.base.series import in_order, natural_key
from core.formats.contents import FoundScan
from core.formats.discovery import thresholds
from core.formats.notices import ARRAYS_GUESSED
from core.notices import Notice

# A number, unless it is part of an extension such as .h5.
_NUMBER = re.compile(
    r"(?:(?<![^_/ ])[-+])?(?<!\.h)(?<!\.hdf)(?<!\.he)(?<!\.nx)(?<![0-9])[0-9]+(?:\.[0-9]+)?|\*"
)
# What cameras append to the name of every file but the first: `_1`, ` (2)`, `@0001`, `_X2`, `-file002`.
_COUNTER = re.compile(r"([ _.@-]{1,3}(x|file|part)?)?\(?\*\)?(?=[^*]*$)", re.IGNORECASE)
_LETTER = re.compile(r"(?<=[_ -])[a-h](?=\.(tiff?|mrc|h5)(/|$))", re.IGNORECASE)  # in place of a number
_UNNAMED = re.compile(r"(^|/)arr_[0-9]+$")  # as numpy.savez calls unrelated arrays
_JUNCTIONS = 4
_MOST_JOINS = 20


def shared_name(name: str) -> str:
    """Give what the name has in common with the other pieces of its scan."""
    return _NUMBER.sub("*", name)


def _label(name: str) -> str:
    """An array's whole path as the name of a file, for the rules of a series."""
    return f"{name.replace('/', '_')}.x"


def _by_shared_name(names: list[str]) -> dict[str, list[str]]:
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for name in sorted(names, key=natural_key):
        groups[_LETTER.sub("*", shared_name(name))].append(name)
    for pattern, members in groups.items():
        if len(members) > 1 and len(by_label := {_label(name): name for name in members}) == len(members):
            groups[pattern] = [by_label[label] for label in in_order(list(by_label))]
    for pattern in list(groups):
        head = _COUNTER.sub("", pattern, count=1)
        if (
            head != pattern
            and pattern in groups
            and len(groups.get(head, ())) == 1
            and "*" not in groups[head][0]
        ):
            groups[_COUNTER.sub("*", pattern, count=1)] = groups.pop(head) + groups.pop(pattern)
    return groups


def join_pictures(catalogue: Catalogue, names: list[str], listed: set[int]) -> dict[str, list[str]]:
    """The pieces of each stack among `names` that is evidently one. `listed` are lengths of lists of angles.

    Pieces that merely fit together are joined too, so that a request can name them.
    """
    evident = {}
    groups = [group for group in _by_shared_name(names).items() if len(group[1]) > 1]
    for pattern, members in groups[:_MOST_JOINS]:
        pieces = [catalogue.arrays[name].squeezed(3).as_stack() for name in members]
        if len({piece.shape[1:] for piece in pieces}) > 1 or _UNNAMED.search(members[0]):
            continue
        name = f"{pattern}:joined" if pattern in catalogue.arrays else pattern
        catalogue.arrays[name] = whole = joined(name, pieces)
        if whole.shape[0] == len(pieces):
            catalogue.arrays[name] = replace(whole, labels=tuple(map(_label, members)))
        if whole.shape[0] in listed or whole.shape[0] == len(pieces) > 2 or continues(pieces):
            evident[name] = members
    return evident


def continues(pieces: list[LazyArray]) -> bool:
    """Whether each stack goes on where the last one ended, and does not start the scan again."""
    whole = joined("", pieces)

    def step(one: int, other: int) -> float:
        return float(np.abs(middle_rows(whole, one) - middle_rows(whole, other)).mean())

    starts = [0, *accumulate(piece.shape[0] for piece in pieces[:-1])]
    for start, junction in list(pairwise(starts))[:_JUNCTIONS]:
        beside = [step(view - 1, view) for view in (junction - 1, junction + 1) if 0 < view < whole.shape[0]]
        across = step(junction - 1, junction)
        if across > thresholds.LONGEST_STEP * max(beside, default=-1):
            return False
        if junction - start > 3 and step(start, junction) <= 1.1 * across:
            return False
    return True


def join_lists(catalogue: Catalogue, names: list[str]) -> list[str]:
    """These lists of angles, with one in place of those that continue each other."""
    result = []
    for pattern, members in _by_shared_name(names).items():
        is_one = len(members) > 1 and _join_angles(catalogue, members, f"{pattern}:joined")
        result += [f"{pattern}:joined"] if is_one else members
    return result


def _join_angles(catalogue: Catalogue, members: list[str], name: str) -> bool:
    """Add these lists as one, unless some of them cover the same angles."""
    arrays = [catalogue.arrays[member] for member in members]
    if (
        not all(array.size == 1 or is_vector(array) for array in arrays)
        or len(set(map(stated_unit, arrays))) > 1
    ):
        return False
    lists = [array.read().ravel().astype(float) for array in arrays]
    ranges = sorted((values.min(), values.max()) for values in lists)
    if any(not before[1] <= after[0] for before, after in pairwise(ranges)):
        return False
    catalogue.arrays[name] = replace(in_memory(name, np.concatenate(lists)), attributes=arrays[0].attributes)
    return True


def about_join(name: str, members: list[str]) -> Notice:
    listed = ", ".join(members) if len(members) <= 3 else f"{members[0]} to {members[-1]}"
    return ARRAYS_GUESSED.saying(
        f"{listed} are joined in this order as {name}. "
        "If they are separate scans, choose one with scan.array.",
        "scan.array",
    )


def join_scans(catalogue: Catalogue, scans: list[FoundScan]) -> FoundScan | None:
    """One scan of these, if they differ only in a number and each has its own part of the turn."""
    scans = sorted(scans, key=lambda scan: natural_key(scan.projections))
    members = [scan.projections for scan in scans]
    groups = _by_shared_name(members)
    if len(scans) < 2 or len(groups) > 1 or not all(member in catalogue.arrays for member in members):
        return None
    ((pattern, members),) = groups.items()
    scans.sort(key=lambda scan: members.index(scan.projections))
    pieces = [catalogue.arrays[member] for member in members]
    if any(piece.ndim != 3 or piece.shape[1:] != pieces[0].shape[1:] for piece in pieces):
        return None
    if any(
        (scan.axes or ("angle",))[0] != "angle" or scan.column_shifts or scan.row_shifts for scan in scans
    ):
        return None
    lists = [scan.angles for scan in scans if scan.angles in catalogue.arrays]
    angles = lists[0] if lists else None
    if not lists or catalogue.arrays[lists[0]].size != sum(map(frame_count, pieces)):
        angles = f"{pattern}:angles" if lists else None
        if not (
            len(lists) == len(scans) and _join_angles(catalogue, lists, angles)
            if angles
            else continues(pieces)
        ):
            return None
    catalogue.arrays[pattern] = joined(pattern, pieces)
    frames = {
        role: gathered(
            catalogue,
            [name for scan in scans if (name := getattr(scan, role)) in catalogue.arrays],
            f":{role}",
        )
        for role in ("flats", "darks")
    }
    return scans[0].noting(about_join(pattern, members), projections=pattern, angles=angles, **frames)
