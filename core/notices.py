"""What a result tells its user, in a form that a script can act on.

Each kind of notice is a constant beside the code that gives it. `python -m docs.notices` finds them all, and
writes the manual's table from their messages.
"""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AliasChoices, BaseModel, BeforeValidator, Field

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

    @classmethod
    def info(cls, code: str, field: str | None, message: str) -> Self:
        return cls(code=code, severity="info", field=field, message=message)

    @classmethod
    def warning(cls, code: str, field: str | None, message: str) -> Self:
        return cls(code=code, severity="warning", field=field, message=message)

    @classmethod
    def error(cls, code: str, field: str | None, message: str) -> Self:
        return cls(code=code, severity="error", field=field, message=message)

    def saying(self, message: str, field: str | None = None) -> Self:
        """Copy the notice with a message about one case, and with that case's field if it has another."""
        return self.model_copy(update={"message": message, "field": field or self.field})


UNCLASSIFIED = Notice.warning("unclassified", None, "A warning that was stored by a release with no codes.")


def from_stored(items: Iterable[Any]) -> list[Notice]:
    """Read stored notices. Release 0.1.0 stored only their messages."""
    return [
        UNCLASSIFIED.saying(each) if isinstance(each, str) else Notice.model_validate(each) for each in items
    ]


# A model's `notices`, which release 0.1.0 stored as `warnings`.
StoredNotices = Annotated[
    list[Notice], BeforeValidator(from_stored), Field(validation_alias=AliasChoices("notices", "warnings"))
]


def distinct(*groups: Iterable[Notice]) -> list[Notice]:
    """Join the groups in order, with each notice once."""
    return list(dict.fromkeys(notice for group in groups for notice in group))


def messages(notices: Iterable[Notice]) -> list[str]:
    """List the notices' messages, which are a result's `warnings`."""
    return [notice.message for notice in notices]
