"""The rows of a scan's detector, read from its arrays as they are needed."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice, repeat
from typing import Self

import numpy as np

from core.arrays import Array
from core.formats.base.lazy import LazyArray
from core.formats.base.planes import read_planes
from core.preparation.options import ScanOptions
from core.preparation.plan.amendments import Amendments, amended
from core.preparation.plan.plan import Plan
from core.preparation.plan.stacks import Stack
from core.preparation.read import thresholds
from core.preparation.read.batches import by_batches
from core.preparation.read.decoded import Decoded
from core.preparation.read.rays import Readings, StoredRow, between, read_out
from core.preparation.read.shifts import unshifted

_HELD_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Detector:
    """`plan` has been amended. `decoded` and `held` still have the frames that were lost since."""

    plan: Plan
    array: Callable[[Stack], LazyArray]
    planner: Callable[[ScanOptions], Plan]
    asked: Plan  # before any amendment
    amendments: Amendments = field(default_factory=Amendments)
    decoded: Decoded | None = None
    held: Mapping[tuple[str, int], Array] = field(default_factory=dict)  # planes by role and row

    @classmethod
    def of(
        cls, options: ScanOptions, planner: Callable[[ScanOptions], Plan], array: Callable[[Stack], LazyArray]
    ) -> Self:
        """Plan the request. `array` opens one of the plan's stacks."""
        return cls(plan := planner(options), array, planner, plan)

    def following(self, amendments: Amendments) -> Self:
        """Copy the detector, to be read with these amendments in place of its own."""
        if amendments == self.amendments:
            return self
        return replace(self, plan=amended(self.asked, amendments, self.planner), amendments=amendments)

    def read(self, lines: Array, are_counts: bool, views: Array | None = None) -> Iterator[Readings]:
        """Read lines of the detector, each as (view, ray), after darks, flats, binning and shifts.

        Args:
            lines: Binned rows of the whole detector, ascending; see `Plan.lines`.
            are_counts: If so, a reading at or below the dark level is a bad ray.
            views: Which of the plan's views, ascending; all by default.
        """
        chosen = slice(None) if views is None else views
        read = partial(self._bridged, are_counts=are_counts, views=views)
        signs = np.array(self.amendments.shift_signs)[:, None]
        shifts = signs * self.stated_shifts[:, chosen] if signs.any() else np.zeros((2, 0))
        return unshifted(read, lines, self.plan.height, shifts)

    def _bridged(self, lines: Array, are_counts: bool, views: Array | None) -> Iterator[Readings]:
        sides: dict[int, Readings] = {}
        for line, own in zip(lines.tolist(), self._read_out(lines, are_counts, views), strict=True):
            if own.good.any() or not self.amendments.bridges_rows:
                yield own
                continue
            if not (sides and min(sides) < line < max(sides)):
                sides = self._sides_of_gap(line, are_counts, views)
            yield between(sides, line, own)

    def _sides_of_gap(self, line: int, are_counts: bool, views: Array | None) -> dict[int, Readings]:
        """The nearest lines with readings before and after this one, if it lies in a gap between two."""
        reach = thresholds.WIDEST_GAP
        near = np.arange(max(line - reach, 0), min(line + reach + 1, self.plan.height))
        two_views = self._read_out(near, are_counts, np.unique([0, len(self.plan.views) // 2]))
        lit = near[[each.good.any() for each in two_views]]
        sides = np.concatenate([lit[lit < line][-1:], lit[lit > line][:1]])
        if len(sides) < 2:
            return {}
        return dict(zip(sides.tolist(), self._read_out(sides, are_counts, views), strict=True))

    def _read_out(self, lines: Array, are_counts: bool, views: Array | None) -> Iterator[Readings]:
        plan, together = self.plan, self.plan.rows.shape[1]
        wanted = (plan.rows[0, 0] % together + lines[:, None] * together + np.arange(together)).ravel()
        rows, asked = self.rows(wanted, views), plan.options.preparation

        def read(stored: Iterable[StoredRow]) -> Readings:
            return read_out(stored, asked.binning, are_counts, asked.zingers, self.amendments.gap_value)

        if together > 1:  # the rows of a bin stream, so that only one is held
            return (read(islice(rows, together)) for _ in lines)
        count = len(plan.views if views is None else views)
        return by_batches(read, ([row] for row in rows), count * plan.layout.rays)

    def rows(self, rows: Array, views: Array | None = None) -> Iterator[StoredRow]:
        """Read the file's own `rows` as they are stored, without the frames that were dropped."""
        flats, darks = (
            self.planes(role, rows) if getattr(self.plan, role) else repeat(None)
            for role in ("flats", "darks")
        )
        return map(StoredRow, self.planes("projections", rows, views), flats, darks)

    def planes(self, role: str, rows: Array, views: Array | None = None) -> Iterator[Array]:
        """The file's `rows` of the projections, flats or darks, each as (frame, column)."""
        frames = self._frames(role, views)
        if all((role, row) in self.held for row in rows.tolist()):
            kept: Iterator[Array] = (self.held[role, row] for row in rows.tolist())
        elif self.decoded and self.decoded.holds(rows):
            kept = self.decoded.planes(role, rows)
        else:
            return (plane[:, self.plan.columns] for plane in read_planes(self.stacks[role], rows, frames))
        places = np.searchsorted(self._kept_views, frames) if role == "projections" else frames
        return (plane if len(places) == len(plane) else plane[places] for plane in kept)

    def _frames(self, role: str, views: Array | None) -> Array:
        if role == "projections":
            return self.plan.views if views is None else self.plan.views[views]
        lost = getattr(self.amendments, f"lost_{role}")
        return np.setdiff1d(np.arange(getattr(self.plan, role).shape[1]), lost)

    @property
    def _kept_views(self) -> Array:
        return np.union1d(self.plan.views, np.array(self.amendments.lost_views, int))

    def holding(self, rows: Array) -> "Detector":
        """With these rows in memory if they are small, since reading any may decode a whole file."""
        if len(rows) * self.record.itemsize > _HELD_BYTES:
            return self
        held = {
            (role, row): plane.copy()
            for role in self.stacks
            for row, plane in zip(rows.tolist(), self.planes(role, rows), strict=True)
        }
        return replace(self, held=held)

    @cached_property
    def stated_shifts(self) -> Array:
        """By how many of the layout's rows, and of its rays, each view lies too far, as (2, view)."""
        plan, shifts = self.plan, np.zeros((2, len(self.plan.views)))
        for axis, (stack, size) in enumerate(zip(plan.shifts, plan.bin_shape, strict=True)):
            if stack:
                stated = self.array(stack).read().astype(float).ravel()[plan.views] / size
                shifts[axis] = np.where(np.abs(stated) < (plan.height, plan.layout.rays)[axis], stated, 0)
        return shifts

    @property
    def is_direction_open(self) -> bool:
        """Whether nobody has vouched for the direction of rotation. Transposing may mirror it."""
        return self.plan.leaves_open("direction") or self.amendments.turned

    @property
    def has_whole_numbers(self) -> bool:
        return self.array(self.plan.projections).dtype.kind in "iu"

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
            frames = len(self._kept_views) if role == "projections" else stack.shape[1]
            columns = len(range(stack.shape[2])[self.plan.columns])
            fields.append((role, stack.dtype.newbyteorder("<"), (frames, columns)))
        return np.dtype(fields)


def spread_views(angles: Array, most: int) -> Array:
    """Choose at most so many views, ascending, spread round the circle as the `angles` (radians) are."""
    _, order = np.unique((angles % (2 * np.pi)).round(6) % round(2 * np.pi, 6), return_index=True)
    count = min(most, len(order))
    return np.sort(order[np.arange(count) * len(order) // count])
