"""A dictionary in memory."""

from pathlib import Path

from core import learning
from core.figures import atoms_png
from core.formats import LengthUnit
from core.learning.units import in_unit
from core.notices import messages
from tomolex.arguments import Document, StrPath
from tomolex.errors import invalid
from tomolex.notebook import as_html


class Dictionary:
    """What `learn` found. `report` holds every value that was used."""

    def __init__(self, learned: learning.Learned, metadata: Document) -> None:
        self.name: str = metadata["name"]
        self.report: Document = {**learned.report, **metadata["provenance"]}
        self.warnings = messages(learned.notices)
        self.notices: list[Document] = [notice.model_dump() for notice in learned.notices]
        self._dictionary, self._metadata = learned.dictionary, metadata

    def __repr__(self) -> str:
        return f"<Dictionary {self.name}: {self._dictionary.model.type}, {self.report['atoms']} atoms>"

    def _repr_html_(self) -> str:
        return as_html(repr(self), self._repr_png_(), self.report, self.warnings, self.notices)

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
