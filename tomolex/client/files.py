"""Files on the service."""

import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tomolex.arguments import Document, StrPath
from tomolex.bars import Progress, showing
from tomolex.client.connection import Connection, route
from tomolex.saving import Format, Target, format_named, replacing

# A smaller transfer is over before a bar would tell anything.
LARGE_BYTES = 8 * 2**20


class File:
    """An upload, or a file that a job wrote. It can stand wherever an array or a path can."""

    def __init__(
        self, connection: Connection, id: str, progress: Progress, info: Document | None = None
    ) -> None:
        self.id = id
        self._connection, self._progress, self._info = connection, progress, info

    def __repr__(self) -> str:
        return f"<File {self.id}>"

    @property
    def info(self) -> Document:
        """The file as the API shows it. Its "contents" say what was found inside."""
        if self._info is None:
            self._info = self._connection.call("GET", route("files", self.id))
        return self._info

    def read(self, array: str | None = None) -> NDArray[Any]:
        """The file's array, or the one of this name if it holds several."""
        params = {"format": "npy"} | ({"array": array} if array else {})
        with tempfile.TemporaryFile() as stream, showing(self._shown(), "Download") as bar:
            self._connection.download(route("files", self.id, "content"), params, stream, bar)
            stream.seek(0)
            values: NDArray[Any] = np.load(stream, allow_pickle=False)
        return values

    def save(self, path: StrPath, format: Format | None = None) -> Path:
        """Download it. A `format`, or a path with another ending than the file's own, converts its array.

        "zarr" is OME-Zarr, and "tiff16" a 16-bit TIFF for each slice. Both make a folder, or a .zip.
        """
        source, own = route("files", self.id, "content"), Path(self.info["name"])
        is_same = Path(path).suffix.lower() == own.suffix.lower() and format_named(path) == format_named(own)
        if is_same and not format:
            return save(self._connection, source, {}, path, self._shown())
        target = Target.of(path, format)
        params = {"format": target.format}
        if not target.is_folder:
            return save(self._connection, source, params, path, self._shown())
        with replacing(target.path, is_folder=True) as folder:
            archive = save(self._connection, source, params, folder / "download.zip", self._shown())
            with zipfile.ZipFile(archive) as entries:
                entries.extractall(folder)
            archive.unlink()
        return target.path

    def delete(self) -> None:
        self._connection.call("DELETE", route("files", self.id), repeatable=False)

    def _shown(self) -> bool:
        return self._progress is True and self.info["size"] >= LARGE_BYTES


def save(
    connection: Connection, source: str, params: Mapping[str, str], path: StrPath, progress: bool
) -> Path:
    """The path holds what it held before, or the whole download, and never a part."""
    target = Path(path).expanduser()
    with replacing(target) as partial, partial.open("xb") as stream, showing(progress, "Download") as bar:
        connection.download(source, params, stream, bar)
    return target
