"""What the data change in how a scan is read. It is decided once, and every step of a job follows it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict

from core.arrays import Array
from core.preparation.options import ScanOptions
from core.preparation.plan.plan import Plan, turned_axes
from core.projection import Angles


class Amendments(BaseModel):
    """The default changes nothing. Frames are numbered as in their file."""

    model_config = ConfigDict(frozen=True)

    turned: bool = False  # rows and columns change places
    reversed: bool = False  # the angles change their sign
    lost_views: tuple[int, ...] = ()
    lost_flats: tuple[int, ...] = ()
    lost_darks: tuple[int, ...] = ()
    gap_value: float | None = None  # what a pixel reads in every view if it is not there
    bridges_rows: bool = False  # whether a row with no good ray is made up from the rows beside it
    shift_signs: tuple[int, int] = (0, 0)  # with which the file's shifts are undone: (rows, columns)

    def but(self, **changes: object) -> "Amendments":
        return self.model_copy(update=changes)


def amended(plan: Plan, amendments: Amendments, planner: Callable[[ScanOptions], Plan]) -> Plan:
    """Amend the request's own `plan`. The result's options are those that would ask for it."""
    if amendments.turned:
        plan = planner(_turned(plan))
    if not (amendments.lost_views or amendments.reversed):
        return plan
    kept = ~np.isin(plan.views, amendments.lost_views)
    if not kept.all():
        scan = plan.options.scan.model_copy(update={"views": tuple(plan.views[kept].tolist())})
        plan = replace(plan, options=plan.options.model_copy(update={"scan": scan}))
    return with_views(plan, kept, -1 if amendments.reversed else 1)


def with_views(plan: Plan, kept: Array | slice, sign: int = 1) -> Plan:
    """Keep only these of the plan's views, with their angles multiplied by `sign`."""
    assert plan.geometry.angles and plan.geometry.angles.values
    values = sign * np.array(plan.geometry.angles.values)[kept] + 0.0
    angles = Angles(values=tuple(values.tolist()), unit=plan.geometry.angles.unit)
    return replace(
        plan,
        views=plan.views[kept],
        geometry=plan.geometry.model_copy(update={"angles": angles}),
        layout=replace(plan.layout, angles=angles.radians()),
    )


def _turned(plan: Plan) -> ScanOptions:
    scan = plan.options.scan.model_copy(update={"axes": turned_axes(plan.projections.axes)})
    return plan.options.model_copy(update={"scan": scan})
