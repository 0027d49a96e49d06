"""The patterns that users' text must fit, and how to say each in words."""

from typing import Annotated

from pydantic import Field

NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
# Any text on one line. PostgreSQL cannot store NUL, and no terminal should get the other control characters.
ONE_LINE = r"^[^\x00-\x1f\x7f]*$"
LINES = r"^[^\x00-\x08\x0b\x0c\x0e-\x1f\x7f]*$"
LABEL = rf"^{NAME}=[^\x00-\x1f\x7f]{{1,255}}$"

Name = Annotated[
    str,
    Field(pattern=f"^{NAME}$", description="Up to 64 letters, digits, dots, hyphens and underscores."),
]
Line = Annotated[str, Field(min_length=1, max_length=255, pattern=ONE_LINE)]

IN_WORDS = {
    f"^{NAME}$": "should be up to 64 ASCII letters, digits, dots, hyphens and underscores, "
    "and start with a letter or digit",
    ONE_LINE: "should be one line, without tabs or other control characters",
    LINES: "should hold no control characters",
    LABEL: "should be name=value",
}
