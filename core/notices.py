"""What a result tells its user, in a form that a script can act on."""

from collections.abc import Iterable
from typing import Literal, Self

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

    def saying(self, message: str) -> Self:
        """Copy the notice with another message, such as one that names its slices."""
        return self.model_copy(update={"message": message})


def with_messages(warnings: Iterable[str], notices: Iterable[Notice]) -> list[str]:
    """List the warnings and then the notices' messages, each once."""
    return list(dict.fromkeys([*warnings, *(notice.message for notice in notices)]))
