"""Jobs, and what they made."""

import math
import tempfile
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tomolex.arguments import Document, StrPath
from tomolex.bars import Progress, is_watched, showing
from tomolex.client.connection import Connection, route
from tomolex.client.files import File
from tomolex.errors import TomolexError, invalid, warn
from tomolex.notebook import as_html
from tomolex.saving import Format

_UNFINISHED = ("queued", "running")
# The service answers at once when the job ends, so these only set how often progress is seen.
_WATCHED_POLL_SECONDS = 0.3
_QUIET_POLL_SECONDS = 30.0
_MAIN_ROLES = ("image", "sinogram", "dictionary", "table_csv")
_PICTURE_ROLES = ("preview", "atoms", "comparison")


class Result:
    """What a job made. That of a reconstruction can be a training image, with no download.

    `files` are by role, such as "image" and "preview". `report` holds every value that was used.
    `dictionary` is the name@version of a learned dictionary. Each of the `notices` has a "code", a
    "severity", a "field" and a "message", which is among the `warnings` too.
    """

    def __init__(self, files: dict[str, File], document: Document) -> None:
        self.files = files
        self.report: Document = document["report"]
        self.warnings: list[str] = document["warnings"]
        self.notices: list[Document] = document.get("notices", [])  # an older service gives none
        self.dictionary: str | None = document["dictionary"]

    def __repr__(self) -> str:
        return f"<Result with {', '.join(self.files)}>"

    def _repr_html_(self) -> str:
        picture = next((self.files[role] for role in _PICTURE_ROLES if role in self.files), None)
        png = None
        # The warnings still show after the client has been closed, or the job deleted.
        with suppress(TomolexError, RuntimeError), tempfile.TemporaryDirectory() as folder:
            png = picture.save(Path(folder, "picture.png")).read_bytes() if picture else None
        return as_html(repr(self), png, self.report, self.warnings, self.notices)

    @cached_property
    def image(self) -> NDArray[np.float32]:
        """The slice (y, x) or the volume (slice, y, x), in attenuation per length unit."""
        if "image" not in self.files:
            raise invalid(f"this job made no image; its files are {', '.join(self.files)}")
        return self.files["image"].read()

    @cached_property
    def missed(self) -> NDArray[np.float32] | None:
        """The amplitude of structure that the scan shows and `image` lacks, in its shape and units.

        It is 0 where nothing clearly is missing. Only an iterative reconstruction has it.
        """
        return self.files["missed"].read() if "missed" in self.files else None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.image, dtype, copy=copy)

    def save(self, path: StrPath, format: Format | None = None) -> Path:
        """Download the image, sinogram, dictionary or table. An array's format is set as in `File.save`."""
        return main_file(self).save(path, format)


def main_file(result: Result) -> File:
    return next(result.files[role] for role in _MAIN_ROLES if role in result.files)


class Job:
    """A job on the service. It goes on whether or not this process does.

    `info` is the job as the API last showed it, with its "progress", "stage" and "labels".
    """

    def __init__(self, connection: Connection, info: Document, progress: Progress) -> None:
        self.id: str = info["id"]
        self.info = info
        self._connection, self._progress = connection, progress

    def __repr__(self) -> str:
        return f"<Job {self.id}: {self.info['type']}, {self.state}>"

    @property
    def state(self) -> str:
        """When last seen: queued, running, succeeded, failed or cancelled."""
        return str(self.info["state"])

    def refresh(self) -> Self:
        self._look(0)
        return self

    def wait(self, timeout: float | None = None, *, progress: Progress | None = None) -> Result:
        """Follow the job to its end, and pass on its warnings as Python's.

        Raises `TomolexError` if it failed or was cancelled, and `TimeoutError` if it still goes on after
        `timeout` seconds. `progress` overrides the client's.
        """
        progress = self._progress if progress is None else progress
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        poll = _WATCHED_POLL_SECONDS if is_watched(progress) else _QUIET_POLL_SECONDS
        with showing(
            progress, self.info["type"].capitalize(), lambda _: self.info.get("seconds_left")
        ) as bar:
            while True:
                self._look(min(poll, max(0, deadline - time.monotonic())))
                bar(self.info["progress"], self.info["stage"])
                if self.state not in _UNFINISHED:
                    break
                if time.monotonic() >= deadline:
                    raise TimeoutError(
                        f"job {self.id} is still {self.state} after {timeout:g} s, and goes on"
                    )
            if self.state != "succeeded":
                error = self.info["error"] or {"detail": f"job {self.id} was cancelled", "code": "cancelled"}
                raise TomolexError(error["detail"], error["code"], error.get("field"), self.id)
        result = self.info["result"]
        warn(result["warnings"])
        files = {role: File(self._connection, id, progress) for role, id in result["files"].items()}
        return Result(files, result)

    def cancel(self) -> Self:
        """Stop the job. One that has already ended stays as it is."""
        self.info = self._connection.call("POST", route("jobs", self.id, "cancel"))
        return self

    def retry(self) -> Self:
        """Queue a failed or cancelled job again. It keeps the work that it had finished."""
        self.info = self._connection.call("POST", route("jobs", self.id, "retry"), repeatable=False)
        return self

    def delete(self) -> None:
        """Delete a job that has ended, and its files. A dictionary that it learned stays."""
        self._connection.call("DELETE", route("jobs", self.id), repeatable=False)

    def _look(self, seconds: float) -> None:
        self.info = self._connection.call("GET", route("jobs", self.id), params={"wait": round(seconds, 3)})
