"""Angles as text: a list or a table, as people, spreadsheets and instruments save one."""

import codecs
import re
import unicodedata
from collections import defaultdict
from dataclasses import replace

import numpy as np

from core.errors import InputError, LimitError
from core.formats.base.catalogue import Catalogue, Format
from core.formats.base.kinds import TITLE
from core.formats.base.lazy import in_memory
from core.formats.base.parts import Part
from core.formats.readers.grid_text import MAX_GRID_BYTES, looks_like_grid, read_grid

MAX_TEXT_BYTES = 4 * 2**20
MAX_LINES = 250_000
_GRID_HEAD_BYTES = 2**20

# What the column of angles may be called, the surest words first.
_TITLES = [
    re.compile(words, re.IGNORECASE)
    for words in (r"angle|[aá]ngul|theta|winkel", r"tilt|(?<![a-z])(rot|omega|phi\b|deg|rad(ians?)?\b)|°")
]
_NO_ANGLE = re.compile(r"speed|veloc|/ ?s|step|incr|unit|offset|error|index|count|number", re.IGNORECASE)
_MEASURED = re.compile(r"actual|measured|encoder|read|real", re.IGNORECASE)
_FILE_NAME = re.compile(
    r"(?<![^\s,;|\"'])[^\s,;|\"']{1,300}\.(tiff?|png|jpe?g|bmp|npy|mrc|h5)\b", re.IGNORECASE
)
_KEYED = re.compile(
    r"(?<!\w)(?P<key>([a-z]{1,12} )?\w{0,20}(angle|theta|winkel)\w{0,20}( ?[(\[][\w°]{1,9}[)\]])?)"
    r"[\"']?(\s{0,9}[=:]\s{0,9}| )[\"']?(?P<value>[+-]?\d+([.,]\d+)?(e[+-]?\d+)?)",
    re.IGNORECASE,
)
_TILT_LISTS = (".tlt", ".rawtlt")
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_UNIT_AFTER_NUMBER = re.compile(r"(?<=\d) ?(°|deg(rees?)?\b|rad(ians?)?\b)", re.IGNORECASE)
_NO_VALUE = re.compile(r"#(DIV/0!|VALUE!|REF!|NUM!|NAME\?|N/A)|\b[nN]/[aA]\b")
_ACCOUNTANTS_MINUS = re.compile(r'(?<![^\r\n,;\t"])(?:\((\d+\.\d+)\)|(\d+\.\d+)-)(?![^\r\n,;\t"])')
_SUMMARY = re.compile(r"(total|summe|sum|mean|average):?", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

Row = tuple[int, list[str]]  # a line's number and its cells


def angle_unit(text: str) -> str | None:
    """The unit, "deg" or "rad", if `text` names just one of them."""
    degrees = re.search(r"°|(?<![a-z])(deg(rees?|s)?|grad)(?![a-z])", text, re.IGNORECASE)
    radians = re.search(r"(?<![a-z])rad(ians?|s)?(?![a-z])", text, re.IGNORECASE)
    return None if bool(degrees) == bool(radians) else "deg" if degrees else "rad"


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    if content[:200].count(0) > len(content[:200]) // 3:
        is_big_endian = content[:200:2].count(0) > content[1:200:2].count(0)
        return content.decode("utf-16-be" if is_big_endian else "utf-16-le", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")  # the numbers are the same in every code page


def _is_text(head: bytes) -> bool:
    return bool(head) and not re.search(r"[\x00-\x08\x0e-\x19\x1b-\x1f]", _decode(head))


def _clean_lines(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text.replace("º", "°"))
    text = re.sub("[\ufeff\u200b\x1a]", "", re.sub("[−–]", "-", text))
    text = _ACCOUNTANTS_MINUS.sub(lambda match: f"-{match[1] or match[2]}", _NO_VALUE.sub("nan", text))
    return [line.strip(" ") for line in text.splitlines()]


def _commas_are_decimal(name: str, lines: list[str]) -> bool:
    """Whether "1,5" is one number. `lines` are those that start with a number."""
    text = "\n".join(lines)
    if "." in text or re.search(r"\d,\s*-|, |,\d+,", text):
        return False
    if re.search(r"\d\"?[;\t |]++\"?[-+\d]", text):
        return True
    # "0,0 / 1,2 / 2,4" could be a view number and a whole angle; as decimals, such angles are evenly spaced.
    pairs = [re.fullmatch(r"(\d{1,20}),(\d{1,20})", line) for line in lines]
    if len(lines) > 2 and all(pairs):
        before, after = np.diff([[float(pair[1]), float(pair[2])] for pair in pairs if pair], axis=0).T
        steps = np.diff([float(line.replace(",", ".")) for line in lines])
        counts_views, is_even = (before == 1).all(), np.ptp(steps) < 0.1 * abs(steps[0])
        if counts_views and is_even and (after > 0).all():
            raise InputError(
                f"{lines[1]!r} in {name} could be one number or two; "
                "use decimal points, or put titles above the columns"
            )
        return bool(is_even or not counts_views)
    return True


def _cells(line: str, decimal_commas: bool) -> list[str]:
    line = re.sub(r'"([-+]?\d+),(\d+)"', r"\1.\2", line)
    line = re.sub(r"[\"'\[\]]", "", _UNIT_AFTER_NUMBER.sub("", line.partition("#")[0]))
    marks = ";\t|" if decimal_commas else ";\t|,"
    cells = re.split(f"[{marks}]", line) if any(mark in line for mark in marks) else line.split()
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _without_log(lines: list[str]) -> list[str]:
    """The longest table that has a title for its angles, without the settings and remarks around it."""
    if not any(words.search("\n".join(lines)) for words in _TITLES):
        return lines
    best, start, column, rows, last, misses = (0, 0, 0), 0, None, 0, 0, 0
    for index, line in enumerate(lines):
        if not line.strip(",;\t|-= ") or (rows and line.startswith(("#", "%", "//"))):
            continue
        cells = _cells(line.lstrip("#%/ "), bool(re.search(r"[;\t|]", line)))
        if column is not None and _count_numbers(cells[column : column + 1]):
            rows, last, misses = rows + 1, index, 0
            best = max(best, (rows, start, last))
        elif (rows or column is None or misses) and not _count_numbers(cells):
            titled = _titled_column(line, len(_titles(line)))
            if titled is not None:
                start, column, rows, misses = index, titled, 0, 0
        elif not rows:  # a row of units may stand below the titles
            titled = None if _count_numbers(cells) else _titled_column(line, len(cells))
            if titled is not None and any(map(_TITLES[0].search, cells)):
                start, column = index, titled
            elif _count_numbers(cells):
                column = None
            else:
                misses += 1
    rows, start, last = best
    if rows < 2:
        return lines
    # A line that starts like a row is a faulty one, which must be refused.
    after = next((line for line in lines[last + 1 :] if line.strip(",;\t|-= ")), "")
    is_remark = re.match(r"[\W_]*[^\W\d]{3}", after) and not _FILE_NAME.search(after)
    return [""] * start + lines[start : last + 1 if is_remark else None]


def _has_decimal_commas(name: str, lines: list[str]) -> bool:
    numeric = [line for line in lines if re.match(r"[\"'\[\s;,]*[-+.]?\d", line) or _FILE_NAME.search(line)]
    numeric = numeric or [line for line in lines if re.search(r"[,;\t|] ?[-+.]?\d", line)]
    first = lines.index(numeric[0]) if numeric else 0
    above = next((line for line in lines[:first][::-1] if line), "").replace('"', "")
    if numeric and all(re.search(r"\S[;\t|]+\S", line) for line in numeric):
        return True
    if re.fullmatch(r"[^,;\t]*[\w)\]],\w[^;\t]*", above):
        return False
    words = r"[^\W\deE][\"']?,|,[\"']?[^\W\d]|,\d+:"
    if any(re.search(words, _UNIT_AFTER_NUMBER.sub("", line.partition("#")[0])) for line in numeric[:3]):
        return False
    return _commas_are_decimal(name, [_FILE_NAME.sub("0", line) for line in numeric])


def _file_column(cells: list[str]) -> int | None:
    return next((index for index, cell in enumerate(cells) if _FILE_NAME.search(cell)), None)


def _table(name: str, lines: list[str]) -> tuple[list[str], list[Row]]:
    """The lines above the numbers, and the rows from there on."""
    decimal_commas = _has_decimal_commas(name, lines)
    rows = [
        (number, cells)
        for number, line in enumerate(lines, 1)
        if not line.startswith(("%", "//", "```")) and (cells := _cells(line, decimal_commas))
    ]
    if rows and _SUMMARY.fullmatch(rows[-1][1][0]):
        rows.pop()
    in_last_row = _count_numbers(rows[-1][1]) if rows else 0
    for index, (_, cells) in enumerate(rows):
        numbers = _count_numbers(cells)
        like_the_rest = len(cells) == len(rows[-1][1]) and 2 * numbers > in_last_row
        like_the_rest &= any(
            _count_numbers(list(pair)) == 2 for pair in zip(cells, rows[-1][1], strict=False)
        )
        is_pandas_header = cells == ["", "0"] and bool(rows[-1][1][0])
        if numbers and not is_pandas_header and (like_the_rest or numbers == sum(map(bool, cells))):
            first = index
            # A file whose angle is blank or mistyped has a row all the same.
            while first and _file_column(cells) == _file_column(rows[first - 1][1]) is not None:
                first -= 1
            return [line for line in lines[: rows[first][0] - 1] if line.strip(",;\t")], rows[first:]
    return lines, []


def _titles(line: str) -> list[str]:
    line = line.lstrip("#%/ ")
    return re.split(r"[;\t|,]" if re.search(r"[;\t|,]", line) else r"(?<!\s)\s++(?![(\[])", line)


def _titled_column(line: str, width: int) -> int | None:
    """Which of the titles in `line` names the angles, if there is a title for each of `width` columns."""
    if len(titles := _titles(line)) != width and not re.search(r"[;\t|,]", line):
        return None  # a sentence, or titles of several words
    for words in _TITLES:
        named = [index for index, title in enumerate(titles) if words.search(title)]
        if len(named) > 1:
            named = [index for index in named if not _NO_ANGLE.search(titles[index])]
            named = [index for index in named if _MEASURED.search(titles[index])] or named
        if len(named) == 1 and len(titles) >= width:
            return named[0]
    return None


def _angle_column(name: str, header: list[str], rows: list[Row]) -> int | None:
    """Which column of a table holds the angles, or None if the rows are one list that runs over lines."""
    width = max(len(cells) for _, cells in rows)
    if len(rows) == 1 or width == 1:
        return None
    for line in header[:-3:-1]:  # a row of units may stand below the titles
        if (titled := _titled_column(line, width)) is not None:
            return titled
    every = [cell for _, cells in rows for cell in cells]
    if all(_NUMBER.fullmatch(cell) for cell in every):
        steps = np.diff([float(cell.replace(",", ".")) for cell in every])
        if (steps > 0).all() or (steps < 0).all():
            return None
    columns = [index for index, cell in enumerate(rows[0][1]) if _NUMBER.fullmatch(cell)]
    if len(columns) > 1 and _counts_rows([cells[columns[0]] for _, cells in rows if columns[0] < len(cells)]):
        del columns[0]
    if len(columns) != 1:
        raise InputError(
            f"{name} has {width} columns, which are too few for a sinogram; "
            'keep only the angles, or put the title "angle" above their column'
        )
    return columns[0]


def _keyed_rows(lines: list[str]) -> tuple[str, list[Row]]:
    """The commonest key of a log that says `angle = 1.5` on each line, and its values with their files."""
    found: defaultdict[str, list[Row]] = defaultdict(list)
    for number, line in enumerate(lines, 1):
        if not (re.search(r"\d", line) and _TITLES[0].search(line)):
            continue
        file = _FILE_NAME.search(line)
        for match in _KEYED.finditer(line):
            found[match["key"].lower()].append((number, [match["value"], file[0] if file else ""]))
    keys = [key for key in found if not _NO_ANGLE.search(key)]
    key = max(keys, key=lambda key: (len(found[key]), bool(_MEASURED.search(key))), default="")
    return key, found[key]


def _find_angles(name: str, lines: list[str]) -> tuple[list[str], list[Row], int | None]:
    """The lines that may name the angles' unit, the rows, and the column."""
    key, rows = _keyed_rows(lines)
    numeric = sum(bool(re.match(r"[-+.\d\s,;:]+$", line)) for line in lines) if rows else 0
    if len(rows) > max(2, numeric):
        return [key], rows, 0
    header, rows = _table(name, _without_log(lines))
    if not rows:
        raise InputError(f"{name} is text with no list of numbers; write one angle per line")
    return header, rows, _angle_column(name, header, rows)


def _counts_rows(cells: list[str]) -> bool:
    numbers = [float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.nan for cell in cells]
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _check_size(part: Part, limit: int, advice: str) -> None:
    if part.size > limit:
        raise LimitError(f"{part.name} is text of {part.size:,} bytes, past the limit of {limit:,}; {advice}")


def _unit(lines: list[str], header: list[str], column: int | None) -> str | None:
    """That in the angles' own title, or else the one that the whole text names."""
    titles = [title for line in header[-2:] for title in _titles(line)[column or 0 :][:1]]
    return angle_unit(" ".join(titles)) or angle_unit(re.sub("(°|deg) ?[CF]\\b", "", "\n".join(lines)))


def _file_names(rows: list[Row]) -> tuple[str, ...]:
    """The file that each row names, if they all do."""
    if _file_column(rows[0][1]) is None:
        return ()
    names = [next((cell for cell in cells if _FILE_NAME.search(cell)), "") for _, cells in rows]
    return tuple(name.replace("\\", "/") for name in names) if all(names) else ()


def _read(part: Part) -> Catalogue:
    if looks_like_grid(_decode(part.head(_GRID_HEAD_BYTES))):
        _check_size(part, MAX_GRID_BYTES, "save it as .npy or TIFF")
        if grid := read_grid(part, lambda: _clean_lines(_decode(part.head(part.size))), _TITLES[0]):
            return grid
    _check_size(part, MAX_TEXT_BYTES, "keep only the angles")
    lines = _clean_lines(_decode(part.head(part.size)))
    if len(lines) > MAX_LINES:
        raise LimitError(
            f"{part.name} has {len(lines):,} lines, past the limit of {MAX_LINES:,}; keep only the angles"
        )
    header, rows, column = _find_angles(part.name, lines)
    angles = []
    for number, cells in rows:
        for cell in cells if column is None else cells[column : column + 1] or [""]:
            if not cell and _file_column(cells) is not None:  # such as a flat, which has no angle
                cell = "nan"
            if not _NUMBER.fullmatch(cell):
                raise InputError(
                    f"line {number} of {part.name} has {cell[:40]!r} where an angle should be; "
                    "write one number per line"
                )
            angles.append(float(cell.replace(",", ".")))
    unit = _unit(lines, header, column) or ("deg" if part.extension in _TILT_LISTS else "")
    array = in_memory(part.name, np.array(angles))
    title = next((line for line in header[-2:] if _TITLES[0].search(line)), "")
    attributes = {"units": unit} | ({TITLE: title} if title else {})
    return Catalogue({"angles": replace(array, attributes=attributes, labels=_file_names(rows))})


ANGLE_TEXT = Format("text", (".txt", ".csv", ".tsv", ".ang", *_TILT_LISTS), _is_text, _read)
