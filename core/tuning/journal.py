"""What a search has found so far, so that a second attempt need not compute it again."""

import json
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from core.arrays import Array
from core.iteration import Checkpoint, Resumption


def merged(states: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Give one checkpoint's state for what several journals of the same search have saved."""
    known = {
        name: value for state in states for name, value in json.loads(str(state.get("known", "{}"))).items()
    }
    arrays = {name: array for state in states for name, array in state.items() if "/" in name}
    return {"solver": "search", "known": json.dumps(known), **arrays}


class Journal:
    """Results by name. Each is a function of its name, so a resumed search takes the very same path."""

    def __init__(self, checkpoint: Checkpoint | None) -> None:
        self._checkpoint, self._lock = checkpoint, threading.Lock()
        saved = Resumption(checkpoint, "search").state
        self._known: dict[str, float] = json.loads(str(saved.get("known", "{}")))
        self._arrays = {name: array for name, array in saved.items() if "/" in name}

    def recall(self, name: str, compute: Callable[[], float]) -> float:
        """Give the number of this name, which is computed and saved the first time."""
        if name not in self._known:
            value = compute()
            with self._lock:
                self._known[name] = value
                self._offer()
        return self._known[name]

    def recall_arrays(self, name: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
        """Give the arrays of this name, which are computed and saved the first time."""
        prefix = f"{name}/"
        if not any(key.startswith(prefix) for key in self._arrays):
            self._arrays |= {prefix + key: array for key, array in compute().items()}
            self._offer()
        return {
            key.removeprefix(prefix): array for key, array in self._arrays.items() if key.startswith(prefix)
        }

    def _offer(self) -> None:
        if self._checkpoint:
            self._checkpoint.save({"solver": "search", "known": json.dumps(self._known), **self._arrays})
