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
