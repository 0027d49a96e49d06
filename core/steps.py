"""A job as steps that workers can share."""

from typing import Any

from pydantic import BaseModel, Field


class Step(BaseModel):
    """A piece of work for one worker. It starts when all steps of earlier phases are done.

    It is given what the job's first step made, and what the phase before its own made.
    """

    kind: str
    arguments: dict[str, Any] = {}
    phase: int = 0
    share: float = Field(1.0, description="Its part of the job's progress.")
    bulk: bool = Field(False, description="One of many, which lets whole jobs go first.")


class SlabSlices(BaseModel):
    """Where a slab's file has slices of the result, so that they can be shown before the job ends.

    The file begins with planes of little-endian float32, of this `shape`. Those numbered in `planes` are the
    result's slices from `first` on, once each is cut to `rows` and `columns`.
    """

    first: int
    planes: list[int]
    shape: tuple[int, int]
    rows: tuple[int, int]
    columns: tuple[int, int]

    @property
    def stop(self) -> int:
        return self.first + len(self.planes)
