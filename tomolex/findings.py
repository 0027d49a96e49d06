"""What a result says of itself, for the command line and for notebooks."""

from collections.abc import Mapping
from typing import Any

# The gravest first.
_TITLES = {"error": "Probably wrong", "warning": "Warning", "info": "Note"}


def by_severity(result: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    """List each warning's severity, title and text, the gravest first. One with no notice is a warning."""
    # A service of an earlier release gives no notices.
    severities = {notice["message"]: notice["severity"] for notice in result.get("notices", ())}
    return [
        (severity, title, text)
        for severity, title in _TITLES.items()
        for text in result.get("warnings", ())
        if severities.get(text, "warning") == severity
    ]


def trust_words(trust: Mapping[str, Any]) -> str:
    """Say what the trust check found. A report of an earlier release has only its measurements."""
    return trust.get("summary") or (
        f"On views left out of the fit, the dictionary is off by {trust['dictionary_error']:.2%} "
        f"and TV by {trust['tv_error']:.2%}."
    )
