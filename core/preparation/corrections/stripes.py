"""Levelling the stripes that would become rings.

The filter is in `sinograms.stripes`, since finding the centre needs it too.
"""

from dataclasses import replace

from core.arrays import Array
from core.notices import Notice
from core.preparation.calibration.centre import find_centre
from core.preparation.chain import Estimates, Row
from core.preparation.corrections.correction import Correction
from core.preparation.sample import Sample
from core.preparation.sinograms.stripes import has_stripes, remove_stripes
from core.projection import Layout


class Stripes(Correction):
    needs_geometry = True

    def estimate(self, sample: Sample) -> list[Notice]:
        if sample.preparation.stripes == "auto":
            wary, rows = bool(sample.plan.layout.cone or sample.tilt), sample.sinograms.items()
            found = any(_is_striped(each, sample.layout(row), sample.tilt, wary) for row, each in rows)
            sample.decide(stripes=found)
        return []

    def apply(self, row: Row, estimates: Estimates) -> Row:
        if not estimates.preparation.stripes:
            return row
        assert row.layout
        sinogram, working = remove_stripes(row.sinogram, row.layout.angles, row.layout.centre)
        return replace(row, sinogram=sinogram, good=row.good & working)


def _is_striped(sinogram: Array, layout: Layout, tilt: float, wary: bool) -> bool:
    if not has_stripes(sinogram, layout, wary):
        return False
    # A tilted row cuts a round object aslant, so its two walls mirror each other about a centre of its own.
    return not tilt or has_stripes(
        sinogram, replace(layout, centre=find_centre(sinogram, layout).centre), wary
    )
