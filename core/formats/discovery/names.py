"""Finding a scan in a file that follows no convention, by its arrays' names and a look at their values."""

import posixpath
import re
from dataclasses import replace

import numpy as np

from core.formats.base.catalogue import Catalogue
from core.formats.base.kinds import (
    Words,
    angle_arrays,
    distinct,
    frame_count,
    gathered,
    is_picture,
    is_rival,
    middle_rows,
    names_angles,
    names_preview,
    stated_axes,
)
from core.formats.base.lazy import LazyArray, in_memory
from core.formats.base.series import named_angles
from core.formats.contents import FoundScan
from core.formats.discovery import thresholds
from core.formats.discovery.pieces import about_join, join_lists, join_pictures
from core.formats.notices import ARRAYS_GUESSED, AXES_DOUBTFUL

_ROLES = {
    "darks": Words(r"darks?(fields?|currents?)?|dc|df"),
    # A numbered series called "ref" is flats. A single "ref" is more often a reference image.
    "flats": Words(
        r"flats?(fields?)?|whites?(fields?)?|brights?(fields?)?|open_?beams?|ob|ff|i0|refs?(?=.*\*)"
    ),
}
# Words that could mean something else, so the values have to agree.
_LIKELY_ROLES = {
    "darks": Words(
        r"offsets?|bias|blacks?|di|drk|dark[a-z]+|dunkel[a-z]*|beam.?off|no.?beam|bk?g|backgrounds?"
    ),
    "flats": Words(
        r"gains?|empty|blanks?|air|ref[a-z]*|io|flt|flat[a-z]+|hell[a-z]*|lights?|(direct|empty|open)?beam|open"
        r"|no.?(sample|object)|floods?|shading|norm|calib[a-z]*|leer[a-z]*|bak|bk?g|backgrounds?"
    ),
}
_names_projections = Words(r"sino(gram)?s?|proj(ection)?s?|tomo|radios?")
_names_sinograms = Words(r"sin(o(gram(me?)?)?s?)?|slices?|rows?")
_MOST_CANDIDATES = 20
_SINOGRAM_AXES = ("row", "angle", "detector")


def by_name(catalogue: Catalogue) -> list[FoundScan | None]:
    """The scan, or None if it is unclear which array holds it, and then the other arrays' scans."""
    arrays = catalogue.arrays
    roles = _roles(catalogue, [name for name, array in arrays.items() if array.ndim and array.size > 1])
    single = [
        name for name, array in arrays.items() if array.size == 1 and names_angles(posixpath.basename(name))
    ]
    angles = join_lists(catalogue, list(dict.fromkeys(angle_arrays(catalogue) + single)))
    angles = [name for name in angles if arrays[name].size > 1]
    pieces = join_pictures(catalogue, roles["rest"], {arrays[name].size for name in angles})
    used = {member for members in pieces.values() for member in members}
    rest = [*pieces, *(name for name in roles["rest"] if name not in used)]

    def scan_of(name: str, is_main: bool) -> FoundScan:
        scan = FoundScan(convention="names", projections=name, axes=stated_axes(arrays[name]))
        if name in pieces and arrays[name].shape[0] > len(pieces[name]):
            scan = scan.noting(about_join(name, pieces[name]))
        elif name in pieces:
            scan = _with_own_angles(catalogue, scan, pieces[name])
        rivals = [
            other
            for other in rest[:_MOST_CANDIDATES]
            if other != name and is_rival(arrays[other].shape, arrays[name].shape)
        ]
        fitting = [each for each in angles if arrays[each].size in arrays[name].shape]
        groups = (angles, fitting, _own(fitting, name, rivals))
        listed = next((group[0] for group in groups if len(group) == 1), scan.angles)
        scan = _as_series(catalogue, scan.model_copy(update={"angles": listed}))
        own = {role: _own(roles[role], name, rivals) for role in _ROLES}
        return _with_frames(catalogue, scan, own | {"rest": rest}, is_main)

    chosen = _projections(catalogue, rest)
    others = [scan_of(name, is_main=False) for name in rest[:_MOST_CANDIDATES] if name != chosen]
    if chosen is None:
        return [None, *others]
    scan = scan_of(chosen, is_main=True)
    says_more = scan != FoundScan(convention="names", projections=chosen) or angles or chosen in pieces
    if says_more or roles["flats"] or roles["darks"]:
        return [
            scan,
            *(other for other in others if not _is_part(arrays[other.projections], catalogue, scan)),
        ]
    return [None, *others]


def with_named_frames(catalogue: Catalogue, scan: FoundScan, unused: list[str]) -> FoundScan:
    """A convention's scan, with the flats and darks that it lacks if they are among these arrays."""
    roles = _roles(catalogue, [scan.projections, *unused], scan.projections)
    return _with_frames(catalogue, scan, roles, is_main=False)


def _own(names: list[str], projections: str, rivals: list[str]) -> list[str]:
    """Less those that are named after another scan, as `bone/flat` is beside `rock/flat` and `rock/proj`."""

    def words(name: str) -> set[str]:
        return set(re.findall(r"[^\W\d_]+|\d+", re.sub(r"\.[a-z]\w{1,3}(?=/|$)", "", name.lower())))

    own = names
    for rival in rivals:
        ours, theirs = words(projections) - words(rival), words(rival) - words(projections)
        own = [name for name in own if words(name) & ours or not words(name) & theirs]
    return own or names


def _is_part(array: LazyArray, catalogue: Catalogue, scan: FoundScan) -> bool:
    return any(array.origins <= catalogue.arrays[name].origins for name in (scan.flats, scan.darks) if name)


def _shared(names: list[str]) -> int:
    """A folder that holds everything, such as "dark_matter/", says nothing about its members."""
    return len(posixpath.commonprefix(names).rpartition("/")[0])


def _roles(catalogue: Catalogue, names: list[str], projections: str | None = None) -> dict[str, list[str]]:
    """The names that surely mean flats and darks, and the rest of the pictures."""
    roles: dict[str, list[str]] = {"flats": [], "darks": [], "rest": []}
    shared, angles = _shared(names), set(angle_arrays(catalogue))
    for name in distinct(catalogue, [name for name in names if name not in angles]):
        role = next((role for role, says in _ROLES.items() if says(name[shared:])), "rest")
        if name != projections and (role != "rest" or is_picture(catalogue.arrays[name].shape)):
            roles[role].append(name)
    frames = sorted(roles["flats"] + roles["darks"], key=lambda name: -catalogue.arrays[name].size)
    if frames[1:] and not roles["rest"] and not projections:
        largest, second = (catalogue.arrays[name].size for name in frames[:2])
        if largest > 2 * second and is_picture(catalogue.arrays[frames[0]].shape):  # a sample of white sand
            roles = {role: [name for name in roles[role] if name != frames[0]] for role in _ROLES}
            roles["rest"] = frames[:1]
    return roles


def _projections(catalogue: Catalogue, names: list[str]) -> str | None:
    shared = _shared([name for name, array in catalogue.arrays.items() if array.size > 1 and name[0] != ":"])
    plain = [name for name in names if not names_preview(name[shared:])]
    named = [name for name in plain if _names_projections(name[shared:])]
    unlike_frames = [
        name for name in plain if not any(says(name[shared:]) for says in _LIKELY_ROLES.values())
    ]
    stacks = [name for name in unlike_frames if catalogue.arrays[name].ndim == 3 and "*" in name]
    largest = max((catalogue.arrays[name].size for name in names), default=0)
    guesses = [
        [name for name in group if catalogue.arrays[name].size == largest] if len(group) == 1 else []
        for group in (plain, unlike_frames)
    ]
    series = [name for name in plain if catalogue.arrays[name].ndim == 3 and "*" in name]
    return next((group[0] for group in (names, named, series, *guesses, stacks) if len(group) == 1), None)


def _with_frames(
    catalogue: Catalogue, scan: FoundScan, roles: dict[str, list[str]], is_main: bool
) -> FoundScan:
    """Add the flats and darks. The main scan keeps those that do not fit, to refuse them by name."""
    arrays, projections = catalogue.arrays, catalogue.arrays[scan.projections]
    shared = _shared([scan.projections, *roles["flats"], *roles["darks"], *roles["rest"]])
    taken = {scan.projections}
    for role, says in _LIKELY_ROLES.items():
        if getattr(scan, role):
            continue
        names = roles[role]
        if not is_main:
            names = [name for name in names[:_MOST_CANDIDATES] if corrects(arrays[name], projections)]
        likely = (
            [] if names else [name for name in roles["rest"] if name not in taken and says(name[shared:])]
        )
        likely = [name for name in likely[:_MOST_CANDIDATES] if _looks_like(role, arrays[name], projections)]
        taken |= set(likely)
        name = gathered(catalogue, names or likely, f":{role}" if is_main else f"{scan.projections}:{role}")
        scan = scan.model_copy(update={role: name})
        if name and likely:
            scan = scan.noting(
                ARRAYS_GUESSED.saying(
                    f"{', '.join(likely)} is taken for the {role}, by its name and its values. "
                    f"If that is wrong, set scan.{role} to false.",
                    f"scan.{role}",
                )
            )
    return scan


def corrects(frames: LazyArray, projections: LazyArray) -> bool:
    """Whether these flats or darks fit the projections, which are not already divided by them."""
    if projections.shape[-2:] != frames.shape[-2:] and (projections.ndim, frames.shape[-1]) != (
        2,
        projections.shape[-1],
    ):
        return False
    return projections.dtype.kind != "f" or np.abs(
        middle_rows(projections)
    ).mean() > thresholds.UNDIVIDED * min(1000, np.abs(middle_rows(frames)).mean())


def _looks_like(role: str, frames: LazyArray, projections: LazyArray) -> bool:
    """Flats are about as bright as the brightest of a view, and darks are below its darkest."""
    if projections.ndim != 3 or frames.shape[-2:] != projections.shape[1:]:
        return False
    if frame_count(frames) >= projections.shape[0]:
        return False
    (low, middle, high), (own_low, own) = (
        np.percentile(middle_rows(projections), (5, 50, 95)),
        np.percentile(middle_rows(frames), (5, 50)),
    )
    if role == "darks":
        return bool(0 <= own <= min(thresholds.DARK_LEVEL * low, 0.5 * high) and high > 10)
    return bool(own > middle and own_low > low > 0 and 0.5 * high < own < thresholds.FLAT_LEVEL * high)


def _with_own_angles(catalogue: Catalogue, scan: FoundScan, views: list[str]) -> FoundScan:
    """Add the angles that each view's data set has as an attribute."""
    try:
        values = np.array([catalogue.arrays[view].attributes["angle"] for view in views], float)
    except (KeyError, ValueError):
        return scan
    name = f"{scan.projections}:angle"
    catalogue.arrays[name] = in_memory(name, values)
    return scan.model_copy(update={"angles": name})


def _as_series(catalogue: Catalogue, scan: FoundScan) -> FoundScan:
    """Add what the names of a series' files say: that they are sinograms, or what their angles are."""
    stack = catalogue.arrays[scan.projections]
    if len(stack.labels) != stack.shape[0] or stack.ndim != 3 or scan.axes:
        return scan
    listed = catalogue.arrays[scan.angles].size if scan.angles else None
    if listed != stack.shape[0] or listed == stack.shape[1]:
        by_file, by_line = _unlike_a_turn(stack)
        is_named = _names_sinograms(scan.projections)
        if is_named and (listed == stack.shape[1] != stack.shape[0] or by_line < 2 * by_file):
            return scan.noting(
                ARRAYS_GUESSED.saying(
                    f"The files {scan.projections} are read as sinograms, one for each slice. If they are "
                    'projections, set scan.axes to ["angle", "row", "detector"].',
                    "scan.axes",
                ),
                axes=_SINOGRAM_AXES,
            )
        if (
            stack.shape[1] >= 16
            and by_line < thresholds.SUMS_KEPT
            and by_file > max(thresholds.SUMS_CHANGED, 8 * by_line)
        ):
            scan = scan.noting(
                AXES_DOUBTFUL.saying(
                    f"The files {scan.projections} are read as projections, but they look like sinograms. "
                    'If they are, set scan.axes to ["row", "angle", "detector"].'
                )
            )
    if not (named := named_angles(stack.labels)):
        return scan
    name = f"{scan.projections}:numbers"
    catalogue.arrays[name] = replace(in_memory(name, named[0]), attributes={"units": "deg"})
    return scan.model_copy(
        update={"name_numbers": name, "angles": scan.angles or (name if named[1] else None)}
    )


def _unlike_a_turn(stack: LazyArray) -> tuple[float, float]:
    """How much of the change from file to file, and from line to line, is a change of a line's sum.

    A turn moves the object's shadow and keeps its sum, so this is small along the angle.
    """
    files = np.unique(np.linspace(0, stack.shape[0] - 1, 4).astype(int))
    block = np.stack([middle_rows(stack, int(file)) for file in files])
    if block.min() > 0 and block[..., [0, -1]].mean() > block.mean():
        block = -np.log(block)

    def share(axis: int) -> float:
        change = block - block.mean(axis=axis, keepdims=True)
        return float(np.abs(change.sum(axis=2)).sum() / (np.abs(change).sum() or 1))

    return share(0), share(1)
