"""What a handler works with: its step, the job's inputs, and a folder for what it makes."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from core import formats
from core.arrays import Array
from core.formats.contents import LengthUnit
from core.formats.writing.single import tiff_size
from core.learning import Dictionary, load_dictionary
from core.learning.units import in_unit
from core.notices import Notice, distinct
from core.options import Report
from core.preparation import Plan
from core.progress import Progress
from core.version import VERSION
from store.artifacts import Artifact
from store.files import NewFile, listing
from store.jobs.models import Claim
from store.limits import LimitSettings
from store.scratch import require_space
from store.store import Store

limits = cache(LimitSettings)


@lru_cache(maxsize=8)
def _dictionary_in(path: Path, unit: LengthUnit | None) -> Dictionary:
    """The path names the content, so an entry is never stale."""
    return in_unit(*load_dictionary(path), unit)


@dataclass(frozen=True)
class Work:
    store: Store
    claim: Claim
    folder: Path
    cleanup: ExitStack
    progress: Progress
    note_checkpoint: Callable[[str], None]
    began: float = field(default_factory=time.perf_counter)

    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def file(self, file_id: str) -> tuple[Path, str]:
        """An input for `core.formats`, and its name. If it proves damaged or changed, the step fails."""
        file, store = self.claim.inputs.files[file_id], self.store
        if file.source:
            opened = store.sources.opened(listing(store.artifacts, file.sha256))
        else:
            opened = store.artifacts.local(file.sha256).opened()
        return self.cleanup.enter_context(opened), file.name

    def put(self, path: Path, is_brief: bool = False) -> Artifact:
        """Store a file, safe from collection for as long as this attempt has the step."""
        return self.store.artifacts.put(path, self.claim.token, is_step=True, is_brief=is_brief)

    def images(self, sources: Iterable[formats.ImageSource]) -> tuple[list[Array], list[Notice]]:
        """Every image in the sources, and the notices on how they were read."""
        read = []
        for source in sources:
            with ExitStack() as cleanup:  # there may be more of them than may be open
                path, name = replace(self, cleanup=cleanup).file(source.file)
                read.append(formats.read_images(path, name, source, limits()))
        return [image for images, _ in read for image in images], distinct(
            *(file_notices for _, file_notices in read)
        )

    def dictionaries(self, unit: LengthUnit | None) -> dict[str, Dictionary]:
        """The versions that the job was given at submission, by name@version."""
        pinned = self.claim.inputs.dictionaries.values()
        return {entry.id: _dictionary_in(self.store.artifacts.fetch(entry.sha256), unit) for entry in pinned}

    def provenance(self) -> Report:
        inputs = self.claim.inputs
        return {
            "inputs": {
                "files": inputs.model_dump(exclude_none=True)["files"],
                "dictionaries": {entry.id: entry.sha256 for entry in inputs.dictionaries.values()},
            },
            "version": VERSION,
        }

    def keep(self, name: str, content: bytes | None = None) -> NewFile:
        """Store `content`, or else the file of this name in the folder."""
        if content is not None:
            (self.folder / name).write_bytes(content)
        is_array = name.endswith((".tiff", ".png"))
        contents = formats.describe(self.folder / name, name, limits()) if is_array else None
        return NewFile(
            **vars(self.put(self.folder / name)),
            name=name,
            contents=contents.model_dump(mode="json") if contents else None,
        )

    def keep_image(
        self,
        name: str,
        plan: Plan,
        shape: tuple[int, ...],
        slices: Iterable[Array],
        report: Report,
        deflated_size: int | None = None,
    ) -> NewFile:
        """Store a reconstruction as a TIFF that holds its calibration and its report."""
        require_space(self.folder, tiff_size(4 * math.prod(shape), deflated_size))
        formats.write_array(
            self.folder / name,
            "tiff",
            shape,
            slices,
            plan.pixel_size,
            _timeless(report),
            length_unit=plan.length_unit,
            slice_spacing=plan.slice_spacing,
            deflated_size=deflated_size,
        )
        return self.keep(name).model_copy(update={"pixel_size": plan.pixel_size})


def _timeless(report: Any) -> Any:
    """A file's copy of a report has no times, so that the same job gives the same bytes."""
    if isinstance(report, dict):
        return {name: _timeless(value) for name, value in report.items() if not name.endswith("seconds")}
    return [_timeless(value) for value in report] if isinstance(report, list) else report
