"""How a request chooses some of an axis's indices."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from core.arrays import Array
from core.errors import InputError
from core.options import Options

Index = Annotated[int, Field(ge=0, le=10**9)]


class Span(Options):
    """Indices from `start` up to, but not including, `stop`."""

    start: Index = Field(0, description="The first index, counted from 0.")
    stop: Index | None = Field(None, description="One past the last index; the end if left out.")
    step: int = Field(1, ge=1, le=10**9, description="Take every this-many-th index.")


Selection = Index | Span | Annotated[tuple[Index, ...], Field(min_length=1, max_length=100_000)]
MAX_SELECTED = 10**6


def select(selection: Selection | None, count: int, field: str) -> Array:
    """List the chosen indices out of `count`, ascending. None chooses all; `field` is for errors."""
    selection = Span() if selection is None else selection
    chosen: Sequence[int]
    if isinstance(selection, Span):
        chosen = range(selection.start, count if selection.stop is None else selection.stop, selection.step)
    else:
        chosen = [selection] if isinstance(selection, int) else sorted(set(selection))
    if not chosen or chosen[-1] >= count:
        problem = f"{chosen[-1]} is out of range" if chosen else "it chooses nothing"
        raise InputError(f"{problem}; there are {count}, numbered 0 to {count - 1}", field)
    if len(chosen) > MAX_SELECTED:
        raise InputError(f"it chooses {len(chosen):,}; choose at most {MAX_SELECTED:,}", field)
    return np.array(chosen)
