"""One process's handle on everything that lasts."""

from typing import Self

from store.artifacts import Artifacts
from store.database import Database
from store.scratch import Scratch
from store.settings import Settings
from store.sources import Sources


class Store:
    def __init__(self, settings: Settings, connections: int = 10) -> None:
        """`connections` is the most that are opened to PostgreSQL."""
        # The folder holds every member's files, and only the service's user needs to read it.
        settings.data.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.settings = settings
        self.database = Database(settings, connections)
        self.scratch = Scratch(settings.data)
        self.artifacts = Artifacts(settings, self.database, self.scratch)
        self.sources = Sources(settings)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.engine.dispose()
