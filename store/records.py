"""What the stored things have in common: times and paged lists."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

Time = Annotated[datetime, Field(description="UTC.")]


class Record(BaseModel):
    """A stored thing as the API shows it, made from its row."""

    model_config = ConfigDict(from_attributes=True, json_schema_serialization_defaults_required=True)


Item = TypeVar("Item", bound=Record)


class Page(Record, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = Field(description="Pass it as `cursor` for the next page; null on the last.")


def page_of(items: Sequence[Item], limit: int, cursor: str = "id") -> Page[Item]:
    """`items` holds one more than `limit` if there is a next page."""
    following = getattr(items[limit - 1], cursor) if len(items) > limit else None
    return Page(items=list(items[:limit]), next_cursor=following)
