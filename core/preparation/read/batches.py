"""Preparing a stream of detector rows on several threads."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from core.compute import each, threads

Row = TypeVar("Row")
Result = TypeVar("Result")

_MOST_ROWS = 3  # at once, which is what `Plan.memory` leaves room for
_LEAST_RAYS = 2**17  # in a row; with fewer, the threads mostly wait for the interpreter


def by_batches(function: Callable[[Row], Result], rows: Iterable[Row], rays: int) -> Iterator[Result]:
    """`function` of each row of so many `rays`, in order. Only the caller's thread takes from `rows`."""
    stream = iter(rows)
    while batch := list(islice(stream, min(threads(), _MOST_ROWS) if rays >= _LEAST_RAYS else 1)):
        yield from each(function, batch)
