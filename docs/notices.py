"""Writes notices.md from the constants in the code. Run `python -m docs.notices` after changing one."""

import pkgutil
from importlib import import_module
from pathlib import Path

from core.notices import Notice

PAGE = Path(__file__).with_suffix(".md")
INTRODUCTION = """# Notices

<!-- Written by `python -m docs.notices` from the constants in the code. Do not edit. -->

`result.notices` lists what to know before relying on a result, each with a `code`, a `severity`, a `field`
and a `message`. A code never changes its meaning, and later releases add codes. `field` is the part of the
request to look at, or null; the tables give the usual one. A message gives the particulars and the fix, and
its wording may change. `result.warnings` holds the same messages.

A script that should stop at a bad volume tests the severity:

```python
wrong = [notice["message"] for notice in result.notices if notice["severity"] == "error"]
```
"""
_HEADINGS = {
    "error": "the result is probably wrong",
    "warning": "part of the result may mislead",
    "info": "something was corrected or decided",
}


def kinds() -> set[Notice]:
    """Find every notice that is a constant of a module."""
    packages = map(import_module, ("core", "store", "worker"))
    names = (
        found.name for each in packages for found in pkgutil.walk_packages(each.__path__, f"{each.__name__}.")
    )
    modules = (import_module(name) for name in names if not name.startswith("store.migrations"))
    return {value for module in modules for value in vars(module).values() if isinstance(value, Notice)}


def page() -> str:
    lines, notices = [INTRODUCTION], sorted(kinds(), key=lambda notice: (notice.code, notice.message))
    for severity, meaning in _HEADINGS.items():
        lines += [f"## {severity}: {meaning}\n", "| Code | Field | Meaning |", "|---|---|---|"]
        lines += [
            f"| `{notice.code}` | {f'`{notice.field}`' if notice.field else ''} | {notice.message} |"
            for notice in notices
            if notice.severity == severity
        ]
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
