"""The steps that take a cone's slabs through sweeps, and what they pass on through their files.

A first sweep refines the coarse image, each further one is an iteration, and one more may restore detail.
Then the usual slab steps check the result against the data, and write it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Array
from core.compute import serial_blas
from core.methods import Reconstruction, running
from core.methods.inputs import Dictionaries, with_self_trained
from core.methods.method import SweepingMethod
from core.options import Report
from core.pipeline import kinds
from core.pipeline.job import Attempt, Job, StepOutput
from core.pipeline.parameters import Parameters
from core.pipeline.parts import PartWriter, gathered
from core.pipeline.planning import Planner
from core.projection import Projector
from core.projection.geometry import within
from core.solver.coarse import Coarsening
from core.solver.prior import Solution
from core.solver.problem import Problem
from core.solver.sweeps import Beginning, Carried, Course, Scheme, SlabSolver, Sums
from core.steps import Step

# After the first sweep, the plan is changed only if those that remain differ from it by more than this share.
_SLACK = 0.25


@dataclass(eq=False)
class SweptSlab:
    """One slab's view of the sweep before."""

    job: Job
    attempt: Attempt
    parameters: Parameters
    dictionaries: Dictionaries

    def __post_init__(self) -> None:
        self.number: int = self.attempt.arguments["piece"]
        self.cutter = self.job.cutter(self.parameters.choices, self.parameters.method)
        piece = self.parameters.cut.pieces[self.number]
        self.core, self.slices, self.rows = range(*piece.core), range(*piece.slices), range(*piece.rows)
        self.seeing = within(self.cutter.layout.rows_seeing(self.core), self.rows)
        self.own = self.cutter.own_rows(self.core)
        self.coarse = self.attempt.made_by(kinds.COARSE)[-1]
        self.before = self.attempt.made_by(kinds.SWEEP) or self.attempt.made_by(kinds.FIRST_SWEEP)

    @property
    def seconds_before(self) -> float:
        """The time that this slab's earlier sweeps took. The first slab also answers for the coarse image."""
        if self.before:
            return float(self.before[self.number].report["seconds"])
        return 0.0 if self.number else float(self.coarse.report["seconds"])

    def advance(self, writer: PartWriter) -> tuple[Report, list[Step] | None]:
        """Make the next sweep. Gives its report, and the later steps if they are not as planned."""
        report: Report = {}
        if not self.before:
            course, carried = Course.before_first(self._scheme), self._solver.begin(self._refined())
        elif (course := Course(**self.before[0].report["course"])).is_last:
            assert self._scheme.restoring
            carried = self._solver.restore(self._scheme.restoring, self._carried())
        else:
            parts = [Sums(**each.report.get("sums", {})) for each in self.before]
            course = course.following(self._scheme, parts, self._problem.contrast)
            carried, sums = self._solver.sweep(self._scheme, course, self._carried())
            report["sums"] = sums.model_dump()
        writer.add("image", self.core.start, carried.image)
        writer.add("projection", self.seeing.start, carried.projection)
        writer.add("dual", self.own.start, carried.dual)
        writer.add("total", self.core.start, carried.total)
        writer.add("kept", self.core.start, carried.kept)
        writer.add("probes", self.number, None if carried.probes is None else carried.probes[None])
        return report | {"course": course.model_dump()}, None if self.number else self._replanned(course)

    def result(self) -> Reconstruction:
        """Give the finished slab with its halo, checked against the data."""
        given, course = self._carried(), Course(**self.before[0].report["course"])
        report = self._scheme.report(course.changes, course.penalty)
        report |= {"iterations": course.turn + 1, "rounds": self.before[0].arguments["turn"] + 1}
        residual = np.subtract(given.projection, self._problem.data, given.projection)
        findings = running.checked(self._problem, given.image, residual, self.coarse.report["typical"])
        solution = Solution(self._problem.in_scan_units(given.image), report)
        return running.concluded(solution, self.parameters.method, *findings)

    def _replanned(self, course: Course) -> list[Step] | None:
        turn, planned = self.attempt.arguments["turn"], self.attempt.arguments["of"]
        needed = 1 + course.count + bool(self._scheme.restoring)
        slack = _SLACK * max(min(needed, planned) - turn - 2, 0) if turn else 0
        if abs(needed - planned) <= slack:
            return None
        return Planner(self.job, self.parameters).sweeps(turn + 1, needed)

    def _refined(self) -> Array:
        factor, domain = self._beginning.coarseness, self.cutter.domain
        coarsening, core = Coarsening(factor, factor), _counted_from(self.core, domain.start)
        under = coarsening.slices_under(core, -(-len(domain) // factor))
        image = gathered([self.coarse], "image", under)
        assert image is not None
        return coarsening.refined(image, core, self.cutter.layout.shape, under.start)

    def _carried(self) -> Carried:
        def part(name: str, wanted: range) -> Array | None:
            return gathered(self.before, name, wanted)

        image, projection = part("image", self.slices), part("projection", self.rows)
        assert image is not None and projection is not None
        probes = part("probes", range(self.number, self.number + 1))
        return Carried(
            image,
            projection,
            part("dual", self.rows),
            part("total", self.core),
            part("kept", self.slices),
            None if probes is None else probes[0],
        )

    @cached_property
    def _beginning(self) -> Beginning:
        return Beginning(**self.coarse.report["beginning"])

    @cached_property
    def _problem(self) -> Problem:
        layout, scales = self.cutter.layout, self.parameters.gauge
        data, weights = (gathered([self.coarse], name, self.rows, 1) for name in ("data", "weights"))
        assert scales and data is not None
        support = self.job.support
        return Problem(
            Projector(layout.part(self.slices, self.rows).in_units_of(layout.pixel_size)),
            data,
            scales.noise,
            weights,
            None if support is None else np.pad(support, self.parameters.choices.margin),
            layout.pixel_size / scales.scale,
            given_contrast=scales.contrast,
        )

    @cached_property
    def _solver(self) -> SlabSolver:
        chords = gathered([self.coarse], "chords", range(1))
        assert chords is not None
        seeing, own = (_counted_from(rows, self.rows.start) for rows in (self.seeing, self.own))
        whole, domain = self.cutter.layout.part(self.cutter.domain, self.cutter.used_rows), self.cutter.domain
        well_seen = within(_counted_from(whole.slices_well_seen(), -domain.start), self.core)
        core, well_seen = (_counted_from(slices, self.slices.start) for slices in (self.core, well_seen))
        return SlabSolver(self._problem, chords, core, seeing, own, well_seen)

    @cached_property
    def _scheme(self) -> Scheme:
        method = self.parameters.method
        assert isinstance(method, SweepingMethod)
        return method.scheme(self._problem, self.cutter.layout, self.dictionaries, self._beginning)


def sweep_slab(job: Job, attempt: Attempt) -> StepOutput:
    """Take the slab that the attempt's arguments name through its next sweep."""
    parameters, self_trained = Parameters.of(job, attempt)
    slab = SweptSlab(job, attempt, parameters, with_self_trained(job.dictionaries, self_trained))
    attempt.progress(0, "reconstructing")
    with (path := attempt.folder / "sweep").open("wb") as file, serial_blas():
        report, then = slab.advance(writer := PartWriter(file, attempt))
    report |= writer.report() | {"seconds": slab.seconds_before + attempt.seconds()}
    return StepOutput(report, path=path, then=then)


def _counted_from(span: range, first: int) -> range:
    return range(span.start - first, span.stop - first)
