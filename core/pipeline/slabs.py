"""The step that solves one slab.

Its file begins with the core's slices as bare little-endian float32. After a fit, the packed map of what
they lack follows.
"""

import tempfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from core.arrays import Array
from core.compute import each, threads
from core.learning import Dictionary
from core.methods import Reconstruction, running
from core.methods.inputs import Dictionaries, SolverRun, with_self_trained
from core.methods.strategy import Strategy
from core.notices import Notice
from core.options import Report
from core.pipeline.cutting import Piece
from core.pipeline.job import Attempt, Job, StepOutput
from core.pipeline.missed import Packer
from core.pipeline.parameters import Parameters
from core.pipeline.sweeping import SweptSlab
from core.preparation import Slab, Slice
from core.progress import Progress, portion
from core.projection import Scan
from core.projection.geometry import within
from core.steps import OutdatedStepError


@dataclass(eq=False)
class _Slab:
    """One piece on its way, and what is found beside its image."""

    job: Job
    attempt: Attempt
    parameters: Parameters
    dictionaries: Dictionaries
    number: int
    missed: Packer
    report: Report = field(default_factory=dict)  # the solver's, on the typical slice
    warned: dict[Notice, list[int]] = field(default_factory=dict)  # each notice's slices, in the whole volume
    bad_rays: int = 0
    zingers: int = 0
    seconds_before: float = 0

    @property
    def piece(self) -> Piece:
        return self.parameters.cut.pieces[self.number]

    def arrays(self) -> Iterator[Array]:
        """Solve by the method's strategy, unless the volume was cut for another way."""
        if self.parameters.cut.apart:
            return self.slice_by_slice()
        if self.parameters.cut.is_swept:
            return self.swept()
        is_linear = self.parameters.method.strategy is Strategy.ROW_BLOCKS
        return self.row_blocks() if is_linear else self.joint_fit()

    def slice_by_slice(self) -> Iterator[Array]:
        """A thread for each slice scales better than all threads on one."""
        job, method, core = self.job, self.parameters.method, range(*self.piece.core)
        cutter, done = job.cutter(self.parameters.choices, method), 0
        at_once = max(1, min(threads(), cutter.room // method.memory(cutter.layout.as_slice()) // 2))
        # Several slices are short work, and one solver's state would not say which slice it is of.
        run = SolverRun(checkpoint=self.attempt.checkpoint if len(core) == 1 else None)

        def progress(fraction: float, stage: str) -> None:
            self.attempt.progress(
                *((fraction, stage) if len(core) == 1 else (done / len(core), "reconstructing the slices"))
            )

        def solve(piece: Slice) -> Reconstruction:
            return self._solve(replace(piece.scan, support=job.support), run, progress)

        slices, window = job.reader.slices(self.parameters.choices, *self.piece.core), job.reader.plan.window
        while batch := list(islice(slices, at_once)):
            for piece, result in zip(batch, each(solve, batch), strict=True):
                self._note(result, range(piece.index, piece.index + 1), [piece.index])
                self._keep_missed(result, piece.index)
                self.bad_rays += piece.bad_rays
                self.zingers += piece.zingers
                yield window.cut(result.image) if method.strategy.is_iterative else result.image
            done += len(batch)

    def row_blocks(self) -> Iterator[Array]:
        slices, rows = range(*self.piece.slices), range(*self.piece.rows)
        size, image = self.job.cutter(self.parameters.choices, self.parameters.method).block(self.piece), None
        for first in range(0, len(rows), size):
            block = rows[first : first + size]
            slab = self.job.slab(self.parameters.choices, slices, block)
            progress = portion(self.attempt.progress, first / len(rows), (first + len(block)) / len(rows))
            part = self._solve(slab.scan, SolverRun(), progress).image
            image = part if image is None else np.add(image, part, image)
            self._count(slab, block)
        assert image is not None
        yield image

    def joint_fit(self) -> Iterator[Array]:
        slices, rows = range(*self.piece.slices), range(*self.piece.rows)
        slab = self.job.slab(self.parameters.choices, slices, rows)
        self._count(slab, rows)
        scan, run = running.enlarged(slab.scan), SolverRun(self.parameters.gauge, self.attempt.checkpoint)
        del slab
        yield self._core_of(self._solve(scan, run, self.attempt.progress))

    def swept(self) -> Iterator[Array]:
        """The sweeps have made the image, and the coarse step has counted the rows' faults."""
        slab = SweptSlab(self.job, self.attempt, self.parameters, self.dictionaries)
        self.seconds_before = slab.seconds_before
        if not self.number:
            self.bad_rays, self.zingers = slab.coarse.report["bad_rays"], slab.coarse.report["zingers"]
        self.attempt.progress(0, "checking the result")
        yield self._core_of(slab.result())

    def _core_of(self, result: Reconstruction) -> Array:
        """Note what a fit of the whole piece found, and give the part of its image that the job returns."""
        piece, first = self.piece, self.piece.slices[0]
        layout = self.job.reader.layout(self.parameters.choices).part(
            range(*piece.slices), range(*piece.rows)
        )
        level = (layout.slices_level_with(range(row, row + 1)) for row in result.rows)
        self._note(result, range(*piece.core), {first + z for each in level for z in each})
        self._keep_missed(result, first)
        return self.job.reader.plan.window.cut(result.image[piece.core[0] - first : piece.core[1] - first])

    def _solve(self, scan: Scan, run: SolverRun, progress: Progress) -> Reconstruction:
        scan = replace(scan, window=self.job.reader.plan.window)
        return running.solve(scan, self.parameters.method, self.dictionaries, run, progress)

    def _note(self, result: Reconstruction, slices: range, at_fault: Collection[int]) -> None:
        for notice in result.notices:
            self.warned.setdefault(notice, []).extend(at_fault or slices)
        if not self.report or self.parameters.typical_slice(self.job) in slices:
            self.report = result.report

    def _keep_missed(self, result: Reconstruction, first: int) -> None:
        """Keep the part of the map that the job returns. `result` begins at the volume's slice `first`."""
        if not (missed := result.missed):
            return
        plan, core = self.job.reader.plan, range(*self.piece.core)
        for own, plane in enumerate(plan.window.cut(missed.volume)):
            if (z := first + own) in core and z in plan.wanted:
                self.attempt.require_space(plane.nbytes)
                self.missed.add(z, plane, own in missed.slices)

    def _count(self, slab: Slab, rows: range) -> None:
        """Slabs share rows, and each row counts for the first slab that reads it."""
        before = max((piece.rows[1] for piece in self.parameters.cut.pieces[: self.number]), default=0)
        own = slice(len(within(rows, range(before))), None)
        self.bad_rays += int(slab.bad_rays[own].sum())
        self.zingers += int(slab.zingers[own].sum())


def solve_slab(job: Job, attempt: Attempt) -> StepOutput:
    """Solve the slab that the attempt's arguments name."""
    parameters, self_trained = Parameters.of(job, attempt)
    if parameters.cut.rounds > 1:
        raise OutdatedStepError
    return solved(job, attempt, parameters, self_trained)


def solved(job: Job, attempt: Attempt, parameters: Parameters, self_trained: Dictionary | None) -> StepOutput:
    """Solve one slab with these parameters, and write its file into the attempt's folder."""
    path, dictionaries = attempt.folder / "slab", with_self_trained(job.dictionaries, self_trained)
    with path.open("wb") as file, tempfile.TemporaryFile(dir=attempt.folder) as spool:
        slab = _Slab(job, attempt, parameters, dictionaries, attempt.arguments["piece"], Packer(spool))
        for array in slab.arrays():
            attempt.require_space(array.nbytes)
            file.write(np.ascontiguousarray(array, "<f4").data)
        attempt.require_space(spool.tell())
        missed = slab.missed.append_to(file)
    report = {
        "solver": slab.report,
        "bad_rays": slab.bad_rays,
        "zingers": slab.zingers,
        "warned": {notice.message: slices for notice, slices in slab.warned.items()},
        "missed": missed.model_dump(mode="json"),
        "seconds": slab.seconds_before + attempt.seconds(),
    }
    return StepOutput(report, list(slab.warned), path)
