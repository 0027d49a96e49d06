"""A job as steps that workers can share."""

import math
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, Field


class OutdatedStepError(Exception):
    """An earlier release planned this step. The job starts again, and no attempt is counted."""


class Step(BaseModel):
    """A piece of work for one worker. It starts when all steps of earlier phases are done.

    It is given what the job's first step made, then what the `lasting` steps of earlier phases made, and
    then what the other steps of the phase before its own made. Each group is in the plan's order.

    `arguments` are plain JSON. Under "slices" they may hold a `SlabSlices`.
    """

    kind: str
    arguments: dict[str, Any] = {}
    phase: int = 0
    share: float = Field(1.0, description="Its part of the job's progress.")
    bulk: bool = Field(False, description="One of many, which lets whole jobs go first.")
    lasting: bool = Field(False, description="Its output is kept to the job's end, for all later phases.")


def following(plan: Sequence[Step], phase: int, share: float | None = None) -> list[Step]:
    """`plan` in the phases right after `phase`, and scaled to `share` in all if that is given.

    So only the order of a plan's phases matters, and a step that plans need not know its own.
    """
    numbers = {own: new for new, own in enumerate(sorted({step.phase for step in plan}), phase + 1)}
    total = math.fsum(step.share for step in plan)

    def scaled(own: float) -> float:
        if share is None:
            return own
        return share * (own / total if total else 1 / len(plan))

    return [
        step.model_copy(update={"phase": numbers[step.phase], "share": scaled(step.share)})
        for step in sorted(plan, key=lambda step: step.phase)
    ]


class StoreBytes(BaseModel):
    """What steps read and wrote of the files that they pass on. A file that is fetched counts whole."""

    read: int = 0
    written: int = 0


class PlaneRun(BaseModel):
    """The planes `(start + k) // repeat` for k in `range(count)`."""

    count: int
    start: int = 0
    repeat: int = 1

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, k: int) -> int:
        return (self.start + range(self.count)[k]) // self.repeat


class SlabSlices(BaseModel):
    """Where a step's file has slices of the result, so that they can be shown before the job ends.

    The file begins with planes of this `shape` and `dtype`. Those numbered in `planes` are the result's
    slices from `first` on, and one may serve several slices. A `PlaneRun` in place of the list keeps a plan
    small. To make a slice of a plane, repeat each pixel `shrink` times in y and in x, cut it to `rows` and
    `columns`, multiply by `scale` and add `offset`.

    The file is kept until later steps have made all its slices anew. Drafts are not `is_final`.
    """

    first: int
    planes: list[int] | PlaneRun
    shape: tuple[int, int]
    rows: tuple[int, int]
    columns: tuple[int, int]
    shrink: int = 1
    dtype: Literal["<f4", "<f2"] = "<f4"
    scale: float = 1
    offset: float = 0
    is_final: bool = True

    @property
    def stop(self) -> int:
        return self.first + len(self.planes)
