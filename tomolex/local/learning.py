"""Learning a dictionary in this process."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from core import learning
from core.figures import atoms_png
from core.formats import LengthUnit
from core.learning.units import in_unit, training_pixel_size
from core.requests import LearnRequest
from tomolex.arguments import Document, StrPath, typed
from tomolex.bars import Progress, showing
from tomolex.errors import invalid, warn
from tomolex.local.inputs import calling
from tomolex.local.result import Reconstruction
from tomolex.notebook import as_html

Source = ArrayLike | StrPath | Mapping[str, Any]


class Dictionary:
    """What `learn` found. `report` holds every value that was used."""

    def __init__(self, learned: learning.Learned, metadata: Document) -> None:
        self.name: str = metadata["name"]
        self.report: Document = {**learned.report, **metadata["provenance"]}
        self.warnings = learned.warnings
        self._dictionary, self._metadata = learned.dictionary, metadata

    def __repr__(self) -> str:
        return f"<Dictionary {self.name}: {self._dictionary.model.type}, {self.report['atoms']} atoms>"

    def _repr_html_(self) -> str:
        return as_html(repr(self), self._repr_png_(), self.report, self.warnings)

    def _repr_png_(self) -> bytes:
        return atoms_png(self._dictionary)

    def save(self, path: StrPath) -> Path:
        """Write the .npz file that `reconstruct` takes and a service imports."""
        target = Path(path).expanduser()
        target.parent.mkdir(parents=True, exist_ok=True)
        learning.save_dictionary(self._dictionary, target, self._metadata)
        return target


def open_dictionary(source: Dictionary | StrPath, unit: LengthUnit | None) -> learning.Dictionary:
    """With its pixel size in the scan's `unit`."""
    if isinstance(source, Dictionary):
        return in_unit(source._dictionary, source._metadata, unit)
    if not (path := Path(source).expanduser()).is_file():
        advice = "with no service, a dictionary is the path of its .npz, as saved or exported"
        raise invalid(f"there is no file {str(source)!r}; {advice}", "method.dictionary")
    return in_unit(*learning.load_dictionary(path), unit)


def learn(
    images: Source | Iterable[Source],
    *,
    name: str = "untitled",
    model: str | Mapping[str, Any] | None = None,
    progress: Progress = True,
    **options: Any,
) -> Dictionary:
    """Learn a dictionary from good images of a material: arrays, files, folders or reconstructions.

    The arguments are those of `Client.learn`. A service that imports the file takes its name from `name`.
    """
    with calling() as inputs, showing(progress, "Learn") as bar:
        given = {"images": images, "name": name, "model": typed(model), **options}
        request = inputs.request(LearnRequest, "learn", given)
        results = (data for data in inputs.given.values() if isinstance(data, Reconstruction))
        known = [(result.pixel_size, result.length_unit) for result in results if result.pixel_size]
        planes, notes = inputs.images(request.images)
        pixel_size, unit, doubts = training_pixel_size(request.pixel_size, known, inputs.pixel_sizes())
        learned = learning.learn(planes, request.model, pixel_size=pixel_size, progress=bar)
    learned.warnings[:0] = notes + doubts
    warn(learned.warnings)
    provenance = {
        "images": [source.model_dump(mode="json", exclude_none=True) for source in request.images],
        "model": learned.dictionary.model.model_dump(mode="json"),
        "length_unit": unit,
        **inputs.provenance(),
    }
    details = request.model_dump(mode="json", include={"name", "description", "tags"})
    return Dictionary(learned, {**details, "provenance": provenance})
