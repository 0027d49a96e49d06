"""Query strings. They are models, so that a misspelt parameter is an error."""

from typing import Literal

from pydantic import Field

from core.options import Options
from core.text import Name


class Paging(Options):
    cursor: Name | None = Field(None, description="`next_cursor` of the page before.")
    limit: int = Field(50, ge=1, le=500, description="The most items on a page.")


class Picture(Options):
    format: Literal["png", "npy"] = Field("png", description="An 8-bit picture, or the values as float32.")
    max_side: int = Field(
        1024, ge=1, le=65_536, description="A longer side is thinned to this. A PNG has at most 1024."
    )
