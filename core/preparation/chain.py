"""Applying the corrections to detector rows, in their order, and then undoing the tilt."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from pydantic import BaseModel, JsonValue

from core.arrays import Array
from core.preparation.options import Preparation
from core.preparation.read.batches import by_batches
from core.preparation.read.detector import Detector
from core.preparation.read.rays import Readings, line_integrals
from core.projection import Layout, Scan
from core.projection.tilt import Tilt

_WIDEST_RATIO = math.log(1e6)  # between the weights of two rows


@dataclass(frozen=True, eq=False)
class Prepared:
    """One detector row as a slice's scan. `exposure` is the logarithm of what its weight of 1 counted."""

    scan: Scan
    bad_rays: int
    zingers: int
    exposure: float

    def weighed_at(self, exposure: float) -> Scan:
        """The scan, with a weight of 1 standing for another exposure."""
        if self.scan.weights is None or exposure == self.exposure:
            return self.scan
        factor = math.exp(min(max(self.exposure - exposure, -_WIDEST_RATIO), _WIDEST_RATIO))
        return replace(self.scan, weights=self.scan.weights * np.float32(factor))


class Estimates(BaseModel):
    """What the corrections found on the sample. Every slab of the volume is corrected with the same."""

    preparation: Preparation  # with a value in place of each "auto" that has been decided
    air_levels: tuple[float, ...] | None = None  # by view, where a cone's air is measured at the edges
    exposure: float = 0.0  # the logarithm of what a ray of weight 1 counted
    peak: float = 0.0  # about the largest line integral
    added: tuple[int, int] = (0, 0)  # rays that continue a wide object, before the first and after the last
    fills_image: bool | None = None  # whether that object is the image's own box; None leaves it to each row
    margin: int = 0  # pixels round the image that a fit needs for it
    others: dict[str, JsonValue] = {}  # for a correction that has no field here


@dataclass(frozen=True, eq=False)
class Row:
    """One detector row between two corrections. Its arrays are (view, ray), and never changed in place."""

    sinogram: Array  # line integrals, with bad rays filled in
    good: Array  # False where a ray is to have no weight
    readings: Readings  # that it was made from
    views: Array | slice  # which of the plan's views it has
    layout: Layout | None  # with the axis where it crosses this row; None while that is unknown
    weights: Array | None = None
    exposure: float = 0.0
    around: Sequence[Array] = ()  # the sinograms from −halo to +halo rows, repeated at the detector's ends

    def prepared(self) -> Prepared:
        """Finish the row, with weights only if some ray counts for less than another."""
        assert self.layout
        weights = None if self.good.all() else self.good.astype(np.float32)
        if self.weights is not None:
            weights = (self.weights * self.good).astype(np.float32)
        scan = Scan(self.sinogram.astype(np.float32), self.layout, weights)
        return Prepared(scan, self.readings.bad_rays, self.readings.zingers, self.exposure)


class Step:
    """The half of a correction that runs on every row."""

    # If so, it is left out while the geometry is measured. Otherwise a row may have only a few of the views.
    needs_geometry: ClassVar[bool] = False

    def halo(self, estimates: Estimates) -> int:
        """Say how many rows on either side `apply` needs in `Row.around`."""
        return 0

    def apply(self, row: Row, estimates: Estimates) -> Row:
        """Correct one row. The result must not depend on which other rows are being read."""
        return row


@dataclass(frozen=True, eq=False)
class Chain:
    """Corrections in their order, with what they have found so far."""

    steps: Sequence[Step]
    estimates: Estimates

    @property
    def are_counts(self) -> bool:
        return self.estimates.preparation.values != "line_integrals"

    @property
    def plain(self) -> "Chain":
        """The part that can run before the geometry is known."""
        return replace(self, steps=[step for step in self.steps if not step.needs_geometry])

    def lone_row(self, readings: Readings, layout: Layout | None, views: Array | None = None) -> Row:
        """Correct a row of the sample, by the steps that need no other rows. `views` are those it has."""
        chosen = slice(None) if views is None else views
        row = Row(line_integrals(readings, self.are_counts), readings.good, readings, chosen, layout)
        for step in self.steps:
            row = row if step.halo(self.estimates) else step.apply(row, self.estimates)
        return row

    def attenuation(self, readings: Readings, views: Array | None = None) -> Array:
        """Give line integrals as (view, ray), in which air is 0, to measure the geometry on."""
        return self.plain.lone_row(readings, None, views).sinogram

    def upright_rows(self, detector: Detector, tilt: Tilt, lines: Array) -> Iterator[Prepared]:
        """Prepare these ascending lines of the upright detector. They stream, unless it is tilted."""
        layout = replace(detector.plan.layout.as_slice(), centre=tilt.pivot[1])
        if not tilt.degrees:
            yield from (row.prepared() for row in self._rows(detector, lambda line: layout, lines))
            return
        needed, faults = tilt.rows_needed(lines), {}

        def planes() -> Iterator[tuple[Array, Array | None]]:
            read = np.union1d(needed, lines)  # a line's bad rays are those of the detector's line
            rows = self._rows(detector, lambda line: replace(layout, centre=tilt.axis_at(line)), read)
            for line, row in zip(read.tolist(), rows, strict=True):
                faults[line] = row.readings.bad_rays, row.readings.zingers
                if line in needed:
                    scan = row.prepared().weighed_at(self.estimates.exposure)
                    yield scan.sinogram, scan.weights

        sinograms, weights = tilt.upright(lines, layout.views, planes())
        for line, sinogram, own in zip(lines.tolist(), sinograms, weights, strict=True):
            yield Prepared(Scan(sinogram, layout, own), *faults[line], self.estimates.exposure)

    def _rows(self, detector: Detector, layout_at: Callable[[int], Layout], lines: Array) -> Iterator[Row]:
        if not any(step.halo(self.estimates) for step in self.steps):
            rows = zip(detector.read(lines, self.are_counts), map(layout_at, lines.tolist()), strict=True)
            rays = detector.plan.layout.views * detector.plan.layout.rays
            yield from by_batches(lambda row: self.lone_row(*row), rows, rays)
            return
        *earlier, last = self.steps
        halo = last.halo(self.estimates)
        windows = (lines[:, None] + np.arange(-halo, halo + 1)).clip(0, detector.plan.height - 1)
        needed, held = np.unique(windows), dict[int, Row]()
        stream = zip(
            needed.tolist(), Chain(earlier, self.estimates)._rows(detector, layout_at, needed), strict=True
        )
        for window in windows.tolist():
            held = {line: row for line, row in held.items() if line >= window[0]}
            while window[-1] not in held:
                held.update([next(stream)])
            around = [held[line].sinogram for line in window]
            yield last.apply(replace(held[window[halo]], around=around), self.estimates)
