"""Telling a scan's projections from the previews, slices and references that lie around them."""

import math
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.formats.base.catalogue import PICTURES, Catalogue
from core.formats.base.lazy import Box, LazyArray, flat, joined
from core.formats.base.parts import Part, decoding
from core.formats.vendors.metaimage import METAIMAGE
from core.formats.vendors.stated import Stated
from core.notices import messages

ReadPlainly = Callable[[dict[str, Part]], Catalogue]

FLATS = r"flats?(fields?|xrays)?|whites?|brights?|gain|shading|open_?beams?|io|i0|ob|ff|refs?|references?"
DARKS = r"darks?(fields?|xrays)?|blacks?|offsets?|di|df|dc"
_BYPRODUCTS = r"rec|reco|recon\w*|slices?\w?|previews?|prev|thumb\w*|vol|volume|fdk|arc|spr|pp|mask|drift"
_STACKS = (".tif", ".tiff", ".npy", ".mrc", *METAIMAGE.extensions)
_MOST_OPENED = 8


def has_word(name: str, words: str) -> bool:
    return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", name, re.IGNORECASE))


@dataclass(frozen=True, eq=False)
class Series:
    """Files whose names are `start` and a number, in order; or one file, which may hold a stack."""

    start: str
    members: list[Part]
    numbers: Array | None
    is_named: bool  # whether the metadata give this start

    def seen_from(self, folder: str, prefixes: tuple[str, ...]) -> str:
        """What its name says about it, less the sample's own name, which could be "dark slice"."""
        shared = posixpath.commonpath([folder, posixpath.dirname(self.start)])
        name = self.start[len(shared) :].lower()
        for prefix in prefixes:
            name = name.replace(prefix.lower(), "/") if prefix else name
        return name


def all_series(members: Mapping[str, Part], stated: Stated) -> list[Series]:
    extensions = {*PICTURES, *_STACKS, *([".raw"] if stated.is_raw else [])}
    prefixes = "|".join(re.escape(prefix) for prefix in stated.prefixes if prefix)
    # A prefix may end in digits, as do SkyScan's stacked scans, "~00" and "~01".
    named = re.compile(rf"((?:{prefixes})[_\- ]?(?:~\d\d)?)(\d{{1,12}})", re.IGNORECASE)
    numbered = re.compile(r"(.*~\d\d|.*\D|)(\d{1,12})")
    groups: defaultdict[tuple[str, str, bool], list[tuple[int, Part]]] = defaultdict(list)
    for name, member in members.items():
        if member.extension in extensions:
            folder, stem = posixpath.split(posixpath.splitext(name)[0])
            own = named.fullmatch(stem) if prefixes else None
            split = own or numbered.fullmatch(stem)
            start, number = (split[1], int(split[2])) if split else (stem, -1)
            groups[posixpath.join(folder, start), member.extension, bool(own)].append((number, member))
    found = []
    for (start, _, is_named), files in groups.items():
        counted = sorted((each for each in files if each[0] >= 0), key=lambda each: each[0])
        found += [Series(start, [member], None, False) for number, member in files if number < 0]
        if counted:
            numbers = np.array([number for number, _ in counted]) if len(counted) > 1 else None
            found.append(Series(start, [member for _, member in counted], numbers, is_named))
    return found


@dataclass(frozen=True, eq=False)
class Candidate:
    """A series that could be the projections. The greater `rank` is the likelier."""

    series: Series
    rank: tuple[float, ...]


def likeliest(series: list[Series], metadata: Part, stated: Stated, read: ReadPlainly) -> list[Candidate]:
    """The series that suit these metadata best. There are several if nothing tells them apart."""
    home = posixpath.dirname(metadata.name)
    hinted = posixpath.normpath(posixpath.join(home, stated.folder.replace("\\", "/"))).removesuffix(".")

    def by_name(each: Series) -> tuple[float, ...]:
        folder = posixpath.dirname(each.start)
        is_near = folder.lower() == hinted.lower() or f"{folder}/".startswith(f"{home}/".lstrip("/"))
        is_preview = each.members[0].extension in (".jpg", ".jpeg", ".bmp", ".png")
        steps = posixpath.relpath(f"/{folder}", f"/{home}").count("..")
        return is_near, -steps, not is_preview, each.is_named, folder.lower() == hinted.lower()

    def is_plausible(each: Series) -> bool:
        words = f"{FLATS}|{DARKS}|{_BYPRODUCTS}"
        could_stack = len(each.members) > 1 or each.members[0].extension in _STACKS
        return could_stack and not has_word(each.seen_from(home, stated.prefixes), words)

    def by_size(each: Series) -> tuple[float, ...]:
        return *by_name(each)[:3], sum(member.size for member in each.members)

    found = []
    for each in sorted(filter(is_plausible, series), key=by_size, reverse=True)[:_MOST_OPENED]:
        if (shape := _shape(each, stated, read)) and shape[0] > 1:
            is_near, steps, is_full, is_named, is_hinted = by_name(each)
            views, sides = len(stated.angles), stated.shape
            is_alike = math.isclose(shape[1] * sides[1], shape[2] * sides[0], rel_tol=0.02)
            fits = (
                (is_named and is_full) + is_alike + (shape[0] - views in (0, 1)) - (shape[0] > views + 1 > 1)
            )
            rank = (is_near, steps, is_full, fits, is_named, shape[1:] == sides, is_hinted, math.prod(shape))
            found.append(Candidate(each, rank))
    best = max((each.rank for each in found), default=None)
    return [each for each in found if each.rank == best]


def _shape(series: Series, stated: Stated, read: ReadPlainly) -> tuple[int, ...] | None:
    """From the first file alone. A long series that cannot be opened is kept, to be refused for that."""
    with ExitStack() as cleanup:
        first = replace(series.members[0], cleanup=cleanup)
        try:
            _, array = open_series(replace(series, members=[first]), stated, read)
        except InputError:
            return (len(series.members), 0, 0) if len(series.members) > 2 else None
    return (array.shape[0] * len(series.members), *array.shape[1:])


def open_series(series: Series, stated: Stated, read: ReadPlainly) -> tuple[Catalogue, LazyArray]:
    """A catalogue of just these files, and their stack, which has its name in that catalogue."""
    members, extension = series.members, series.members[0].extension
    if extension == ".raw" or (extension in METAIMAGE.extensions and len(members) > 1):
        name = f"{series.start}*{extension}"
        stack = _one_by_one(name, members, lambda member: _frame(member, stated))
        return Catalogue({name: stack}), stack
    catalogue = read({member.name: member for member in members})
    stacks = {name: array for name, array in catalogue.arrays.items() if array.ndim in (2, 3)}
    if not stacks or (len(stacks) > 1 and len(members) > 1):
        reasons = [
            *messages(catalogue.notices),
            *catalogue.missing.values(),
            f"{series.start} is not one stack",
        ]
        raise InputError(reasons[0].removesuffix("."))
    name = max(stacks, key=lambda name: stacks[name].size)
    return catalogue, replace(stacks[name].as_stack(), name=name)


def _frame(member: Part, stated: Stated) -> LazyArray:
    if member.extension != ".raw":
        catalogue = METAIMAGE.read(member)
        for why in catalogue.missing.values():
            raise InputError(why)
        return next(iter(catalogue.arrays.values())).as_stack()
    rows, columns = stated.shape
    binning = math.sqrt(2 * rows * columns / member.size) if min(rows, columns, member.size) >= 1 else 0.0
    if not (binning >= 1 and binning.is_integer()):
        raise InputError(
            f"{member.name} has {member.size:,} bytes, which is not the {rows:g} by {columns:g} uint16 "
            f"values that {stated.sheet.name} describes; send the files as the scanner wrote them"
        )
    return flat(member, 0, (1, int(rows // binning), int(columns // binning)), np.dtype("<u2"))


def _one_by_one(name: str, members: list[Part], read: Callable[[Part], LazyArray]) -> LazyArray:
    """Each file is open only while it is read, because a scan has more of them than may be open."""
    with ExitStack() as cleanup:
        first = read(replace(members[0], cleanup=cleanup))

    def frame(member: Part) -> LazyArray:
        def fetch(box: Box) -> Array:
            with ExitStack() as cleanup, decoding(member.name):
                own = read(replace(member, cleanup=cleanup))
                if (own.shape, own.dtype) != (first.shape, first.dtype):
                    raise InputError(f"{member.name} differs in size from {members[0].name}; copy it again")
                return own.read(*box)

        is_packed = member.packed or member.extension != ".raw"
        return replace(first, name=member.name, grain=first.shape if is_packed else first.grain, fetch=fetch)

    return replace(joined(name, [frame(member) for member in members]), attributes=first.attributes)
