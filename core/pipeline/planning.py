"""Which steps a job has. Their shares are the seconds that one core is expected to take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from core.methods.method import Errand, SweepingMethod
from core.methods.tv import TotalVariation
from core.methods.tv.start import coarse_work
from core.pipeline import kinds
from core.pipeline.cutting import Cutter, Piece
from core.pipeline.job import Job
from core.pipeline.parameters import Parameters
from core.solver.coarse import Coarsening
from core.steps import PlaneRun, SlabSlices, Step

# A coarse volume that is only shown is about so many voxels wide.
_SHOWN_SIDE = 96
_FEWEST_COARSE_RAYS = 4
# In seconds: for a ray that is prepared, for a voxel that is joined, and for a step with nothing to do.
_PREPARING, _JOINING, _LEAST = 2e-8, 2.5e-8, 0.03
# The first sweep, and the step that checks the last, in usual sweeps.
_BEGINNING, _CHECKING = 0.2, 0.5


@dataclass(eq=False)
class Planner:
    job: Job
    parameters: Parameters

    @cached_property
    def cutter(self) -> Cutter:
        return self.job.cutter(self.parameters.choices, self.parameters.method)

    def choosing(self, errands: Sequence[Sequence[Errand]], seconds: float) -> list[Step]:
        """Plan the `errands`, the choice that takes `seconds` after them, and what is likely to follow."""
        steps = [
            Step(
                kind=kinds.ERRAND,
                arguments={"name": errand.name, "is_first": errand is together[0]},
                phase=phase,
                share=_LEAST + errand.seconds,
            )
            for phase, together in enumerate(errands)
            for errand in together
        ]
        steps.append(Step(kind=kinds.CHOICE, phase=len(errands), share=_LEAST + seconds, lasting=True))
        is_wanted = self.parameters.cut.is_swept or (self.job.is_watched and not self.parameters.cut.apart)
        return _in_turn([self._coarse(), *steps] if is_wanted else steps, self.solving(has_rows=True))

    def solving(self, has_rows: bool) -> list[Step]:
        """Plan the steps after the choice. `has_rows` says whether a coarse step has kept them for sweeps."""
        cut, method = self.parameters.cut, self.parameters.method
        if not cut.is_swept:
            return self._finishing([self.cutter.work(piece) + self._preparing(piece) for piece in cut.pieces])
        assert isinstance(method, SweepingMethod)
        count = method.usual_sweeps(self.cutter.layout)
        return _in_turn([] if has_rows else [self._coarse()], self.sweeps(0, count))

    def sweeps(self, first: int, count: int) -> list[Step]:
        """Plan the sweeps from the `first` to the last of `count`, and the steps after them."""
        method, pieces, layout = self.parameters.method, self.parameters.cut.pieces, self.cutter.layout
        assert isinstance(method, SweepingMethod)
        works = [method.sweep_work(layout.part(range(*each.slices), range(*each.rows))) for each in pieces]
        drafts = [self._draft(range(*piece.core), 1) for piece in pieces]
        steps = [
            Step(
                kind=kinds.SWEEP if turn else kinds.FIRST_SWEEP,
                arguments={"piece": number, "turn": turn, "of": count, "slices": draft},
                phase=turn,
                share=_LEAST + work * (1 if turn else _BEGINNING),
                bulk=True,
            )
            for turn in range(first, count)
            for number, (work, draft) in enumerate(zip(works, drafts, strict=True))
        ]
        return _in_turn(steps, self._finishing([_CHECKING * work for work in works]))

    def _finishing(self, works: Sequence[float]) -> list[Step]:
        pieces, plan = self.parameters.cut.pieces, self.cutter.plan
        slabs = [
            Step(
                kind=kinds.SLAB,
                arguments={"piece": number, "slices": self._slices(range(*piece.core), plan.window.shape)},
                share=_LEAST + work,
                bulk=len(pieces) > 1,
            )
            for number, (piece, work) in enumerate(zip(pieces, works, strict=True))
        ]
        return [*slabs, Step(kind=kinds.JOIN, phase=1, share=_LEAST + _JOINING * math.prod(plan.shape))]

    def _coarse(self) -> Step:
        """Sweeps start from voxels twice as wide, or as much wider as memory demands."""
        cutter, keeps_rows = self.cutter, self.parameters.cut.is_swept
        whole = cutter.layout.part(cutter.domain, cutter.used_rows)
        factor = 2 if keeps_rows else math.ceil(max(whole.shape) / _SHOWN_SIDE)
        while TotalVariation().memory(Coarsening(factor, factor).layout(whole)) > cutter.room:
            if whole.rays // (factor + 1) < _FEWEST_COARSE_RAYS:
                break
            factor += 1
        factor = min(factor, whole.rays)
        work = coarse_work(Coarsening(factor, factor).layout(whole)) + _PREPARING * math.prod(
            whole.data_shape
        )
        arguments = {
            "coarseness": factor,
            "keeps_rows": keeps_rows,
            "slices": self._draft(cutter.domain, factor),
        }
        return Step(kind=kinds.COARSE, arguments=arguments, share=_LEAST + work, lasting=keeps_rows)

    def _preparing(self, piece: Piece) -> float:
        layout = self.cutter.layout
        return _PREPARING * len(range(*piece.rows)) * layout.views * layout.rays

    def _draft(self, held: range, shrink: int) -> dict[str, Any]:
        """A draft has whole slices with their margin, on the solver's grey scale."""
        layout, scales = self.cutter.layout, self.parameters.gauge
        assert scales
        shape = (math.ceil(layout.shape[0] / shrink), math.ceil(layout.shape[1] / shrink))
        top, left = self.cutter.plan.window.corner_in((shrink * shape[0], shrink * shape[1]))
        more = {"shrink": shrink, "scale": scales.scale / layout.pixel_size, "is_final": False}
        return self._slices(held, shape, (top, left), **more)

    def _slices(
        self, held: range, shape: tuple[int, int], corner: tuple[int, int] = (0, 0), **more: Any
    ) -> dict[str, Any]:
        """Where the result's slices are in a file that begins with the `held` ones."""
        window, wanted = self.cutter.plan.window, self.cutter.plan.wanted
        first, stop = wanted.searchsorted([held.start, held.stop]).tolist()
        own, shrink = wanted[first:stop] - held.start, more.get("shrink", 1)
        is_run = len(own) and (np.diff(own) == 1).all()
        return SlabSlices(
            first=first,
            planes=PlaneRun(count=len(own), start=own[0], repeat=shrink)
            if is_run
            else (own // shrink).tolist(),
            shape=shape,
            rows=(corner[0], corner[0] + window.shape[0]),
            columns=(corner[1], corner[1] + window.shape[1]),
            **more,
        ).model_dump(mode="json")


def seconds_of(steps: Sequence[Step]) -> float:
    return math.fsum(step.share for step in steps)


def _in_turn(first: list[Step], second: list[Step]) -> list[Step]:
    """Both plans, with all phases of the second after those of the first."""
    shift = 1 + max((step.phase for step in first), default=0) - min(step.phase for step in second)
    return first + [step.model_copy(update={"phase": step.phase + shift}) for step in second]
