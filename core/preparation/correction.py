"""The steps of preparation in their order, once every automatic choice has been made."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Array
from core.preparation.corrections.air import air_by_view
from core.preparation.corrections.hardening import straightened
from core.preparation.options import Preparation
from core.preparation.read.detector import Detector
from core.preparation.read.rays import Readings, line_integrals, photon_weights
from core.preparation.sinograms.stripes import remove_stripes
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


def attenuation(readings: Readings, settled: Preparation) -> Array:
    """Line integrals, in which air is 0."""
    return straightened(_above_air(readings, settled), settled.beam_hardening)


def _above_air(readings: Readings, settled: Preparation) -> Array:
    logarithm = settled.values != "line_integrals"
    sinogram = line_integrals(readings, logarithm)
    if settled.air == "edges":
        is_shared = readings.air is not None and readings.good.any()
        return np.asarray(sinogram - (readings.air if is_shared else air_by_view(sinogram)))
    if isinstance(settled.air, str) or not readings.good.any():
        return sinogram
    return sinogram + math.log(settled.air) if logarithm else sinogram - settled.air


def prepare_row(readings: Readings, settled: Preparation, layout: Layout) -> Prepared:
    """One row as it lies on the detector, with weights only if some ray counts for less than another."""
    sinogram, good, exposure = _above_air(readings, settled), readings.good, 0.0
    if settled.stripes:
        sinogram, working = remove_stripes(sinogram, layout.angles, layout.centre)
        good = good & working
    weights = None if good.all() else good.astype(np.float32)
    if settled.weights:
        counts, exposure = photon_weights(sinogram, readings.beam)
        weights = (counts * good).astype(np.float32)
    sinogram = straightened(sinogram, settled.beam_hardening)
    return Prepared(
        Scan(sinogram.astype(np.float32), layout, weights), readings.bad_rays, readings.zingers, exposure
    )


def upright_rows(
    detector: Detector, settled: Preparation, tilt: Tilt, exposure: float, lines: Array
) -> Iterator[Prepared]:
    """These lines of the upright detector. They stream, unless there is a tilt to undo."""
    layout = replace(detector.plan.layout.as_slice(), centre=tilt.pivot[1])
    are_counts = settled.values != "line_integrals"
    if not tilt.degrees:
        yield from (prepare_row(each, settled, layout) for each in detector.read(lines, are_counts))
        return
    needed, faults = tilt.rows_needed(lines), {}

    def planes() -> Iterator[tuple[Array, Array | None]]:
        read = np.union1d(needed, lines)  # a line's bad rays are those of the detector's line
        for line, readings in zip(read.tolist(), detector.read(read, are_counts), strict=True):
            faults[line] = readings.bad_rays, readings.zingers
            if line in needed:
                own = replace(layout, centre=tilt.axis_at(line))
                scan = prepare_row(readings, settled, own).weighed_at(exposure)
                yield scan.sinogram, scan.weights

    sinograms, weights = tilt.upright(lines, layout.views, planes())
    for line, sinogram, own in zip(lines.tolist(), sinograms, weights, strict=True):
        yield Prepared(Scan(sinogram, layout, own), *faults[line], exposure)
