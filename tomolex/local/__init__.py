"""The service's science in this process, for notebooks: the same options, files and results."""

from importlib.util import find_spec
from pathlib import Path

# Python looks in a script's own folder first, and these are common names.
for _name in ("core", "store"):
    _found = find_spec(_name)
    if _found and _found.origin and Path(_found.origin).parents[1] != Path(__file__).parents[2]:
        raise ImportError(
            f"{_found.origin} hides Tomolex's package {_name!r}; rename it, or use tomolex.Client"
        )

from tomolex.local.dictionary import Dictionary  # noqa: E402
from tomolex.local.learning import learn  # noqa: E402
from tomolex.local.reconstruction import reconstruct  # noqa: E402
from tomolex.local.result import Reconstruction  # noqa: E402

__all__ = ["Dictionary", "Reconstruction", "learn", "reconstruct"]
