"""Each scan's request, from the flags and from a settings file."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from core import formats
from core.errors import InputError
from core.requests import ReconstructRequest
from store.limits import LimitSettings
from tomolex.arguments import Document, existing_path, typed
from tomolex.cli.flags.request import request_from
from tomolex.cli.output import say
from tomolex.errors import invalid
from tomolex.local.inputs import validated

_MOST_BYTES = 32 * 2**20
_RESULTS = (".tif", ".tiff", ".h5", ".hdf5", ".mat")
_SECTIONS = ("scan", "geometry", "image", "preparation", "method")
_LENGTHS = ("beam", "detector_spacing", "row_spacing", "source_origin", "source_detector")
_OLD_REPORT = (
    "Warning: {} does not say which of its values were asked for. Only its method, rows, views, columns and "
    "binning are used, with its angles and distances where a scan states none. The centre is found anew."
)


class Requests:
    """Flags override the settings. A report gives what was asked for then, and not what was found."""

    def __init__(self, flags: Mapping[str, Any], path: Path | None, is_local: bool) -> None:
        self._flags, self._settings, self._old = flags, Document(), Document()
        if path:
            path = existing_path(path, "--settings")
            self._settings, self._old = _settings_in(_document_in(path), path)
            _find_files(self._settings, path.parent, is_local)
        self._common = request_from("reconstruct", flags, self._settings)

    @property
    def method(self) -> str:
        return str(self._common.get("method", {}).get("type", "tv"))

    @property
    def files(self) -> list[str]:
        """Those that go with every scan."""
        return [str(source["file"]) for source in _sources(self._common)]

    def check(self) -> None:
        """A mistake that all scans share is told once, and before any upload."""
        scan = {**self._common.get("scan", {}), "file": "scan"}
        validated(ReconstructRequest, "reconstruct", self._common | {"scan": scan}, lambda *_: "file")

    def of(self, scan: str) -> Document:
        settings = self._settings | _set_up(self._old, scan) if self._old else self._settings
        request = request_from("reconstruct", self._flags, settings)
        return request | {"scan": {**request.get("scan", {}), "file": scan}}


def _document_in(path: Path) -> Any:
    """JSON as any system saves it, or the report inside a result."""
    if path.suffix.lower() in _RESULTS:
        try:
            with formats.open_file(path, path.name, LimitSettings()) as file:
                if report := file.catalogue.report:
                    return report
        except InputError as error:
            raise invalid(str(error), "--settings") from None
        raise invalid(f"{path} holds no report; give a result of Tomolex, or JSON", "--settings")
    if path.is_dir():
        path = next((path / name for name in ("zarr.json", "scale.json") if (path / name).is_file()), path)
    if not path.is_dir() and path.stat().st_size <= _MOST_BYTES:
        try:
            return json.loads(path.read_bytes())
        except (ValueError, RecursionError) as error:
            raise invalid(f"{path} is not JSON: {error}", "--settings") from None
    raise invalid(f"{path} is neither a request nor a report; give one as JSON", "--settings")


def _settings_in(document: Any, path: Path) -> tuple[Document, Document]:
    """The settings, and the report itself if it is too old to hold any."""
    if isinstance(document, dict) and isinstance(items := document.get("items"), list):  # a batch's
        document = next((item for item in items if isinstance(item, dict) and item.get("result")), None)
    for holder in ("request", "result", "attributes", "tomolex", "report", "settings"):
        if isinstance(document, dict) and isinstance(document.get(holder), dict):
            document = document[holder]
    if not isinstance(document, dict) or "error" in document:
        raise invalid(f"{path} holds neither a request nor a finished job's report", "--settings")
    settings, old = _without_nulls(document, 5), Document()
    if "method" in settings:
        settings["method"] = typed(settings["method"])
    if isinstance(settings.get("scan"), str):
        del settings["scan"]
    if strays := [name for name in _SECTIONS if not isinstance(settings.get(name, {}), dict)]:
        raise invalid(f"in {path}, {strays[0]} should be an object, in braces", "--settings")
    if "findings" in settings:
        say(_OLD_REPORT.format(path), "yellow")
        settings, old = _surely_asked(settings), settings
    scan = settings.get("scan", {})
    own = scan.pop("file", None)
    for holder, name in ((scan, "flats"), (scan, "darks"), (scan, "angles"), (settings, "support")):
        if isinstance(holder.get(name), str):
            holder[name] = {"file": holder[name]}
        if holder is scan and isinstance(part := scan.get(name), dict) and part.get("file") == own:
            part.pop("file", None)
    return settings, old


def _without_nulls(value: Any, depth: int) -> Any:
    if not isinstance(value, dict) or not depth:
        return value
    return {name: _without_nulls(part, depth - 1) for name, part in value.items() if part is not None}


def _surely_asked(report: Document) -> Document:
    """Of a report that has only the values used: those that no scan can have brought about."""
    method = _some(report, "method", "type", "dictionary", "filter", "bounds", "invert")
    return {
        "scan": _some(report, "scan", "rows", "views", "columns"),
        "geometry": {"centre": "auto"},
        "preparation": _some(report, "preparation", "binning"),
        "method": {"type": "auto"} if report.get("auto") else method,
    }


def _set_up(report: Document, scan: str) -> Document:
    """An old report's geometry, for a scan that does not state its own."""
    found = None
    with suppress(InputError, OSError):  # the job itself will say what is wrong
        contents = formats.describe(path := Path(scan), path.absolute().name, LimitSettings())
        found = contents.scan
    geometry = {"centre": "auto"} | ({} if found and found.angles else _some(report, "geometry", "angles"))
    if found and (found.detector_spacing or found.source_origin):
        return {"geometry": geometry}
    lengths = _some(report, "geometry", *_LENGTHS)
    if lengths.get("detector_spacing") == 1 and "length_unit" not in report:  # stands for none
        del lengths["detector_spacing"]
    return {"geometry": geometry | lengths, "length_unit": report.get("length_unit")}


def _some(report: Document, section: str, *names: str) -> Document:
    return {name: value for name, value in report.get(section, {}).items() if name in names}


def _sources(request: Document) -> Iterator[Document]:
    parts = (request.get("support"), *request.get("scan", {}).values())
    return (part for part in parts if isinstance(part, dict) and "file" in part)


def _find_files(settings: Document, folder: Path, is_local: bool) -> None:
    """A file that the settings name is looked for beside them first."""

    def found(name: Any) -> Any:
        is_beside = isinstance(name, str) and name and os.path.lexists(folder / name)
        return str(folder / name) if is_beside else name

    for source in _sources(settings):
        source["file"] = found(source["file"])
    if is_local and (names := settings.get("method", {}).get("dictionary")):
        settings["method"]["dictionary"] = (
            list(map(found, names)) if isinstance(names, list) else found(names)
        )
