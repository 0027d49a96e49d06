"""What users say about the things that they keep: words to find them by, and for how long."""

from typing import Annotated

from pydantic import Field

from core.options import Options
from core.text import LINES, ONE_LINE

Lifetime = Annotated[float, Field(gt=0, le=100 * 365 * 86_400)]
Tag = Annotated[str, Field(min_length=1, max_length=64, pattern=ONE_LINE)]
Description = Annotated[str, Field(max_length=4000, pattern=LINES)]


class Details(Options):
    """What a new version leaves out, it takes from the version before."""

    description: Description | None = Field(None, description="What the dictionary is good for.")
    tags: tuple[Tag, ...] | None = Field(None, max_length=32, description="Words to find it by.")
    private: bool | None = Field(None, description="Whether only its author and admins can see it.")
