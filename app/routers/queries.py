"""Query strings. They are models, so that a misspelt parameter is an error."""

from pydantic import Field

from core.options import Options
from core.text import Name


class Paging(Options):
    cursor: Name | None = Field(None, description="`next_cursor` of the page before.")
    limit: int = Field(50, ge=1, le=500, description="The most items on a page.")
