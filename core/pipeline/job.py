"""What a step is given, and what it gives."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from core.arrays import Array
from core.errors import InputError
from core.iteration import Checkpoint
from core.learning import Dictionary
from core.methods.method import MethodOptions
from core.notices import Notice, messages
from core.options import Report
from core.pipeline.cutting import IDLE_MEMORY, Cutter
from core.preparation import Choices, ScanReader, Slab, Slice
from core.progress import Progress
from core.steps import Step


@dataclass(frozen=True, eq=False)
class Job:
    """The same for all steps. `memory` is what one worker may use, in bytes.

    If it `is_watched`, someone may look at its slices before it ends.
    """

    reader: ScanReader
    method: MethodOptions
    memory: int
    support: Array | None = None
    dictionaries: Mapping[str, Dictionary] = field(default_factory=dict)
    is_watched: bool = False

    def check_support(self) -> None:
        """The request's check cannot foresee that the pictures are transposed, which changes the image."""
        if self.support is not None and self.support.shape != (shape := self.reader.plan.layout.shape):
            raise InputError(
                f"the image has shape {shape}; give a mask of that shape, or set image.shape", "support"
            )

    def cutter(self, choices: Choices, method: MethodOptions) -> Cutter:
        """Give what cuts this job's volume into slabs for `method`."""
        plan, layout = self.reader.plan, self.reader.layout(choices)
        layout = layout.with_margin(choices.margin if method.strategy.is_iterative else 0)
        return Cutter(plan, layout, method, self.memory - IDLE_MEMORY - plan.memory, any(choices.added))

    def slice(self, choices: Choices, index: int) -> Slice:
        """Prepare one slice of a parallel or fan beam, as a (view, ray) scan."""
        (piece,) = self.reader.slices(choices, index, index + 1)
        return replace(piece, scan=replace(piece.scan, support=self.support))

    def slab(self, choices: Choices, slices: range, rows: range) -> Slab:
        """Prepare these detector rows, as a (row, view, ray) scan of these slices."""
        slab = self.reader.slab(choices, rows)
        layout = self.reader.layout(choices).part(slices, rows)
        return replace(slab, scan=replace(slab.scan, layout=layout, support=self.support))


@dataclass(frozen=True, eq=False)
class EarlierOutput:
    """What an earlier step passed on, and that step's `kind` and `arguments`.

    `fetch` gives its whole file, which a worker must check and may have to download. `read` costs only the
    bytes that it asks for. It has `fill` put those from an offset on into a buffer, or else uses `fetch`.
    """

    report: Report
    notices: list[Notice]
    fetch: Callable[[], Path]
    kind: str = ""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    fill: Callable[[int, memoryview], None] | None = None

    def read(self, offset: int, count: int, dtype: DTypeLike) -> Array:
        """A new array of the `count` values that begin `offset` bytes into the file."""
        values = np.empty(count, dtype)
        if count and self.fill:
            self.fill(int(offset), values.view(np.uint8).data)
        elif count:
            fill_from(self.fetch(), int(offset), values.view(np.uint8).data)
        return values

    def planes(self, shape: tuple[int, ...], start: int, stop: int, skipped: int = 0) -> Array:
        """Some planes of an array of bare float32, which follows `skipped` other values in the file."""
        size = int(np.prod(shape))
        return self.read(4 * (skipped + start * size), (stop - start) * size, "<f4").reshape(-1, *shape)


def fill_from(path: Path, offset: int, buffer: memoryview) -> None:
    with path.open("rb") as file:
        file.seek(offset)
        if file.readinto(buffer) < len(buffer):
            raise EOFError(f"a step's file ends before byte {offset + len(buffer)}")


@dataclass(frozen=True, eq=False)
class Attempt:
    """One run of a step. `earlier` is the first step, the lasting ones, and the rest of the phase before.

    `progress` counts the step's own work, but in the first step the whole job's.
    """

    arguments: Mapping[str, Any]
    earlier: Sequence[EarlierOutput]
    folder: Path
    progress: Progress
    checkpoint: Checkpoint | None = None
    require_space: Callable[[int], None] = lambda size: None  # raises if `folder` lacks so many bytes
    began: float = field(default_factory=time.perf_counter)

    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def made_by(self, kind: str) -> list[EarlierOutput]:
        """The outputs of the steps of this kind, after the first step's."""
        return [output for output in self.earlier[1:] if output.kind == kind]


@dataclass(frozen=True, eq=False)
class StepOutput:
    """For later steps. The first step says what those are, in `then`, and keeps the share that they leave.

    One step of any later phase may give `then` too. It replaces the phases after that step's own, and its
    shares are scaled to the sum of theirs. Only the order of the phases in `then` matters.
    """

    report: Report
    notices: list[Notice] = field(default_factory=list)
    path: Path | None = None
    then: list[Step] | None = None


@dataclass(frozen=True, eq=False)
class SparseVolume:
    """Slices that are mostly zeros. Deflated, those that are not blank take `deflated_size` bytes."""

    slices: Iterable[Array]
    deflated_size: int


@dataclass(frozen=True, eq=False)
class Volume:
    """The job's result. Its slices are read as they are taken, and `seconds` leaves that time out.

    `missed` maps what a fit lacks, in the shape and the units of its slices. FBP has none.
    """

    slices: Iterable[Array]
    typical: Array
    report: Report
    notices: list[Notice]
    seconds: float
    self_trained: Dictionary | None = None
    missed: SparseVolume | None = None

    @property
    def warnings(self) -> list[str]:
        return messages(self.notices)
