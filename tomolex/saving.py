"""Saving a result: the format that a name asks for, and never leaving half of one behind."""

import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from tomolex.arguments import StrPath
from tomolex.errors import invalid

Format = Literal["npy", "tiff", "png", "h5", "mat", "zarr", "tiff16"]

_ENDINGS: dict[str, Format] = {
    ".tif": "tiff",
    ".tiff": "tiff",
    ".npy": "npy",
    ".h5": "h5",
    ".hdf5": "h5",
    ".mat": "mat",
    ".png": "png",
    ".zarr": "zarr",
    ".zarr.zip": "zarr",
    ".tiff16": "tiff16",
    ".tiff16.zip": "tiff16",
}
# The formats of many files: the one that marks such a folder, and the names of the others at its top.
FOLDERS = {"zarr": ("zarr.json", r"\d+"), "tiff16": ("scale.json", r"slice_\d+\.tif")}


def format_named(path: StrPath) -> Format | None:
    name = Path(path).name.lower()
    return next((format for ending, format in _ENDINGS.items() if name.endswith(ending)), None)


def checked_format(format: str) -> Format:
    if format not in get_args(Format):
        raise invalid(f"should be one of {', '.join(get_args(Format))}", "format")
    return _ENDINGS[f".{format}"]


@dataclass(frozen=True)
class Target:
    """Where a result goes. A format of many files makes a folder, unless the name ends in .zip."""

    path: Path
    format: Format

    @classmethod
    def of(cls, path: StrPath, format: str | None = None) -> "Target":
        path, named = Path(path).expanduser(), format_named(path)
        if not (chosen := checked_format(format) if format else named):
            endings = ", ".join(ending for ending in _ENDINGS if "16" not in ending)
            raise invalid(f"cannot tell the format of {path.name!r}; end it in one of {endings}")
        if named not in (None, chosen):
            fix = "name a folder or a .zip" if chosen in FOLDERS else f"end it in .{chosen}"
            raise invalid(f"is {chosen}, but {path.name!r} names {named}; {fix}", "format")
        target = cls(path, chosen)
        if target.is_folder and path.exists() and not target._is_replaceable():
            raise invalid(f"{path} exists, and is not just an earlier {chosen} result; choose another name")
        return target

    @property
    def is_folder(self) -> bool:
        return self.format in FOLDERS and self.path.suffix.lower() != ".zip"

    def _is_replaceable(self) -> bool:
        if not self.path.is_dir():
            return False
        mark, others = FOLDERS[self.format]
        names = {entry.name for entry in self.path.iterdir()} - {".DS_Store"}
        if not all(re.fullmatch(others, name) for name in names - {mark}):
            return False
        own = b'"tomolex"' if self.format == "zarr" else b'"formula"'
        return not names or (mark in names and own in (self.path / mark).read_bytes())


@contextmanager
def replacing(path: Path, is_folder: bool = False) -> Iterator[Path]:
    """A place to write, which becomes `path` at the end. Until then `path` holds what it held before."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    partial, old = (path.with_name(f".tomolex-{secrets.token_hex(4)}.{end}") for end in ("part", "old"))
    try:
        if is_folder:
            partial.mkdir()
        yield partial
        if is_folder and path.exists():
            path.rename(old)
        partial.replace(path)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(partial) if partial.is_dir() else partial.unlink(missing_ok=True)
