"""ADMM on a cone that is cut into slabs, whose rays climb through several of them.

A *sweep* is one iteration of `consensus` with a lone data step, made on every slab. A slab needs only the sum
of the slabs' projections on its rows, and a few slices of its neighbours. So a volume in slabs takes the same
iterations as one in memory, and gives nearly the same image.

Between sweeps, one volume stands for ADMM's image and multiplier, and the data step's shift is projected back
anew from its dual. Whatever needs a sum over all slabs, such as the step's length, acts one sweep later.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from pydantic import BaseModel

from core.arrays import Array
from core.compute import dot, plus_times
from core.options import Report
from core.projection import Projector
from core.solver.consensus import DataStep, stable
from core.solver.problem import Problem

# So many voxels of a slab stand for it in sums that compare two sweeps.
_PROBES = 2**15
# Near the end, rounding decides those sums, and must not bring the steps to a halt.
_SHORTEST_STEP = 0.05


class Beginning(BaseModel):
    """The first image was made on voxels `coarseness` times as wide, and showed if the object `is_in_air`."""

    coarseness: int = 2
    is_in_air: bool = False


class Scheme(Protocol):
    """A prior's part in sweeps. Images are on the grey scale of `pose`."""

    @property
    def coloured(self) -> bool: ...
    @property
    def relaxation(self) -> float: ...
    @property
    def longest_step(self) -> float: ...

    @property
    def averaged(self) -> int:
        """The result is the mean of so many last images."""

    @property
    def restoring(self) -> float | None:
        """The penalty of a last step from that mean towards the data, if it takes one."""

    def penalty(self, turn: int, before: float, is_apart: bool) -> float:
        """Give a turn's penalty from the one `before`. `is_apart` says that the two steps disagree much."""

    def count(self, changes: Sequence[float], penalty: float) -> int:
        """Expect the number of iterations, from how far each has changed the image so far."""

    def report(self, changes: Sequence[float], penalty: float) -> Report:
        """Say how the iterations went, as a solve in memory would."""

    def denoise(
        self, slab: Problem, noisy: Array, turn: int, penalty: float, kept: Array | None
    ) -> tuple[Array, Array | None]:
        """Give the clean (slice, y, x) image, and an array by slice that is `kept` for the next turn."""


class Sums(BaseModel):
    """A slab's part of the sums over the volume in one sweep."""

    energy: float = 0
    curvature: float = 0
    moved: float = 0
    gap: float = 0
    voxels: int = 0


class Course(BaseModel):
    """What all slabs agree on for a sweep. Each works it out alike from the sweep before."""

    turn: int
    count: int
    penalty: float
    next_penalty: float
    step: float
    changes: list[float] = []

    @classmethod
    def before_first(cls, scheme: Scheme) -> "Course":
        first = scheme.penalty(0, 0, False)
        count = scheme.count([], first)
        return cls(turn=-1, count=count, penalty=first, next_penalty=first, step=scheme.longest_step)

    @property
    def is_last(self) -> bool:
        return self.turn + 1 >= self.count

    def following(self, scheme: Scheme, parts: Sequence[Sums], contrast: float) -> "Course":
        """Give the next sweep's course, from every slab's sums in this one."""
        energy, curvature, moved, gap, voxels = (
            math.fsum(getattr(part, name) for part in parts) for name in Sums.model_fields
        )
        changes = self.changes + ([math.sqrt((moved + gap) / voxels) / contrast] if voxels else [])
        step = stable(energy / curvature, scheme.longest_step) if curvature > 0 else self.step
        return Course(
            turn=self.turn + 1,
            count=scheme.count(changes, self.penalty),
            penalty=self.next_penalty,
            next_penalty=scheme.penalty(self.turn + 2, self.next_penalty, gap > moved),
            step=max(step, _SHORTEST_STEP),
            changes=changes,
        )


@dataclass(frozen=True, eq=False)
class Carried:
    """What goes from one sweep to the next. A slab gives its own part of each, and takes all that it sees.

    `image` is ADMM's image less the part of its multiplier that relaxation takes off, and after the last
    sweep the result. `projection` is that of the point which the next data step corrects.
    """

    image: Array  # by slice
    projection: Array  # by row; the slabs' parts add up
    dual: Array | None = None  # by row
    total: Array | None = None  # by slice, of the core alone
    kept: Array | None = None  # by slice
    probes: Array | None = None  # of the core alone


@dataclass(frozen=True, eq=False)
class SlabSolver:
    """One slab with its halo, and all rows that see it. The ranges count within those.

    `chords` are the rows' whole lengths through the volume. `seeing` are the rows that see the `core`, and
    `own` those whose dual it keeps. Convergence is judged on the core's `well_seen` slices.
    """

    problem: Problem
    chords: Array
    core: range
    seeing: range
    own: range
    well_seen: range

    def begin(self, image: Array) -> Carried:
        """Start from this (slice, y, x) image of the core."""
        image = self.problem.confine(image)
        return Carried(image, self._projected(image), probes=self._probes(0, 0, 0, image))

    def sweep(self, scheme: Scheme, course: Course, given: Carried) -> tuple[Carried, Sums]:
        """Make one iteration. The `given` arrays are overwritten."""
        core, own, sums = _slice(self.core), _slice(self.own), Sums()
        data_step = DataStep(self.problem, scheme.coloured, self.chords)
        dual = np.zeros_like(given.projection) if given.dual is None else given.dual
        residual = data_step.residual(given.projection, course.penalty, dual)
        direction = data_step.preconditioned(residual, course.penalty)
        sums.energy = dot(residual[own], direction[own])
        sums.curvature = course.penalty * dot(direction[own], direction[own])
        back, shift = data_step.spread(plus_times(dual, course.step, direction, dual))
        step_probes = self._probes(back[core], shift[core], 0, 0)
        del data_step, direction, back

        noisy = plus_times(given.image, scheme.relaxation, shift, given.image)
        image, kept = scheme.denoise(self.problem, noisy, course.turn, course.penalty, given.kept)
        image, shift = self.problem.confine(image[core]), shift[core]
        removed = plus_times(noisy[core], -1, image, noisy[core])
        now, before = step_probes + self._probes(0, 0, removed, image), given.probes
        assert before is not None
        change, is_judged = now - before, self._is_judged
        sums.curvature += image.size / len(is_judged) * dot(change[0], change[1]) / course.step**2
        sums.voxels = len(self.well_seen) * image[0].size
        if is_judged.any():
            sums.gap, sums.moved = (sums.voxels * np.mean(change[2:, is_judged] ** 2, 1, float)).tolist()

        total = None
        if course.count - course.turn <= scheme.averaged:
            total = image if given.total is None else plus_times(given.total, 1, image, given.total)
        if course.is_last:
            assert total is not None
            total /= np.float32(scheme.averaged)
            return Carried(total, self._projected(total)), sums
        # The multipliers are scaled by the penalty, and must follow it.
        shrink = course.penalty / course.next_penalty
        now[:3] *= np.float32(shrink)
        point = plus_times(image, shrink, plus_times(shift, -1, removed, shift), shift)
        carried = plus_times(image, (1 - scheme.relaxation) * shrink, removed, removed)
        kept = None if kept is None else kept[core]
        return Carried(
            carried, self._projected(point), dual[own] * np.float32(shrink), total, kept, now
        ), sums

    def restore(self, penalty: float, given: Carried) -> Carried:
        """Move the result towards the data, by one step whose length is safe without any sum."""
        data_step = DataStep(self.problem, chords=self.chords)
        residual = data_step.residual(given.projection, 0, self.problem.data)
        shift = data_step.spread(data_step.preconditioned(residual, penalty))[0]
        length = 1 / (1 + data_step.length / (data_step.length + penalty))
        return self.begin(np.maximum(plus_times(given.image, length, shift, shift)[_slice(self.core)], 0))

    def _probes(self, *arrays: Array | int) -> Array:
        """The back projection, the shift, the multiplier and the image at the probed voxels; 0 for none."""
        blank = np.zeros(len(self._places), np.float32)
        return np.stack([blank if isinstance(each, int) else each.ravel()[self._places] for each in arrays])

    @cached_property
    def _places(self) -> Array:
        size = len(self.core) * math.prod(self.problem.layout.shape)
        if size <= _PROBES:
            return np.arange(size)
        return np.sort(np.random.default_rng(0).integers(size, size=_PROBES))

    @property
    def _is_judged(self) -> Array:
        slices = self.core.start + self._places // math.prod(self.problem.layout.shape)
        return np.asarray((slices >= self.well_seen.start) & (slices < self.well_seen.stop))

    def _projected(self, image: Array) -> Array:
        layout = self.problem.layout.part(self.core, self.seeing)
        return Projector(layout).forward(image) if self.seeing else np.zeros(layout.data_shape, np.float32)


def _slice(span: range) -> slice:
    return slice(span.start, span.stop)
