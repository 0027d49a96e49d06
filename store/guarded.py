"""What the readers get in place of a path, so that every byte that they read passes our checks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from types import SimpleNamespace
from typing import IO, cast


@dataclass(frozen=True, eq=False)
class GuardedPath:
    """A file if it has an `opener`, and else a folder of `members`.

    It has what `core.formats` asks of a path. It has no `__fspath__`, so nothing can open it another way.
    """

    label: PurePosixPath
    size: int
    opener: Callable[[], IO[bytes]] | None = None
    members: Sequence["GuardedPath"] = ()

    def as_path(self) -> Path:
        return cast(Path, self)

    def __str__(self) -> str:
        return str(self.label)

    def stat(self) -> SimpleNamespace:
        return SimpleNamespace(st_size=self.size)

    def is_file(self) -> bool:
        return self.opener is not None

    def is_dir(self) -> bool:
        return self.opener is None

    def open(self, mode: str) -> IO[bytes]:
        assert self.opener
        assert mode == "rb"
        return self.opener()

    def rglob(self, pattern: str) -> Iterator["GuardedPath"]:
        return (member for member in self.members if member.label.match(pattern))

    def relative_to(self, folder: "GuardedPath") -> PurePosixPath:
        return self.label.relative_to(folder.label)
