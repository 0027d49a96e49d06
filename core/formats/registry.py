"""The formats that can be read, and which of them a file is."""

import re
from dataclasses import replace
from pathlib import Path

from core.errors import InputError
from core.formats.base.catalogue import Catalogue, Format
from core.formats.base.parts import Part
from core.formats.readers.angle_text import ANGLE_TEXT
from core.formats.readers.archive import folder_members, read_members, zip_members
from core.formats.readers.hdf5 import HDF5
from core.formats.readers.matlab import MATLAB
from core.formats.readers.mrc import MRC
from core.formats.readers.npy import NPY
from core.formats.readers.pictures import BMP, JPEG, PNG
from core.formats.readers.tiff import TIFF
from core.formats.vendors import SCANNER_FILES, read_scanner_folder

# The first whose signature matches is used, so the weakest signatures come last.
_SINGLE_FILES = (
    *SCANNER_FILES,
    NPY,
    TIFF,
    PNG,
    JPEG,
    MATLAB,
    HDF5,
    MRC,
    BMP,
    ANGLE_TEXT,
)


_EXTENSIONS = {extension for known in _SINGLE_FILES for extension in known.extensions}

# What people send that is not read, by its first bytes, and what to do with it.
_NOT_READ = {
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save the array with numpy.save",
    rb".{128}DICM": "DICOM, which is not read; export it as TIFF",
    rb"\x1f\x8b|7z\xbc\xaf|Rar!|BZh[1-9]1AY|\xfd7zXZ|.{257}ustar": "not a zip; send the files as a zip",
    rb"\xd0\xcf\x11\xe0": "an Excel or other Office file, which is not read; save it as CSV",
    rb"PK\x03\x04.*(\[Content_Types\]\.xml|xl/|opendocument)": "a spreadsheet; save it as CSV",
}


def _read_files(members: dict[str, Part]) -> Catalogue:
    def read_plainly(chosen: dict[str, Part]) -> Catalogue:
        return read_members(chosen, identify, _EXTENSIONS)

    return read_scanner_folder(members, read_plainly) or read_plainly(members)


def _read_zip(part: Part) -> Catalogue:
    return _read_files(zip_members(part))


def folder_format(folder: Path) -> Format:
    """A local folder is read like a zip of its files. An upload is never one."""

    def read(part: Part) -> Catalogue:
        return _read_files(folder_members(folder, part))

    return Format("folder", (), lambda head: False, read)


ZIP = Format("zip", (".zip", ".npz"), lambda head: head[:4] in (b"PK\x03\x04", b"PK\x05\x06"), _read_zip)
# Its bytes say nothing, so it has no arrays until a request gives their layout.
RAW = Format("raw", (".raw", ".bin", ".vol", ".img"), lambda head: False, lambda part: Catalogue())
FORMATS = (ZIP, *_SINGLE_FILES, RAW)


def identify(part: Part) -> Format:
    """The format of `part`, by its first bytes. An extension that says otherwise is an error."""
    if not part.size:
        raise InputError(f"{part.name} is empty; upload it again")
    if part.extension in RAW.extensions:
        return RAW
    head = part.head(2056)
    found = next((known for known in FORMATS if known.matches(head)), None)
    named = [known for known in FORMATS if part.extension in known.extensions]
    if named == [MRC] and found is None:
        return MRC  # files from before 2000, and some microscopes' since, have no signature
    if found in (None, ANGLE_TEXT) or (found is ZIP and not named):
        for signature, advice in _NOT_READ.items():
            if re.match(signature, head, re.DOTALL):
                raise InputError(f"{part.name} is {advice}")
    if found is None:
        known_names = ", ".join(known.name for known in FORMATS[:-1])
        raise InputError(
            f"{part.name} is not {named[0].name}, whatever its name says; copy or export it again"
            if named
            else f"{part.name} is in no known format; send {known_names}, "
            "or give headerless data a name that ends in .raw"
        )
    if named and found not in named:
        raise InputError(
            f"{part.name} is mislabelled: its bytes are {found.name}, not {named[0].name}; "
            f"export it again, or give it a name that ends in {found.extensions[0]}"
        )
    return replace(found, name="npz") if found is ZIP and part.extension == ".npz" else found
