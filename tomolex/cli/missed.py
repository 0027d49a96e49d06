"""--missed: saving the volume that shows what a result lacks."""

from tomolex.arguments import Document
from tomolex.cli.output import say
from tomolex.client import Result
from tomolex.saving import Target


def download_missed(result: Result, target: Target | None) -> Document:
    """Save the result's missed volume if it has a `target`, and return what `missed_output` does."""
    if target and (file := result.files.get("missed")):
        file.save(target.path, target.format)
    return missed_output(target, "missed" in result.files)


def missed_output(target: Target | None, is_saved: bool) -> Document:
    """Give the key that --missed adds to the JSON. Auto may choose FBP, so a result with none is no error."""
    if not target:
        return {}
    if not is_saved:
        say(f"{target.path} was not written: only an iterative reconstruction has a missed volume.", "yellow")
    return {"missed_output": str(target.path) if is_saved else None}
