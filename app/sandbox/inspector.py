"""Opens untrusted files in child processes, where a crash, a hang or a bomb costs only that request."""

import queue
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from store.artifacts import LocalBytes
from store.errors import ServiceError
from store.settings import GIB, Settings
from store.sources import Listing
from worker.runtime.child import Child

Task = Literal["describe", "convert", "preview", "open_dictionary"]
_SETTING = {"time_limit": "TOMOLEX_INSPECT_SECONDS", "memory_limit": "TOMOLEX_INSPECT_MEMORY"}


class Inspector:
    def __init__(self, settings: Settings, module: str = "app.sandbox.inspection") -> None:
        self._settings, self._module = settings, module
        self._children: list[Child] = []
        self._idle: queue.LifoQueue[Child] = queue.LifoQueue()

    def __enter__(self) -> Self:
        self.start()
        return self

    def start(self) -> None:
        """Have a child ready for the first call."""
        if not self._children:
            self._idle.put(self._new_child())

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for child in self._children:
            child.close()

    def ask(self, task: Task, source: Path | LocalBytes | Listing, **rest: Any) -> Any:
        """Call the function of this name in `inspection`. A lane bounds how many do so at once."""
        size = source.stat().st_size if isinstance(source, Path) else source.size
        request = {"task": task, "kind": type(source).__name__, "source": source, **rest}
        return self._call(request, self._settings.inspect_seconds * (1 + size / GIB))

    def ask_about(self, files: Mapping[str, tuple[LocalBytes | Listing, str]], **rest: Any) -> Any:
        """For a child that takes several files: each one's source and name, by its id."""
        size = sum(source.size for source, _ in files.values())
        described = {id: (type(source).__name__, source, name) for id, (source, name) in files.items()}
        return self._call({"files": described, **rest}, self._settings.inspect_seconds * (1 + size / GIB))

    def _new_child(self) -> Child:
        self._children.append(child := Child(self._module, self._settings.environment()))
        return child

    def _call(self, request: dict[str, Any], seconds: float) -> Any:
        try:
            child = self._idle.get_nowait()
        except queue.Empty:
            child = self._new_child()
        try:
            return child.call(request, seconds, self._settings.inspect_memory)
        except ServiceError as error:
            code, detail = error.failure.code, error.failure.detail
            if code in _SETTING:
                raise ServiceError(
                    "over_limit",
                    f"reading the file was stopped, as {detail}; split it, or raise {_SETTING[code]}",
                ) from None
            if code == "crashed":
                raise ServiceError(
                    "invalid_input",
                    f"the file could not be read, as {detail}; it may be damaged, so save it again",
                ) from None
            raise
        finally:
            self._idle.put(child)
