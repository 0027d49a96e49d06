"""Threads for each kind of slow work, so that no kind can take those of another, or of plain requests."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Value = TypeVar("Value")


class Lane(ThreadPoolExecutor):
    async def run(self, function: Callable[..., Value], *arguments: Any) -> Value:
        return await asyncio.wrap_future(self.submit(function, *arguments))

    async def each(self, blocks: Iterator[bytes]) -> AsyncIterator[bytes]:
        """A slow reader holds no thread between two blocks."""
        while (block := await self.run(next, blocks, None)) is not None:
            yield block


class Lanes:
    def __init__(self) -> None:
        self.receiving = Lane(16, "receiving")
        self.storing = Lane(16, "storing")
        self.sending = Lane(16, "sending")
        self.cutting = Lane(8, "cutting")
        self.arranging = Lane(3, "arranging")  # each thread holds a layer of bricks
        self.probing = Lane(16, "probing")
        self.waking = Lane(4, "waking")
        # Each thread of these four may have a child of the inspector at work.
        self.describing = Lane(4, "describing")
        self.previewing = Lane(2, "previewing")
        self.slicing = Lane(2, "slicing")
        self.converting = Lane(2, "converting")

    def close(self) -> None:
        for lane in vars(self).values():
            lane.shutdown(wait=False, cancel_futures=True)
