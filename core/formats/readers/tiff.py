"""TIFF: one page or many, with any compression that imagecodecs knows."""

import html
import math
import re
import struct
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from core.arrays import Array
from core.errors import InputError
from core.formats.base.catalogue import (
    METRES,
    ONLY,
    WHITE,
    Calibration,
    Catalogue,
    Format,
    length_unit,
    parse_report,
    positive,
)
from core.formats.base.lazy import Box, LazyArray, flat, joined
from core.formats.base.parts import Part, damaged
from core.formats.notices import PICTURES_TURNED, VALUES_CONVERTED
from core.formats.readers.pictures import grey

_COLOUR = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
# By the orientation tag: whether the stored picture is transposed, and which axes are then reversed.
_ORIENTATIONS = {
    2: (False, (2,), "mirrored left to right"),
    3: (False, (1, 2), "turned by 180°"),
    4: (False, (1,), "mirrored top to bottom"),
    5: (True, (), "transposed"),
    6: (True, (2,), "turned clockwise by 90°"),
    7: (True, (1, 2), "transposed and turned by 180°"),
    8: (True, (1,), "turned counter-clockwise by 90°"),
}


def _read(part: Part) -> Catalogue:
    part.stream.seek(0)
    # Pages are read one by one, without tifffile's series, which may open other files that a header names.
    file: Any = tifffile.TiffFile(part.stream, name="upload.tif", is_lsm=False, is_scanimage=False)
    catalogue = Catalogue()
    by_shape: defaultdict[tuple[int, ...], list[LazyArray]] = defaultdict(list)
    orientation = 1
    for count, page in enumerate(file.pages, 1):
        part.limits.check_entries(count, part.name)
        if count == 1 or not (page.is_reduced or page.is_mask):
            # Some writers tag only the first page.
            orientation = _orientation(page, orientation)
            frames = _upright(_frames(part, page, catalogue), orientation, catalogue)
            by_shape[frames.shape[1:]].append(frames)
    _check_complete(part, file)
    stacks = [joined(part.name, pages) for pages in by_shape.values()]
    first = file.pages.first
    if imagej := file.imagej_metadata:
        catalogue.calibration = _calibration(first, imagej)
        catalogue.report = parse_report(imagej.get("Info"))
    if len(file.pages) == 1 and _is_plain(first) and (count := _stated_frames(file)) > 1:
        # Past 4 GB, ImageJ describes the first page only, and the others follow it. So can tifffile.
        stacks = [_upright(_plain_frames(part, first, count), orientation, catalogue)]
    if file.is_ome:
        catalogue.calibration = _ome_calibration(first.description) or catalogue.calibration
    # ImageJ means by min-is-white only that it shows the values inverted.
    if first.photometric == tifffile.PHOTOMETRIC.MINISWHITE and not imagej and first.dtype.kind != "b":
        if first.dtype.kind == "u" and first.bitspersample <= 32:
            stacks = [replace(stack, attributes={WHITE: str(2**first.bitspersample - 1)}) for stack in stacks]
        else:
            catalogue.note(
                VALUES_CONVERTED,
                "The TIFF is marked min-is-white, but its type has no value for white, "
                "so its values are used as stored.",
            )
    for stack in stacks:
        name = ONLY if len(stacks) == 1 else "pages_{}x{}".format(*stack.shape[1:])
        catalogue.arrays[name] = stack.squeezed(2) if stack.shape[0] == 1 else stack
    return catalogue


def _orientation(page: Any, default: int) -> int:
    stated = page.tags.valueof("Orientation")
    return int(stated) if isinstance(stated, int) else default


def _upright(frames: LazyArray, orientation: int, catalogue: Catalogue) -> LazyArray:
    if orientation not in _ORIENTATIONS:
        return frames
    is_transposed, flips, change = _ORIENTATIONS[orientation]
    catalogue.note(
        PICTURES_TURNED,
        f"The pictures are {change}, as the TIFF's orientation tag says. "
        "Row and column numbers refer to the pictures after that.",
    )
    frames = frames.arranged([0, 2, 1]) if is_transposed else frames
    for axis in flips:
        frames = frames.flipped(axis)
    return frames


def _check_complete(part: Part, file: Any) -> None:
    """tifffile only logs a broken chain of pages, which would silently lose the views after the break."""
    if not len(file.pages):
        raise damaged(part.name, "it has no pages")
    part.stream.seek(file.pages.next_page_offset)
    if struct.unpack(file.tiff.offsetformat, part.stream.read(file.tiff.offsetsize))[0]:
        raise damaged(part.name, f"the pages after page {len(file.pages)} are missing")


def _stated_frames(file: Any) -> int:
    if file.imagej_metadata:
        return int(file.imagej_metadata.get("images", 1))
    stated = parse_report(file.pages.first.description) or {}
    return math.prod(map(int, stated["shape"][:-2])) if stated.get("truncated") else 1


def _is_plain(page: Any) -> bool:
    return bool(page.is_final and page.samplesperpixel == 1 and page.imagedepth == 1)


def _plain_frames(part: Part, page: Any, count: int) -> LazyArray:
    dtype = page.dtype.newbyteorder(page.parent.byteorder)
    return flat(part, page.dataoffsets[0], (count, page.imagelength, page.imagewidth), dtype)


def _frames(part: Part, page: Any, catalogue: Catalogue) -> LazyArray:
    """A page as (frame, row, column). It has several frames if its samples are not colours."""
    if page.dtype is None or page.dtype.kind not in "biuf" or page.imagedepth != 1:
        raise InputError(f"{part.name} has a kind of pixel that is not supported; save it as grey values")
    if min(*page.shaped, page.samplesperpixel) < 1:
        raise damaged(part.name, f"page {page.index + 1} has no pixels")
    part.limits.check_plane(tuple(page.shaped), f"a page of {part.name}")
    part.limits.check_plane(tuple(page.chunks), f"a tile of {part.name}")
    ends = (start + size for start, size in zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends) > part.size or len(page.dataoffsets) < np.prod(page.chunked):
        raise damaged(part.name, f"the pixels of page {page.index + 1} are missing")
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        catalogue.note(
            VALUES_CONVERTED, "The TIFF has a colour table; the stored numbers are used, as ImageJ does."
        )
    if _is_plain(page):
        return _plain_frames(part, page, 1)
    has_alpha = page.samplesperpixel == 2 and any(page.extrasamples)
    count = 1 if _is_colour(page) or has_alpha else page.samplesperpixel
    shape = (count, page.imagelength, page.imagewidth)

    def fetch(box: Box) -> Array:
        pixels = _decode_rows(page, box[1])[:, box[2]]
        return grey(pixels, catalogue) if count == 1 else np.moveaxis(pixels, 2, 0)[box[0]]

    return LazyArray(part.name, shape, page.dtype, (count, max(1, page.chunks[0]), shape[2]), fetch)


def _is_colour(page: Any) -> bool:
    """Unless told otherwise, tifffile writes any stack of three or four frames as planes of colour."""
    if page.photometric not in _COLOUR:
        return False
    if page.shaped[0] == 1 or not page.is_shaped:
        return True
    planes = page.asarray(maxworkers=1)
    return all(np.array_equal(planes[0], plane, equal_nan=True) for plane in planes[1:3])


def _decode_rows(page: Any, rows: slice) -> Array:
    """These rows of a page as (row, column, sample), from as few strips as hold them."""
    separate, _, height, width, _ = page.shaped
    if page.is_tiled or separate > 1 or page.jpegtables or not all(page.databytecounts):
        whole = page.asarray(squeeze=False, maxworkers=1)
        return np.asarray(np.moveaxis(whole[:, 0], 0, 3).reshape(height, width, -1)[rows])
    first, last = rows.start // page.rowsperstrip, (rows.stop - 1) // page.rowsperstrip
    strips = []
    for index in range(first, last + 1):
        page.parent.filehandle.seek(page.dataoffsets[index])
        strips.append(page.decode(page.parent.filehandle.read(page.databytecounts[index]), index)[0][0])
    skipped = first * page.rowsperstrip
    return np.concatenate(strips)[rows.start - skipped : rows.stop - skipped]


def _calibration(page: Any, imagej: dict[str, Any]) -> Calibration:
    """Only ImageJ's calibration is trusted: other programs put a printing resolution in the same tag."""
    pixels, length = page.tags.valueof("XResolution", (0, 1))
    if imagej.get("unit", "pixel") in ("pixel", "pixels", "inch") or not pixels:
        return Calibration()
    return Calibration(
        positive(length / pixels), positive(imagej.get("spacing")), length_unit(imagej["unit"])
    )


def _ome_calibration(description: str) -> Calibration | None:
    """The first image's. Its attributes are all that is needed, so no XML is parsed."""
    pixels = re.search(r"<(?:\w{1,9}:)?Pixels\s[^<>]*", description)
    stated = dict(re.findall(r"PhysicalSize(\w{1,5}) ?= ?[\"']([^\"']{1,40})", pixels[0] if pixels else ""))

    def metres(axis: str) -> float | None:
        spelt = html.unescape(stated.get(f"{axis}Unit", "um"))
        unit, size = length_unit(spelt), positive(stated.get(axis))
        scale = METRES[unit] if unit else {"å": 1e-10, "pm": 1e-12}.get(spelt.lower())
        return size * scale if size and scale else None

    unit = length_unit(html.unescape(stated.get("XUnit", "um"))) or "nm"
    width, height, depth = (positive(f"{(metres(axis) or 0) / METRES[unit]:.12g}") for axis in "XYZ")
    return Calibration(width, depth, unit, None if height == width else height) if width else None


TIFF = Format(
    "tiff", (".tif", ".tiff"), lambda head: head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), _read
)
