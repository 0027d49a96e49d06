"""What the names of a numbered series say: its files, their order, and perhaps their angles."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from core.arrays import Array

_NUMBER = re.compile(r"(?:(?<![^_ =(\[])[-+])?[0-9]{1,30}(?:\.[0-9]{1,30})?")
_DECIMAL_MARK = re.compile(r"(?<=[0-9])[p,](?=[0-9])")
# A sign that could as well be a hyphen or a letter of the name.
_SIGN = re.compile(r"(?:(?<![a-z])(minus|plus|neg|pos|[mnp])_?|(?<![_ =(\[])([-+]))(?=[0-9])", re.IGNORECASE)
_NEGATIVE = {"minus", "neg", "m", "n", "-"}
_ANGLE_BEFORE = re.compile(r"(ang(le)?|theta|tilt|deg|phi|omega)[_ =-]?$", re.IGNORECASE)
_ANGLE_AFTER = re.compile(r"[_ ]?(deg|°)", re.IGNORECASE)
_SPANS = (20, 1080)  # of numbers that can be a scan's angles, in degrees


def natural_key(name: str) -> list[str | int]:
    """Give a sorting key by which p2 comes before p10."""
    pieces = re.split(r"([0-9]{1,30})", name.lower())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _stem(name: str) -> str:
    return posixpath.splitext(posixpath.basename(name))[0].replace("*", "_").replace("−", "-")


def _pattern(name: str, stem: str) -> str:
    return posixpath.join(
        posixpath.dirname(name), _NUMBER.sub("*", stem) + posixpath.splitext(name)[1].lower()
    )


def _plain_stems(names: Sequence[str]) -> list[str]:
    """The stems, with numbers such as `m12p5` spelt -12.5 where the names have both signs."""
    stems = [_DECIMAL_MARK.sub(".", _stem(name)) for name in names]
    unsigned = [_pattern(name, _without_sign(stem)) for name, stem in zip(names, stems, strict=True)]
    signs: defaultdict[str, set[str]] = defaultdict(set)
    for pattern, stem in zip(unsigned, stems, strict=True):
        signs[pattern].add(_last_sign(stem)[0])
    return [
        _with_plain_sign(stem) if _has_both(signs[pattern]) else stem
        for pattern, stem in zip(unsigned, stems, strict=True)
    ]


def _last_sign(stem: str) -> tuple[str, str, str]:
    """The last mark that could be a sign, and what stands before and after it."""
    if not (found := list(_SIGN.finditer(stem))):
        return "", stem, ""
    return found[-1][0].lower().rstrip("_"), stem[: found[-1].start()], stem[found[-1].end() :]


def _without_sign(stem: str) -> str:
    return "".join(_last_sign(stem)[1:])


def _has_both(signs: set[str]) -> bool:
    return bool(signs & {"m", "n"} and "p" in signs) or bool(signs & {"minus", "neg", "-"} and len(signs) > 1)


def _with_plain_sign(stem: str) -> str:
    sign, before, after = _last_sign(stem)
    if not sign:
        return re.sub(r"_?([-+]?[0-9][0-9.]{0,60}[^0-9]*)$", r"_\1", stem, count=1)
    return f"{before.removesuffix('_')}_{'-' if sign in _NEGATIVE else '+'}{after}"


def group_series(names: Iterable[str]) -> dict[str, list[str]]:
    """The names of each series in order, by what they share: `scan/p*.tif` for `scan/p12.tif`."""
    names = list(names)
    groups: defaultdict[str, list[str]] = defaultdict(list)
    for name, stem in zip(names, _plain_stems(names), strict=True):
        groups[_pattern(name, stem)].append(name)
    series = {}
    for pattern, members in groups.items():
        spelt = {_pattern(name, _stem(name)) for name in members}
        series[spelt.pop() if len(spelt) == 1 else pattern] = in_order(members)
    return series


def _numbers(names: Sequence[str]) -> Array:
    """(name, number). A dash in every name is no sign."""
    found = [_NUMBER.findall(stem) for stem in _plain_stems(names)]
    if len(set(map(len, found))) != 1:
        return np.empty((len(names), 0))
    numbers = np.array(found, float)
    return np.where(np.signbit(numbers).all(axis=0), -numbers, numbers)


def in_order(names: list[str]) -> list[str]:
    """The names of one series by their numbers, which may be angles such as -2.5."""
    numbers = _numbers(names)
    if len(np.unique(numbers, axis=0)) < len(names):
        return sorted(names, key=natural_key)  # 1.1 and 1.10 are no decimals
    return [names[index] for index in sorted(range(len(names)), key=lambda index: numbers[index].tolist())]


def _split_decimals(numbers: Array, stem: str) -> list[Array]:
    """The values of pairs such as `012_35`, for 12.35, of which neither half counts the files."""
    found = []
    for (whole, one), (part, other) in pairwise(zip(numbers.T, _NUMBER.finditer(stem), strict=False)):
        is_pair = one.end() + 1 == other.start() and one[0].isdigit() and other[0].isdigit()
        counts = any((np.diff(np.sort(half)) == 1).all() for half in (whole, part))
        if is_pair and not counts and np.ptp(whole) >= _SPANS[0] and np.ptp(part):
            found.append(whole + part / 10 ** len(other[0]))
    return found


def named_angles(names: Sequence[str]) -> tuple[Array, bool] | None:
    """The numbers in a series' names that could be its angles, and whether they are written as angles are."""
    numbers, stem = _numbers(names), _plain_stems(names)[-1]
    candidates = [(values, False) for values in _split_decimals(numbers, stem)]
    for values, match in zip(numbers.T, _NUMBER.finditer(stem), strict=False):
        span = np.ptp(values)
        is_titled = _ANGLE_BEFORE.search(stem[: match.start()]) or _ANGLE_AFTER.match(stem[match.end() :])
        is_whole = "." not in match[0] and values.min() >= 0 and (values % 1 == 0).all()
        if is_whole and span < 1.25 * len(values) and not _ANGLE_AFTER.match(stem[match.end() :]):
            continue  # a counter, perhaps with gaps
        if span >= _SPANS[0] and len(np.unique(values)) > len(values) / 2:
            candidates.append((values, bool(span <= _SPANS[1] and (is_titled or not is_whole))))
    evident = [candidate for candidate in candidates if candidate[1]]
    if len(evident) > 1:
        return evident[0][0], False
    return next(iter(evident or candidates), None)
