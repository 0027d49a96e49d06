"""The rows of a scan's detector, read from its arrays as they are needed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, repeat

import numpy as np

from core.arrays import Array
from core.formats.lazy import LazyArray
from core.formats.planes import read_planes
from core.preparation.plan import Plan
from core.preparation.rays import Readings, Row, read_out
from core.preparation.stacks import Stack


@dataclass(frozen=True)
class Detector:
    plan: Plan
    array: Callable[[Stack], LazyArray]
    air: Array | None = None  # as in `Readings`

    def read(self, lines: Array, are_counts: bool, views: Array | None = None) -> Iterator[Readings]:
        """These lines (see `Plan.lines`), in these of the plan's views. Both must ascend."""
        plan, together = self.plan, self.plan.rows.shape[1]
        wanted = (plan.rows[0, 0] % together + lines[:, None] * together + np.arange(together)).ravel()

        def planes(stack: Stack, frames: Array | None = None) -> Iterator[Array]:
            for plane in read_planes(self.array(stack).arranged(stack.order), wanted, frames):
                yield plane[:, plan.columns]

        flats, darks = (planes(stack) if stack else repeat(None) for stack in (plan.flats, plan.darks))
        projections = planes(plan.projections, plan.views if views is None else plan.views[views])
        rows = map(Row, projections, flats, darks)
        air = self.air if self.air is None or views is None else self.air[views]
        for _ in lines:
            yield replace(
                read_out(islice(rows, together), plan.options.preparation.binning, are_counts), air=air
            )


def spread_views(angles: Array, most: int) -> Array:
    """At most so many views, ascending, which are spread round the circle as all of them are."""
    _, order = np.unique((angles % (2 * np.pi)).round(6) % round(2 * np.pi, 6), return_index=True)
    count = min(most, len(order))
    return np.sort(order[np.arange(count) * len(order) // count])
