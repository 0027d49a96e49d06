"""A scanner's text files as INI, XML or a table, however they were saved."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np

from core.errors import InputError
from core.formats.base.parts import Part
from core.formats.readers.angle_text import _decode

MAX_BYTES = 16 * 2**20
MAX_ITEMS = 500_000  # lines, or XML tags and attributes
MAX_DEPTH = 32
_HEAD_BYTES = 2**14

Entry = tuple[tuple[str, ...], str]  # the sections or elements down to a key, and its value

NUMBER = r"[+-]?(?:\d[\d.,]{0,40}|[.,]\d{1,40})(?:[eE][+-]?\d{1,3})?"
_INVISIBLE = re.compile("[\x00\x1a\ufeff\u200b]")


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text.replace("º", "°")))
    return re.sub("[−–]", "-", text)


def opening(part: Part) -> str:
    """Enough of a file's text to tell whose it is."""
    return opening_of(part.head(_HEAD_BYTES))


def opening_of(head: bytes) -> str:
    return re.sub("\r\n?", "\n", _plain(_decode(head)))


def _whole(part: Part, marks: str) -> str:
    if part.size > MAX_BYTES:
        raise InputError(f"{part.name} has {part.size:,} bytes, past the limit of {MAX_BYTES:,} for metadata")
    text = _INVISIBLE.sub("", _decode(part.head(part.size)))
    if max(map(text.count, marks)) > MAX_ITEMS:
        raise InputError(f"{part.name} has more than {MAX_ITEMS:,} entries, the limit for metadata")
    return text


def lines(part: Part) -> list[str]:
    return [_plain(line[:4096]).strip() for line in re.split("\r\n?|\n", _whole(part, "\r\n"))]


def unquoted(value: str) -> str:
    return _plain(value[:4096]).strip().strip("\"'“”‘’").strip()


def to_number(text: str) -> float:
    """NaN unless `text` is a number. A lone comma is a decimal comma."""
    text = re.sub(r"(?<=\d)[ '’_](?=\d{3}(?!\d))", "", unquoted(text))
    if not re.fullmatch(NUMBER, text):
        return math.nan
    if grouped := re.fullmatch(r"[+-]?\d{1,3}([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+", text):
        text = text.replace(grouped[1], "")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return number if abs(number) <= 1e12 else math.nan


def ini_entries(part: Part) -> Iterator[Entry]:
    """Lines of `key=value` or `key : value`. configparser refuses real logs' repeats and stray lines."""
    section, last = "", None
    for line in lines(part):
        if heading := re.match(r"\[([^\]]*)\]\s*(?:[;#].*)?$", line):
            section = heading[1]
        elif pair := re.match(r"(?![;#].*=)([^=:]+)[=:](.*)", line):
            yield (last := (section, pair[1])), (value := unquoted(re.split(r"\s[;#]", pair[2])[0]))
            if not value and "=" not in line:
                continue
        elif last and line:
            yield last, line  # FleX-ray puts some values on the line below their key
        last = None


def xml_root(part: Part) -> ElementTree.Element:
    text = _whole(part, "<=").strip()
    # The parser is given this very text, so no other encoding can hide a declaration from the search.
    if declared := re.search(r"<!(ENTITY|ATTLIST)", text):
        raise InputError(f"{part.name} has an XML {declared[1]} declaration, which is never expanded")
    try:
        return ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{part.name} is not well-formed XML ({error})") from None


def local_name(tag: str) -> str:
    return tag.rpartition("}")[2]


def xml_entries(element: ElementTree.Element, above: tuple[str, ...] = ()) -> Iterator[Entry]:
    """Attributes and elements alike are keys."""
    path = (*above, local_name(element.tag))
    if len(path) > MAX_DEPTH:
        raise InputError(f"the XML is nested more than {MAX_DEPTH} deep")
    if not len(element):
        yield path, unquoted("".join(element.itertext()))
    for name, value in element.attrib.items():
        yield (*path, local_name(name)), unquoted(value)
    for child in element:
        yield from xml_entries(child, path)


def named_rows(part: Part, width: int) -> list[tuple[str, list[float]]]:
    """The rows of a CSV file that hold a name and then `width` numbers."""
    rows = []
    for line in lines(part):
        mark = next((mark for mark in ";\t|" if mark in line), ",")
        cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        numbers = [to_number(cell) for cell in cells[1 : width + 1]]
        if len(numbers) == width and np.isfinite(numbers).all():
            rows.append((unquoted(cells[0]), numbers))
    return rows
