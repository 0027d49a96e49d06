"""One angle for each view, from the request or from a file, and whether its unit is believable."""

import json
import math
from collections.abc import Mapping
from itertools import islice, product
from typing import Literal

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.formats.base.kinds import likely_entries
from core.formats.contents import Contents, FoundAngles, FoundScan
from core.formats.sources import choose_array
from core.notices import Notice
from core.preparation.options import AngleSource, ScanOptions
from core.preparation.plan import thresholds
from core.preparation.plan.stacks import Stack, chosen_scan
from core.projection import Angles
from core.projection.geometry import MAX_VIEWS
from core.selection import select

_LARGEST_ANGLE = 1e7


ANGLES_FROM_NAMES = Notice.info(
    "angles_from_names", "geometry.angles", "The angles were read from the files' names."
)
NO_ROTATION = Notice.error(
    "no_rotation", "geometry.angles", "All views have the same angle; check geometry.angles."
)
WRONG_ANGLE_UNIT = Notice.error(
    "wrong_angle_unit", "geometry.angles.unit", "The angles' span suggests that they are in the other unit."
)


def find_angles(
    options: ScanOptions, stack: Stack, views: Array, contents: Mapping[str, Contents]
) -> tuple[Angles, list[Notice], list[Notice]]:
    """Find one angle for each of the chosen `views`, which count in the file.

    Returns:
        The angles in their own unit, notices that the unit looks wrong, and notices of where they came from.
    """
    given, source = options.geometry.angles, options.scan.angles
    if given and source:
        raise InputError("geometry.angles is given too; keep one of the two", "scan.angles")
    found, notices = chosen_scan(options.scan.array, contents[stack.file]), []
    if given:
        field, unit = "geometry.angles", given.unit
        values = given.model_copy(update={"unit": "rad"}).radians(stack.shape[1])  # in their own unit
    else:
        listed = _listed(source, stack, found, contents)
        field, source = "scan.angles", source or AngleSource()
        entries = select(source.entries, len(listed.values), f"{field}.entries")
        if source.entries is None and "*" in stack.name and len(listed.by_file or ()) == stack.shape[1]:
            entries = np.array(listed.by_file)
        values = np.array(listed.values, float)[entries]
        if found and listed.array == found.name_numbers:
            notices.append(
                ANGLES_FROM_NAMES.saying(
                    f"The angles are the numbers in the files' names, {values.min():g} to {values.max():g}, "
                    "as degrees. If those are no angles, give geometry.angles."
                )
            )
    is_even = given is not None and given.values is None
    if found and found.name_numbers and not is_even and stack.order[1] == 0:
        numbers = _known(found.name_numbers, contents[stack.file])
        if numbers and (ordered := _in_order_of(np.array(numbers.values, float), values)) is not None:
            values = ordered
            notices.append(
                ANGLES_FROM_NAMES.saying(
                    "The files are named by their angles, and the list of angles is in another order, so "
                    "each "
                    "file gets the angle in its name. If that is wrong, number the files in the list's order."
                )
            )
    if len(values) == stack.shape[1]:
        values = values[views]
    elif len(values) != len(views):
        raise InputError(_mismatch(values, stack, is_listed=not given), field)
    if len(bad := np.flatnonzero(~(np.abs(values) <= _LARGEST_ANGLE))):
        raise InputError(
            f"{len(bad)} of the {len(values)} angles for the scan of shape {stack.stored_shape} are NaN or "
            f"out of range, first that of view {views[bad[0]]}; give geometry.angles, "
            "or leave those views out with scan.views",
            field,
        )
    if source:
        unit = source.unit or listed.unit or _evident_unit(values)
    return (
        Angles(values=tuple(values.tolist()), unit=unit),
        _check_unit(values, unit, f"{field}.unit"),
        notices,
    )


def _in_order_of(numbers: Array, angles: Array) -> Array | None:
    """The angles in the order of the `numbers` in the files' names, if they are the same in another order."""
    if len(numbers) != len(angles) or not np.isfinite(angles).all():
        return None
    digits = next((digits for digits in range(4) if np.allclose(numbers, numbers.round(digits), 0, 1e-9)), 4)
    # A name may hold hundredths of a degree, and may be wrapped to one turn.
    for scale, degrees in product((1, 10, 100, 1000), (angles, np.rad2deg(angles))):
        rounding = max((1.01 if digits else 0.51) * 10.0**-digits / scale, 0.0051)
        for named, listed in ((numbers / scale, degrees), (numbers / scale % 360, degrees % 360)):
            if np.abs(named - listed).max() <= rounding:
                return None
            matched = np.argsort(listed, kind="stable")[np.argsort(np.argsort(named, kind="stable"))]
            if np.abs(named - listed[matched]).max() <= rounding:
                return np.asarray(angles[matched])
            # The files' own angles with the other sign, as a report lists them if the scan turns that way.
            if np.abs(named + listed).max() <= rounding:
                return None
    return None


def _known(name: str, contents: Contents) -> FoundAngles | None:
    return next((each for each in (*contents.angles, *contents.other_angles) if each.array == name), None)


def angle_array(
    name: str | None, found: FoundScan | None, contents: Contents, is_asked_for: bool
) -> str | None:
    """The array that holds the angles: the one of this name, the scan's own, or the only one that could."""
    name = name or (found.angles if found else None)
    if name is None and len(contents.angles) == 1:
        return contents.angles[0].array
    if name or is_asked_for or contents.angles:
        return choose_array(contents, name, prefix="scan.angles.", suits=_is_list).name
    return None


def _listed(
    source: AngleSource | None, stack: Stack, found: FoundScan | None, contents: Mapping[str, Contents]
) -> FoundAngles:
    holder = contents[(source and source.file) or stack.file]
    found = found if found and holder is contents[stack.file] else holder.scan
    name = angle_array(source.array if source else None, found, holder, source is not None)
    if name is None:
        example = '{"start": 0, "stop": 180, "unit": "deg"}'
        lists = (each.name for each in holder.arrays if _is_list(each.shape) and stack.shape[1] in each.shape)
        hint = "".join(f". If {each!r} holds them, give it as scan.angles.array" for each in islice(lists, 2))
        raise InputError(
            f"the file holds no angles; give them, such as {example}, or a file of them as scan.angles{hint}",
            "geometry.angles",
        )
    if known := _known(name, holder):
        return known
    if not _is_list(shape := choose_array(holder, name).shape):
        raise InputError(f"{name} has shape {shape}; name a list with one angle per view", "scan.angles")
    # A description holds the values of likely lists only. These stand in until the file is opened.
    return FoundAngles(array=name, unit="deg", values=tuple(np.linspace(0, 180, max(shape)).tolist()))


def _is_list(shape: tuple[int, ...]) -> bool:
    return 1 < math.prod(shape) == max(shape, default=0) <= MAX_VIEWS


def _mismatch(values: Array, stack: Stack, is_listed: bool) -> str:
    count, views = len(values), stack.shape[1]
    problem = (
        f"there are {count} angles, shape ({count},), but the scan of shape {stack.stored_shape} "
        f"has {views} views"
    )
    for other, length in (("detector", stack.shape[2]), ("row", stack.shape[0])):
        if length == count and other in stack.axes:
            swapped = [{"angle": other, other: "angle"}.get(axis, axis) for axis in stack.axes]
            return f"{problem}; if it is transposed, set scan.axes to {json.dumps(swapped)}"
    if count < views:
        return f"{problem}; give one angle per view, or choose the views that they belong to with scan.views"
    if not is_listed:
        hint = '; for both ends of a range, set "endpoint": true' if count == views + 1 else ""
        return f"{problem}; give geometry.angles one angle per view{hint}"
    entries = likely_entries(values, views)
    return f"{problem}; choose among them with scan.angles.entries, such as {entries}"


def _evident_unit(values: Array) -> Literal["deg", "rad"]:
    span = float(np.ptp(values))
    if _has_golden_steps(values):
        return "rad"
    if span > thresholds.NARROWEST_DEGREES or np.array_equal(values, values.round(1)):
        return "deg"
    if span <= thresholds.TURN_IN_RADIANS or _whole_half_turns(values):
        return "rad"
    raise InputError(
        f'the file gives no unit, and a span of {span:g} could be either; set this to "deg" or "rad"',
        "scan.angles.unit",
    )


def _whole_half_turns(values: Array) -> bool:
    """Whether these, as radians, span a multiple of π, with or without the last step."""
    spans = np.ptp(values) * np.array([1, len(values) / (len(values) - 1)]) / np.pi
    is_round = np.allclose(values, values.round(2), rtol=0, atol=1e-5)  # 355 is very nearly 113 π
    return bool(np.abs(spans - spans.round()).min() < 1e-4) and not is_round


def _check_unit(values: Array, unit: str, field: str) -> list[Notice]:
    span = float(np.ptp(values))
    if len(values) > 1 and span == 0:
        return [NO_ROTATION]
    if unit == "deg" and 0 < span <= thresholds.TURN_IN_RADIANS:
        message = f'The angles span only {span:.3g} degrees. If they are radians, set {field} to "rad".'
        return [WRONG_ANGLE_UNIT.saying(message, field)]
    many_turns = unit == "rad" and span > 2 * thresholds.TURN_IN_RADIANS
    if many_turns and not _whole_half_turns(values) and not _has_golden_steps(values):
        return [
            WRONG_ANGLE_UNIT.saying(
                f"The angles span {span:.4g} radians, which is {span / (2 * np.pi):.1f} turns. "
                f'If they are degrees, set {field} to "deg".',
                field,
            )
        ]
    return []


def _has_golden_steps(values: Array) -> bool:
    """Whether these, as radians, advance by a golden section of a turn or of half a turn."""
    golden = np.pi * (np.sqrt(5) - 1) / 2 * np.array([1, 2, np.sqrt(5) - 1])
    return len(values) > 1 and bool(np.isclose(np.median(np.abs(np.diff(values))), golden, rtol=1e-4).any())
