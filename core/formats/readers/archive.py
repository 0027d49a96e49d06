"""Zip archives and folders: a numbered series of pictures, an .npz, or files that link to each other.

No member is ever written under its own name, so a path in an archive is only a label.
"""

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import cast

from core.arrays import Array
from core.errors import InputError, LimitError
from core.formats.base.catalogue import PICTURES, Calibration, Catalogue, Format
from core.formats.base.kinds import TITLE
from core.formats.base.lazy import Box, LazyArray, joined
from core.formats.base.parts import Part, Stream, Window, damaged, decoding
from core.formats.base.series import group_series, natural_key
from core.formats.notices import FILES_INCOMPLETE
from core.formats.readers.angle_text import ANGLE_TEXT, MAX_TEXT_BYTES

Identify = Callable[[Part], Format]

_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|Thumbs\.db$|desktop\.ini$)", re.IGNORECASE)
_LOGS = (".log", ".dat")
_WITH_NAMES = ("hdf5", "mat")
# A series larger than this is described from its first and last members, and checked as it is read.
_INSPECTED_BYTES = 128 * 2**20
_IN_MEMORY_BYTES = 64 * 2**20


def read_members(members: dict[str, Part], identify: Identify, extensions: set[str]) -> Catalogue:
    """The arrays of every member that has one of these `extensions`."""
    catalogue = Catalogue()
    pictures = {member.name: member for member in members.values() if member.extension in PICTURES}
    calibrations = [
        (member.size, _add_member(catalogue, member, identify))
        for member in members.values()
        if member.extension in extensions and member.name not in pictures
    ]
    for pattern, names in group_series(pictures).items():
        series = [pictures[name] for name in names]
        _add_series(catalogue, pattern, series, identify)
        calibrations.append((sum(member.size for member in series), catalogue.calibration))
    # That of the projections, which are the largest.
    catalogue.calibration = max(calibrations, key=lambda each: each[0], default=(0, Calibration()))[1]
    for member in members.values():
        if member.extension in _LOGS and member.extension not in extensions:
            _add_logged_angles(catalogue, member, identify)
    ignored = [name for name, member in members.items() if member.extension not in extensions]
    if ignored := [name for name in ignored if name not in catalogue.arrays]:
        catalogue.hints.append(f"Members of other formats were ignored: {', '.join(ignored[:5])}.")
    return catalogue


def folder_members(folder: Path, part: Part) -> dict[str, Part]:
    """The files in and below a local folder, which `part` stands for."""
    paths = list(islice(folder.rglob("*"), part.limits.max_entries + 1))
    part.limits.check_entries(len(paths), part.name)
    members: dict[str, Part] = {}
    for path in sorted(paths, key=lambda path: natural_key(str(path))):
        name = path.relative_to(folder).as_posix()
        if path.is_file() and not _CLUTTER.search(name):
            opener = cast(Callable[[], Stream], partial(path.open, "rb"))
            members[name] = replace(
                part, name=name, size=path.stat().st_size, open=opener, neighbours=members
            )
    return members


def zip_members(part: Part) -> dict[str, Part]:
    """List the files in a zip archive by name, without unpacking them."""
    archive = part.cleanup.enter_context(zipfile.ZipFile(part.stream))
    part.limits.check_entries(len(archive.infolist()), part.name)
    part.limits.check_bytes(sum(info.file_size for info in archive.infolist()), part.name)
    members: dict[str, Part] = {}
    unchecked = part.size
    for info in sorted(archive.infolist(), key=lambda info: natural_key(info.filename)):
        name = posixpath.normpath(info.filename.replace("\\", "/"))
        if info.filename.endswith(("/", "\\")) or _CLUTTER.search(name):
            continue
        if name.startswith(("/", "../")) or (info.external_attr >> 28) == 0o12:
            raise InputError(
                f"the member {info.filename} of {part.name} is a link or a path that leads outside the "
                "archive; zip the files themselves, from inside their folder"
            )
        if info.flag_bits & 1:
            raise InputError(f"{part.name} is encrypted; zip it without a password")
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # zipfile inflates the other methods without a bound on memory.
            raise InputError(f"{part.name} is not compressed with Deflate; zip it with Deflate, or with none")
        packed = info.compress_type != zipfile.ZIP_STORED
        if not packed and part.size <= _INSPECTED_BYTES:
            unchecked -= info.compress_size
            if unchecked < 0:
                raise damaged(part.name, "its members overlap")
            _verify(archive, info)
        opener = _opener(part, archive, info, packed)
        members[name] = replace(
            part, name=name, size=info.file_size, open=opener, packed=packed, neighbours=members
        )
    return members


def _verify(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> None:
    """A stored member is read in place, which passes by its checksum. zipfile checks that at the end."""
    with archive.open(info) as stream:
        while stream.read(2**20):
            pass


def _opener(
    part: Part, archive: zipfile.ZipFile, info: zipfile.ZipInfo, packed: bool
) -> Callable[[], Stream]:
    def open_stored() -> Stream:
        part.stream.seek(info.header_offset)
        signature, name_size, extra_size = struct.unpack("<4s22xHH", part.stream.read(30))
        start = info.header_offset + 30 + name_size + extra_size
        if signature != b"PK\x03\x04" or start + info.file_size > part.size:
            raise damaged(part.name, f"the member {info.filename} is not where its index says")
        return cast(Stream, Window(part.stream, start, info.file_size))

    return (lambda: archive.open(info)) if packed else open_stored


def _add_member(catalogue: Catalogue, member: Part, identify: Identify) -> Calibration:
    try:
        with decoding(member.name):
            found = identify(member)
            inner = found.read(member)
    except LimitError:
        if member.extension not in (".txt", ".csv"):
            raise
        return Calibration()
    except InputError as error:
        if member.extension not in (".txt", ".csv"):
            raise
        catalogue.missing[member.name] = error.message  # most text beside a scan is a log, not its angles
        return Calibration()

    def qualified(name: str) -> str:
        if found.name not in _WITH_NAMES and len(inner.arrays) <= 1:
            return member.name.removesuffix(".npy")
        return f"{member.name}/{name}"

    catalogue.arrays |= {qualified(name): array for name, array in inner.arrays.items()}
    catalogue.texts |= {qualified(name): text for name, text in inner.texts.items()}
    catalogue.missing |= {qualified(name): why for name, why in inner.missing.items()}
    catalogue.add(inner.notices)
    return inner.calibration


def _add_logged_angles(catalogue: Catalogue, member: Part, identify: Identify) -> None:
    """Of a log, only numbers that it calls angles are kept."""
    with suppress(InputError), decoding(member.name):
        if member.size <= MAX_TEXT_BYTES and identify(member) is ANGLE_TEXT:
            angles = ANGLE_TEXT.read(member).arrays.get("angles")
            if angles is not None and angles.size > 2 and TITLE in angles.attributes:
                catalogue.arrays[member.name] = angles


def _add_series(catalogue: Catalogue, pattern: str, members: list[Part], identify: Identify) -> None:
    inspect_all = sum(member.size for member in members) <= _INSPECTED_BYTES
    first = _picture(catalogue, members[0], identify)
    pictures = [first] + [
        _picture(catalogue, member, identify, None if inspect_all or member is members[-1] else first)
        for member in members[1:]
    ]
    odd = next((picture for picture in pictures if picture.shape[-2:] != first.shape[-2:]), None)
    if len(pictures) > 1 and odd is None:
        stack = joined(pattern, [picture.as_stack() for picture in pictures])
        labels = tuple(member.name for member in members) if stack.shape[0] == len(members) else ()
        catalogue.arrays[pattern] = replace(stack, labels=labels)
        _note_gaps(catalogue, pattern, members)
        return
    catalogue.arrays |= {picture.name: picture for picture in pictures}
    if odd is not None:
        catalogue.note(
            FILES_INCOMPLETE,
            f"{pattern} is not one stack: {first.name} has shape {first.shape} and {odd.name} {odd.shape}.",
        )


def _note_gaps(catalogue: Catalogue, pattern: str, members: list[Part]) -> None:
    numbers = [int(last) for member in members for last in re.findall(r"[0-9]{1,30}", member.name)[-1:]]
    gaps = [(a, b) for a, b in pairwise(numbers) if b - a > 1]
    if 0 < len(gaps) < len(numbers) / 4 and numbers == sorted(numbers):
        catalogue.note(
            FILES_INCOMPLETE,
            f"The numbers in {pattern} jump from {gaps[0][0]} to {gaps[0][1]}: is a file missing?",
        )


def _picture(
    catalogue: Catalogue, member: Part, identify: Identify, like: LazyArray | None = None
) -> LazyArray:
    """A member that is open only while it is read, because a series has more of them than may be open."""

    def open_picture(cleanup: ExitStack) -> tuple[Catalogue, LazyArray]:
        own = replace(member, cleanup=cleanup)
        with decoding(member.name):
            if member.packed and member.size <= _IN_MEMORY_BYTES:
                content = member.head(member.size)
                own = replace(own, open=lambda: io.BytesIO(content), packed=False)
            inner = identify(own).read(own)
            return inner, max(inner.arrays.values(), key=lambda array: array.size)

    if like is None:
        with ExitStack() as cleanup:
            inner, like = open_picture(cleanup)
            catalogue.calibration = inner.calibration
            catalogue.add(inner.notices)
    shape, dtype = like.shape, like.dtype

    def fetch(box: Box) -> Array:
        with ExitStack() as cleanup:
            inner, picture = open_picture(cleanup)
            if (picture.shape, picture.dtype) != (shape, dtype):
                raise InputError(
                    f"{member.name} is {picture.dtype} of shape {picture.shape}, but the first of its series "
                    f"is {dtype} of shape {shape}; remove it or save it like the others"
                )
            values = picture.read(*box)
        catalogue.add(inner.notices)
        return values

    return LazyArray(member.name, shape, dtype, shape, fetch, like.attributes)
