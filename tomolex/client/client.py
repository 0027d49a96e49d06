"""Arrays or paths in, arrays out, over the HTTP API."""

import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

from numpy.typing import ArrayLike

from tomolex.arguments import Document, StrPath, build_request, typed, with_dictionary
from tomolex.bars import Progress, showing
from tomolex.client.connection import Connection, route
from tomolex.client.files import LARGE_BYTES, File, save
from tomolex.client.jobs import Job, Result, main_file
from tomolex.client.resumable import send_resumably
from tomolex.client.uploads import Upload, packed
from tomolex.errors import TomolexError
from tomolex.keywords import Angles, AngleUnit, Beam, Findable, Indices, LengthUnit, Region, nested

DEFAULT_URL = "http://127.0.0.1:8000"
Data = ArrayLike | StrPath | File | Result
# Data, or a dict with the data as its "file" beside the API's other fields, such as "array".
Source = Data | Mapping[str, Any]
Typed = str | Mapping[str, Any]

_ID = re.compile(r"[0-9a-f]{32}")
_RECENT_FILES = 100
_SHORTEST_UPLOAD_LIFE = 3600


class Client:
    """A Tomolex service.

    `url` and `key` default to TOMOLEX_URL and TOMOLEX_API_KEY. `progress` is True for a bar in a terminal or
    a notebook, False for none, or a function of the finished fraction and the stage. A request that meets a
    busy or restarting service is repeated for `retry_for` seconds, and never starts a job twice.

    The `options` of a job are the other fields of its request, as in docs/options.md.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        progress: Progress = True,
        retry_for: float = 60,
    ) -> None:
        if not (key := (key or os.environ.get("TOMOLEX_API_KEY", "")).strip()):
            raise TomolexError("there is no API key; put yours in TOMOLEX_API_KEY", "unauthenticated")
        self._connection = Connection(
            (url or os.environ.get("TOMOLEX_URL") or DEFAULT_URL).strip(), key, retry_for
        )
        self._progress = progress

    def __repr__(self) -> str:
        return f"<Client of {self._connection.url}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._connection.close()

    def learn(
        self, images: Source | Iterable[Source], *, name: str, model: Typed | None = None, **options: Any
    ) -> Job:
        """Learn a dictionary from good images of a material, and share it with the team as `name`."""
        return self._submit("learn", {"images": images, "name": name, "model": typed(model), **options})

    def reconstruct(
        self,
        scan: Source,
        *,
        dictionary: str | Sequence[str] | None = None,
        method: Typed | None = None,
        angles: Angles | None = None,
        angles_unit: AngleUnit | None = None,
        centre: Findable | None = None,
        tilt: Findable | None = None,
        beam: Beam | None = None,
        source_origin: float | None = None,
        source_detector: float | None = None,
        detector_spacing: float | None = None,
        pixel_size: float | None = None,
        length_unit: LengthUnit | None = None,
        flats: Source | None = None,
        darks: Source | None = None,
        rows: Indices | None = None,
        views: Indices | None = None,
        region: Region | None = None,
        binning: int | None = None,
        **options: Any,
    ) -> Job:
        """Reconstruct a sinogram (angle, detector), a stack (angle, row, detector), or a scanner's file.

            reconstruct(projections, angles=theta, angles_unit="deg", centre="auto", method="auto")

        Give a `dictionary` by name, or another `method` such as "fbp"; with neither, it is TV.

        What the scan's file states need not be given. `angles` are an array or a file. `centre` is the
        rotation axis's detector column, and `tilt` its angle in degrees. The source's two distances imply a
        cone beam. `detector_spacing` is the size of a detector pixel, and `pixel_size` that of a pixel in
        the result. `rows` and `views` choose part of the scan, and `region` part of each slice, as in
        `numpy.s_[100:300, 50:250]`.
        """
        return self._submit("reconstruct", nested(locals()) | {"method": with_dictionary(method, dictionary)})

    def compare(self, scan: Source, *, methods: Iterable[Typed], **options: Any) -> Job:
        """Reconstruct one slice by several methods. The result's report has a "table"."""
        methods = [methods] if isinstance(methods, str | Mapping) else methods
        return self._submit("compare", {"scan": scan, "methods": list(map(typed, methods)), **options})

    def simulate(self, image: Source, *, geometry: Mapping[str, Any], **options: Any) -> Job:
        """Scan a known image. The result holds its geometry, and can be reconstructed as it is."""
        return self._submit("simulate", {"image": image, "geometry": geometry, **options})

    def sweep(self, images: Source | Iterable[Source], **options: Any) -> Job:
        """Learn the paper's dictionaries over a grid of options, and tabulate and plot how they do."""
        return self._submit("sweep", {"images": images, **options})

    def job(self, id: str) -> Job:
        return Job(self._connection, self._connection.call("GET", route("jobs", id)), self._progress)

    def jobs(
        self, *, state: str | None = None, type: str | None = None, labels: Mapping[str, str] | None = None
    ) -> Iterator[Job]:
        """Your jobs, newest first."""
        filters = {"state": state, "type": type, "label": [f"{k}={v}" for k, v in (labels or {}).items()]}
        for info in self._connection.pages(route("jobs"), filters):
            yield Job(self._connection, info, self._progress)

    def upload(
        self, data: ArrayLike | StrPath, *, name: str | None = None, expires_in: float | None = None
    ) -> File:
        """Store an array, a file or a folder, to look inside it or to use it in many jobs.

        A large upload goes on after a break. That of a path does so even in a later process.
        """
        upload = packed(data, "data")
        return self._file(self._store(upload, name or upload.name, expires_in))

    def register(self, path: StrPath, *, name: str | None = None, expires_in: float | None = None) -> File:
        """Use a file or a folder in one of the service's source folders, with no upload.

        `path` is as the service's machine sees it, or relative to a source folder.
        """
        scan = {"path": os.fspath(path), "name": name, "expires_in": expires_in}
        return self._file(self._connection.call("POST", route("files", "register"), json=scan, is_slow=True))

    def file(self, id: str) -> File:
        return self._file(self._connection.call("GET", route("files", id)))

    def dictionaries(self, q: str = "", *, tags: Sequence[str] = (), retired: bool = False) -> list[Document]:
        """The newest version of each dictionary that has all the words of `q` and all the `tags`."""
        filters = {"q": q, "tag": tags, "retired": retired}
        return list(self._connection.pages(route("dictionaries"), filters))

    def export_dictionary(self, name: str, path: StrPath) -> Path:
        """Save a dictionary's file, for `tomolex.reconstruct` or another service."""
        return save(self._connection, route("dictionaries", name, "content"), {}, path, False)

    def import_dictionary(
        self, path: StrPath, *, name: str | None = None, private: bool | None = None
    ) -> Document:
        """Add a dictionary's file as the next version of `name`, by default of the name inside it."""
        options = {"name": name, "private": private}
        return self._send("dictionaries", packed(path, "path"), options, repeatable=False)

    def request(
        self, method: str, path: str, *, params: Mapping[str, Any] | None = None, json: Any = None
    ) -> Any:
        """Call any other route, such as "/v1/keys", and return its JSON."""
        repeatable = method.upper() in ("GET", "PATCH")
        # Always a path on this service, so that the key goes nowhere else.
        path = f"/{path.lstrip('/')}"
        return self._connection.call(method, path, params=params, json=json, repeatable=repeatable)

    def _submit(self, job_type: str, options: Document) -> Job:
        headers = {"Idempotency-Key": uuid.uuid4().hex}
        lifetime = options.get("expires_in")
        lifetime = max(lifetime, _SHORTEST_UPLOAD_LIFE) if isinstance(lifetime, int | float) else None
        request = build_request(job_type, options, partial(self._keep, expires_in=lifetime))
        info = self._connection.call("POST", route("jobs", job_type), json=request, headers=headers)
        return Job(self._connection, info, self._progress)

    def _keep(self, data: Any, field: str, expires_in: float | None) -> str:
        """The id of `data` on the service."""
        if isinstance(data, File | Result):
            return (main_file(data) if isinstance(data, Result) else data).id
        if isinstance(data, str) and _ID.fullmatch(data) and not Path(data).exists():
            return data
        upload = packed(data, field)
        known = self._sent_before(upload) if upload.size >= LARGE_BYTES and not expires_in else None
        return str((known or self._store(upload, upload.name, expires_in))["id"])

    def _store(self, upload: Upload, name: str, expires_in: float | None) -> Document:
        if upload.size >= LARGE_BYTES:  # a smaller one takes one request, where resuming would take three
            options = {"filename": name, "expires_in": expires_in}
            try:
                with showing(self._progress is True, f"Upload {upload.name}") as bar:
                    return self.file(send_resumably(self._connection, upload, options, bar)).info
            except TomolexError as error:
                if error.code != "not_found":  # a service of release 0.1.0 lacks the route
                    raise
        return self._send("files", upload, {"name": name, "expires_in": expires_in})

    def _sent_before(self, upload: Upload) -> Document | None:
        """Trying other options on a large scan should not send it again each time."""
        member = self._connection.call("GET", route("keys", "current"))["name"]
        recent = islice(self._connection.pages(route("files"), {"limit": _RECENT_FILES}), _RECENT_FILES)
        wanted = {
            "name": upload.name,
            "size": upload.size,
            "owner": member,
            "job_id": None,
            "expires_at": None,
        }
        alike = {file["sha256"]: file for file in recent if wanted.items() <= file.items()}
        return alike.get(upload.sha256()) if alike else None

    def _send(self, resource: str, upload: Upload, params: Document, repeatable: bool = True) -> Document:
        with showing(self._progress is True and upload.size >= LARGE_BYTES, f"Upload {upload.name}") as bar:
            reply: Document = self._connection.call(
                "POST",
                route(resource),
                params=params,
                body=partial(upload.body, bar),
                headers={"Content-Length": str(upload.size), "Content-Type": "application/octet-stream"},
                repeatable=repeatable,
            )
        return reply

    def _file(self, info: Document) -> File:
        return File(self._connection, info["id"], self._progress, info)
