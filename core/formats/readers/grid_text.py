"""A sinogram or a picture as text: one line of numbers for each row, perhaps with titles and an index."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.formats.base.catalogue import ONLY, Catalogue
from core.formats.base.lazy import LazyArray, in_memory
from core.formats.base.parts import Part
from core.formats.notices import ARRAYS_GUESSED

MAX_GRID_BYTES = 64 * 2**20
_NARROWEST = 12  # fewer columns are a table of angles and other readings
_COMMENTS = ("#", "%", "//", "```")
_NO_NUMBER = str.maketrans("", "", "\"'[]")


@dataclass(frozen=True)
class _Dialect:
    separator: str | None  # None is any white space

    @classmethod
    def of(cls, line: str) -> "_Dialect":
        line = re.sub(r'"[^"]*"', "0", line)
        if mark := next((mark for mark in ";\t|" if mark in line.strip()), None):
            return cls(mark)
        return cls("," if line.count(",") >= len(line.split()) - 1 and not _spaced_decimals(line) else None)

    def cells(self, line: str) -> list[str]:
        if self.separator != ",":
            line = line.replace(",", ".")
        elif '"' in line:
            line = re.sub(r'("[-+]?\d+),(?=[\d.eE+-]+")', r"\1.", line)
        return line.translate(_NO_NUMBER).rstrip(" \t,;|").lstrip("| ").split(self.separator)


def _spaced_decimals(line: str) -> bool:
    return ", " not in line and len(line.split()) >= _NARROWEST


def _numbers(cells: list[str]) -> Array | None:
    try:
        return np.array(cells, float)
    except ValueError:
        return None


def _is_row(line: str) -> bool:
    if len(line) < 2 * _NARROWEST - 1 or line.startswith(_COMMENTS):
        return False
    cells = _Dialect.of(line).cells(line)
    return len(cells) >= _NARROWEST and _numbers(cells) is not None


def looks_like_grid(head: str) -> bool:
    return sum(map(_is_row, head.splitlines()[:200])) > 1


def _is_scale(values: Array) -> bool:
    """Whether these are evenly spaced, as an index or a list of angles is and no measurement."""
    steps = np.diff(values)
    return len(steps) > 1 and bool(0 < abs(steps[0]) < np.inf and np.ptp(steps) < 0.05 * abs(steps[0]))


def _is_faulty_row(cells: list[str], width: int) -> bool:
    """Whether these are measurements with a blank or mistyped cell, and not the columns' titles."""
    numbers = [value[0] for cell in cells if (value := _numbers([cell])) is not None]
    return len(cells) == width < 2 * len(numbers) and not _is_scale(np.array(numbers))


def _parse(name: str, lines: list[str]) -> tuple[list[str], Array] | None:
    """The titles and the numbers, or None for a list that runs over several lines."""
    rows = [(number, line) for number, line in enumerate(lines, 1) if line.strip(" \t,;|-")]
    first = next((index for index, (_, line) in enumerate(rows) if _is_row(line)), None)
    if first is None:
        return None
    dialect = _Dialect.of(rows[first][1])
    width = len(dialect.cells(rows[first][1]))
    while first and _is_faulty_row(dialect.cells(rows[first - 1][1]), width):
        first -= 1
    titles = dialect.cells(rows[first - 1][1].lstrip("#%/ ")) if first else []
    body = [row for row in rows[first:] if not row[1].startswith(_COMMENTS)]
    while not re.search(r"\d.{0,9}\d.{0,9}\d", body[-1][1]) or re.match(r"[^\W\d]{4}", body[-1][1]):
        if _is_row(body[-1][1]):
            break
        body.pop()  # a remark below the table
    parsed = []
    for number, line in body:
        cells = dialect.cells(line)
        values = _numbers(cells)
        values = _numbers([cell.strip() or "nan" for cell in cells]) if values is None else values
        if values is None:
            odd = next(cell for cell in cells if cell.strip() and _numbers([cell]) is None)
            raise InputError(f"line {number} of {name} has {odd[:40]!r} where a number should be")
        parsed.append(values)
    steps = np.diff(np.concatenate(parsed))
    if (steps > 0).all() or (steps < 0).all():
        return None
    for (number, _), values in zip(body, parsed, strict=True):
        if len(values) != width:
            raise InputError(
                f"line {number} of {name} has {len(values)} numbers, and line {body[0][0]} has {width}; "
                "write one view on each line, or one angle"
            )
    return titles if len(titles) == width else [], np.stack(parsed)


def read_grid(part: Part, lines: Callable[[], list[str]], names_angles: re.Pattern[str]) -> Catalogue | None:
    """The picture in the text, and its angles if they are its first column. None if it is angles alone."""
    if not (parsed := _parse(part.name, lines())):
        return None
    titles, values = parsed
    # A log has a different word above each column.
    if any(map(names_angles.search, titles)) and len({re.sub(r"[-\d.]", "", title) for title in titles}) > 3:
        return None
    catalogue = Catalogue()
    top = int(not titles and _is_scale(values[0, 1:]))
    left = int(
        _is_scale(values[top:, 0])
        and values[top, 0] in (0, 1)
        and values[-1, 0] - values[top, 0] == len(values) - top - 1
    )
    if titles and names_angles.search(titles[0]):
        left = 0
    title = titles[left] if titles else ""
    first = values[top:, left]
    if names_angles.search(title) or (_is_scale(first) and np.ptp(first) > 1):
        catalogue.arrays["angles"] = replace(in_memory(part.name, first.copy()), attributes={"units": title})
        left += 1
        if not names_angles.search(title):
            catalogue.note(
                ARRAYS_GUESSED, f"The evenly spaced first column of {part.name} is taken for the angles."
            )
    shape = values[top:, left:].shape

    def fetch(box: tuple[slice, ...]) -> Array:
        # A zip may hold thousands of these, so none is kept.
        again = _parse(part.name, lines())
        assert again
        return again[1][top:, left:][box]

    catalogue.arrays[ONLY] = LazyArray(part.name, shape, np.dtype(float), shape, fetch)
    return catalogue
