"""The rows of a scan's detector, read from its arrays as they are needed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, repeat

import numpy as np

from core.arrays import Array
from core.formats.lazy import LazyArray
from core.formats.planes import read_planes
from core.preparation.decoded import Decoded
from core.preparation.plan import Plan
from core.preparation.rays import Readings, Row, read_out
from core.preparation.stacks import Stack


@dataclass(frozen=True)
class Detector:
    plan: Plan
    array: Callable[[Stack], LazyArray]
    air: Array | None = None  # as in `Readings`
    decoded: Decoded | None = None

    def read(self, lines: Array, are_counts: bool, views: Array | None = None) -> Iterator[Readings]:
        """These lines (see `Plan.lines`), in these of the plan's views. Both must ascend."""
        plan, together = self.plan, self.plan.rows.shape[1]
        wanted = (plan.rows[0, 0] % together + lines[:, None] * together + np.arange(together)).ravel()

        flats, darks = (
            self.planes(role, wanted) if getattr(plan, role) else repeat(None) for role in ("flats", "darks")
        )
        projections = self.planes("projections", wanted, views)
        rows = map(Row, projections, flats, darks)
        air = self.air if self.air is None or views is None else self.air[views]
        for _ in lines:
            yield replace(
                read_out(islice(rows, together), plan.options.preparation.binning, are_counts), air=air
            )

    def planes(self, role: str, rows: Array, views: Array | None = None) -> Iterator[Array]:
        """The file's `rows` of the projections, flats or darks, each as (frame, column)."""
        if self.decoded and self.decoded.holds(rows):
            return (plane if views is None else plane[views] for plane in self.decoded.planes(role, rows))
        frames = None
        if role == "projections":
            frames = self.plan.views if views is None else self.plan.views[views]
        return (plane[:, self.plan.columns] for plane in read_planes(self.stacks[role], rows, frames))

    @property
    def stacks(self) -> dict[str, LazyArray]:
        """By role, as (row, frame, column)."""
        found = {role: getattr(self.plan, role) for role in ("projections", "flats", "darks")}
        return {role: self.array(stack).arranged(stack.order) for role, stack in found.items() if stack}

    @property
    def record(self) -> np.dtype:
        """One row's planes, as a file of `Decoded` holds them."""
        fields = []
        for role, stack in self.stacks.items():
            frames = len(self.plan.views) if role == "projections" else stack.shape[1]
            columns = len(range(stack.shape[2])[self.plan.columns])
            fields.append((role, stack.dtype.newbyteorder("<"), (frames, columns)))
        return np.dtype(fields)


def spread_views(angles: Array, most: int) -> Array:
    """At most so many views, ascending, which are spread round the circle as all of them are."""
    _, order = np.unique((angles % (2 * np.pi)).round(6) % round(2 * np.pi, 6), return_index=True)
    count = min(most, len(order))
    return np.sort(order[np.arange(count) * len(order) // count])
