"""Cutting a volume into slabs that fit in memory. The number of workers plays no part.

A slab is solved with a *halo* of its neighbours' slices, and only its *core* is kept. A cone's rays also
climb through other slabs, so its slabs are solved together, in sweeps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from pydantic import BaseModel

from core.methods.method import MethodOptions, SweepingMethod
from core.methods.strategy import Strategy
from core.preparation import Plan
from core.projection import Layout
from core.projection.geometry import within

# What a process holds before it is given any work.
IDLE_MEMORY = 200 * 2**20
_HALO = 4
_LEAST_CORE = 4
# A volume has about this many slabs: enough to share out evenly, and few enough to cost little each.
_SLABS = 32
# FDK's slabs are few and may take longer, since each prepares again the rows that it shares with others.
_FDK_SLABS, _LONG_FDK = 6, 240.0
# Thinner ones spend too much on their halos.
_USUAL_CORE, _USUAL_CONE_CORE = 32, 64
# In seconds of one core's work. Less than the first is not worth a step of its own, and more than the
# second is too much to lose where no solver saves it. A cone is worth cutting only past the third.
_SHORT, _LONG, _WHOLE_CONE = 2.0, 60.0, 30.0
_SAMPLE_VOXELS, _LEAST_SAMPLE = 2**19, 12
_STEEP_SAMPLE = 16  # times as many voxels, if a cone's sample would otherwise have to move
# A search holds a few solutions at once.
_SEARCH_MEMORY = 2.0

Span = tuple[int, int]


class Piece(BaseModel, frozen=True):
    """The slices that a step solves, those of them that it keeps, and the rows that it reads."""

    core: Span
    slices: Span
    rows: Span


class Cut(BaseModel):
    """If slices are solved `apart`, each is prepared and scaled by itself."""

    pieces: list[Piece]
    apart: bool = False
    is_swept: bool = False
    rounds: int = 1  # release a0c8079 solved a cone's slabs several times, in place of sweeps


@dataclass(frozen=True, eq=False)
class Cutter:
    """`layout` is the whole volume's, and `room` the bytes that a method may use."""

    plan: Plan
    layout: Layout
    method: MethodOptions
    room: int
    is_widened: bool = False

    @property
    def apart(self) -> bool:
        """Whether the slices are solved one by one: as the method asks, unless the scan decides."""
        if self.layout.cone:
            return False
        # FBP needs no common continuation of a wide object, and each row's own fits it better.
        is_own_row_better = self.is_widened and not self._is_fit
        return self.method.strategy is Strategy.SLICE_BY_SLICE or is_own_row_better or self.plan.slices == 1

    def cut(self) -> Cut:
        if self.apart:
            return self._cut_apart()
        domain, whole = self.domain, self.piece(self.domain)
        if not self._is_coupled:
            worthwhile = len(domain) * _SHORT / self.work(whole)
            usual = max(_USUAL_CORE, len(domain) / _SLABS, worthwhile)
            if not self._is_fit:
                usual = max(usual, len(domain) / _FDK_SLABS if self.layout.cone else 0)
                longest = _LONG_FDK if self.layout.cone else _LONG
                usual = max(2 * _LEAST_CORE, min(usual, len(domain) * longest / self.work(whole)))
        elif not isinstance(self.method, SweepingMethod) or self._stays_whole(whole):
            return Cut(pieces=[whole])
        else:
            usual = min(max(_USUAL_CONE_CORE, len(domain) / _SLABS), len(domain) / 2)
        size = _largest(math.ceil(usual), _LEAST_CORE, lambda size: all(map(self._fits, self._pieces(size))))
        return Cut(pieces=self._pieces(size), is_swept=self._is_coupled)

    def piece(self, core: range) -> Piece:
        slices = within(range(core.start - self._halo, core.stop + self._halo), self.domain)
        rows = within(self.layout.rows_seeing(slices), self.used_rows)
        if not rows:  # the slices are past the detector's end
            rows = range(first := min(rows.start, self.layout.rows - 1), first + 1)
        return Piece(core=_span(core), slices=_span(slices), rows=_span(rows))

    def sample(self, row: int) -> Piece:
        """Rows about `row`, with every slice that they see, few enough to try many settings on."""
        layout, used = self.layout, self.used_rows
        per_slice = float(layout.rows_per_slice()[1])
        least = math.ceil(_LEAST_SAMPLE * per_slice)

        def about(middle: int, count: int) -> Piece:
            first = max(used.start, min(middle - count // 2, used.stop - count))
            rows = within(range(first, first + count), used)
            slices = _span(layout.slices_seen(rows))
            return Piece(core=slices, slices=slices, rows=_span(rows))

        def fits(piece: Piece) -> bool:
            return _SEARCH_MEMORY * self.memory(piece) <= self.room

        def is_small(piece: Piece, slack: float = 1) -> bool:
            return len(range(*piece.slices)) * math.prod(layout.shape) <= slack * _SAMPLE_VOXELS and fits(
                piece
            )

        def is_sound(piece: Piece) -> bool:
            """Far from the source's level, a few rows cross many slices and determine none of them."""
            return len(range(*piece.slices)) <= 2 * len(range(*piece.rows)) / per_slice

        def is_usable(piece: Piece) -> bool:
            return is_sound(piece) and fits(piece)

        count = _largest(len(used), least, lambda count: is_small(about(row, count)))
        if not layout.cone or is_usable(about(row, count)):
            return about(row, count)
        enough = 1 + _largest(len(used), count, lambda count: not is_sound(about(row, count)))
        if is_small(about(row, enough), _STEEP_SAMPLE):
            return about(row, enough)
        level = round(layout.cone.centre_row)
        side = 1 if row > level else -1
        away = _largest(abs(row - level), 0, lambda away: is_usable(about(level + side * away, count)))
        return about(level + side * away, count)

    def own_rows(self, core: range) -> range:
        """The rows in use that are level with these slices at the axis. Each row has one such slab."""
        cone, used = self.layout.cone, self.used_rows
        assert cone
        per_slice = float(self.layout.rows_per_slice()[1])
        start, stop = (
            math.ceil((z - 0.5 - cone.centre_slice) * per_slice + cone.centre_row)
            for z in (core.start, core.stop)
        )
        return within(range(start, stop), used)

    def memory(self, piece: Piece) -> int:
        """What a piece needs that is solved by itself."""
        rows = range(*piece.rows) if self._is_fit else range(*piece.rows)[: self.block(piece)]
        return self.method.memory(self.layout.part(range(*piece.slices), rows))

    def work(self, piece: Piece) -> float:
        return self.method.work(self.layout.part(range(*piece.slices), range(*piece.rows)))

    def block(self, piece: Piece) -> int:
        """How many rows at once. A method that fits nothing is linear, so it can take them in turn."""
        slices, rows = range(*piece.slices), range(*piece.rows)
        if not self.layout.cone:
            return len(rows)
        return _largest(
            len(rows),
            1,
            lambda count: self.method.memory(self.layout.part(slices, rows[:count])) <= self.room,
        )

    def least_memory(self) -> int:
        if self.apart:
            return self.method.memory(self.layout.as_slice())
        if self._is_coupled and not isinstance(self.method, SweepingMethod):
            return self.memory(self.piece(self.domain))
        pieces = self._pieces(_LEAST_CORE)
        needed = max(self._memory_as_slab(piece) for piece in pieces[:: 1 + len(pieces) // 64])
        if not self._is_fit:
            return needed
        return max(needed, round(_SEARCH_MEMORY * self.memory(self.sample(self._level_row))))

    @property
    def used_rows(self) -> range:
        return rows_to_fit(self.plan, self.layout) if self._is_fit else range(self.layout.rows)

    @property
    def _is_fit(self) -> bool:
        return self.method.strategy.is_iterative

    @property
    def _is_coupled(self) -> bool:
        """Whether slabs share rays that they all fit, and so need sweeps."""
        return self._is_fit and self.layout.is_cone

    @property
    def domain(self) -> range:
        """The slices to solve. A fit needs all that its rays cross, or it piles their matter into caps."""
        wanted = range(int(self.plan.wanted.min()), int(self.plan.wanted.max()) + 1)
        if not self.layout.cone:
            return range(self.layout.slices)
        return self.layout.slices_seen(self.used_rows) if self._is_fit else wanted

    @property
    def _halo(self) -> int:
        return _HALO if self._is_fit else 0

    def _pieces(self, size: int) -> list[Piece]:
        domain = self.domain
        count = math.ceil(len(domain) / size)
        if self._is_coupled and 1 < count < len(domain) / _LEAST_CORE:
            count += count % 2  # every sweep waits for its last slab, and an odd one leaves a worker idle
        edges = (domain.start + len(domain) * k // count for k in range(count + 1))
        return [self.piece(range(*core)) for core in pairwise(edges)]

    def _fits(self, piece: Piece) -> bool:
        rows = len(range(*piece.rows))
        return self._memory_as_slab(piece) <= self.room and (self._is_fit or 4 * self.block(piece) >= rows)

    def _memory_as_slab(self, piece: Piece) -> int:
        if self._is_coupled and isinstance(self.method, SweepingMethod):
            return self.method.sweep_memory(self.layout.part(range(*piece.slices), range(*piece.rows)))
        return self.memory(piece)

    def _stays_whole(self, whole: Piece) -> bool:
        """Whether a cone is solved in memory. An earlier revision must be, to repeat its report's image."""
        is_thin = len(self.domain) < _USUAL_CONE_CORE
        is_worth_sharing = self.work(whole) > _WHOLE_CONE and not is_thin and not self.method.repeats_release
        return self.memory(whole) <= self.room and not is_worth_sharing

    @property
    def _level_row(self) -> int:
        """The row whose sample is thinnest."""
        return round(self.layout.cone.centre_row) if self.layout.cone else self.layout.rows // 2

    def _cut_apart(self) -> Cut:
        count, work = self.plan.slices, self.method.work(self.layout.as_slice())
        size = max(1, min(math.ceil(max(count / _SLABS, _SHORT / work)), math.floor(_LONG / work)))
        spans = [(start, min(start + size, count)) for start in range(0, count, size)]
        return Cut(pieces=[Piece(core=span, slices=span, rows=span) for span in spans], apart=True)


def rows_to_fit(plan: Plan, layout: Layout) -> range:
    """Give the detector rows that a fit needs: of a cone, those that see the wanted slices or their halo."""
    if not layout.cone:
        return range(layout.rows)
    slices = range(int(plan.wanted.min()) - _HALO, int(plan.wanted.max()) + 1 + _HALO)
    return within(layout.rows_seeing(slices), range(layout.rows)) or range(layout.rows)


def least_memory(plan: Plan, method: MethodOptions) -> int:
    """Estimate how many bytes the job needs if it is cut as finely as it can be."""
    return plan.memory + Cutter(plan, plan.layout, method, 0).least_memory()


def _largest(most: int, least: int, holds: Callable[[int], bool]) -> int:
    """The largest number up to `most` for which `holds`, by bisection; else `least`."""
    if most <= least or holds(most):
        return most
    while most - least > 1:
        middle = (most + least) // 2
        least, most = (middle, most) if holds(middle) else (least, middle)
    return least


def _span(cells: range) -> Span:
    return cells.start, cells.stop
