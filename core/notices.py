"""What a result tells its user, in a form that a script can act on."""

from typing import Literal

from pydantic import BaseModel, Field

Severity = Literal["info", "warning", "error"]


class Notice(BaseModel, frozen=True):
    """Something to know before relying on a result."""

    code: str = Field(description="What kind of notice this is. A code never changes its meaning.")
    severity: Severity = Field(
        description="info: something was corrected or decided. warning: part of the result may mislead. "
        "error: the result is probably wrong."
    )
    field: str | None = Field(description="The part of the request to change, if there is one.")
    message: str = Field(description="The same for a person to read. Its wording may change.")
