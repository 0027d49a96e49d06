"""The step that makes a coarse image of the whole volume, while others make the choices.

It is shown until slabs are done. A cone's sweeps also start from it, and for them the step keeps every row
as it was prepared, so that no sweep opens the scan. The image comes first in the file.
"""

import math
from dataclasses import replace

import numpy as np

from core.arrays import Array
from core.compute import serial_blas
from core.methods import running
from core.methods.tv.start import coarse_image
from core.pipeline.job import Attempt, Job, StepOutput
from core.pipeline.parameters import Parameters
from core.pipeline.parts import PartWriter
from core.progress import portion
from core.projection import Cone, Layout, Projector
from core.solver.coarse import Coarsening
from core.solver.outline import likely_support
from core.solver.problem import pose
from core.solver.sweeps import Beginning
from core.tuning.halves import typical_value

_RAYS_AT_ONCE = 2**22
_READING = 0.3  # of the step's time


def make_coarse(job: Job, attempt: Attempt) -> StepOutput:
    """Run the step. Its arguments give the `coarseness`, and say whether it `keeps_rows`."""
    parameters = Parameters.of(job, attempt)[0]
    cutter, factor = job.cutter(parameters.choices, parameters.method), attempt.arguments["coarseness"]
    rows, slices, coarsening = cutter.used_rows, cutter.domain, Coarsening(factor, factor)
    whole = cutter.layout.part(slices, rows).in_units_of(cutter.layout.pixel_size)
    layout, path = coarsening.layout(whole), attempt.folder / "coarse"
    data, weights, faults = np.empty(layout.data_shape, np.float32), None, {"bad_rays": 0, "zingers": 0}
    size = factor * max(1, _RAYS_AT_ONCE // (factor * whole.views * whole.rays))
    with path.open("wb") as file, serial_blas():
        writer = PartWriter(file, attempt)
        file.seek(4 * math.prod(layout.volume_shape))
        for first in range(0, len(rows), size):
            attempt.progress(_READING * first / len(rows), "reading the scan")
            block = rows[first : first + size]
            slab = job.slab(parameters.choices, slices if whole.cone else block, block)
            problem = pose(running.enlarged(slab.scan), parameters.gauge)
            faults = {name: count + int(getattr(slab, name).sum()) for name, count in faults.items()}
            if attempt.arguments["keeps_rows"]:
                writer.add("data", block.start, problem.data)
                writer.add("weights", block.start, problem.weights)
            part, place = coarsening.problem(problem), slice(first // factor, (first + size) // factor)
            data[place] = part.data
            if part.weights is not None:
                weights = np.ones_like(data) if weights is None else weights
                weights[place] = part.weights
        if attempt.arguments["keeps_rows"]:
            writer.add("chords", 0, _lengths_across(whole)[None])
        coarse = replace(part, projector=Projector(layout), data=data, weights=weights)
        image = coarse_image(coarse, portion(attempt.progress, _READING, 1, "making a coarse volume"))
        beginning = Beginning(coarseness=factor, is_in_air=likely_support(coarse) is not None)
        file.seek(0)
        writer.add("image", 0, image)
    found = {"beginning": beginning.model_dump(), "typical": typical_value(image[coarse.well_seen], 0)}
    report = writer.report() | faults | found | {"seconds": attempt.seconds()}
    return StepOutput(report, path=path)


def _lengths_across(layout: Layout) -> Array:
    """Each (view, ray)'s length inside the image, in the source's plane."""
    assert layout.cone
    slices = 2 * math.ceil(1 / layout.rows_per_slice()[0]) + 1
    level = replace(layout, slices=slices, cone=Cone(1, layout.cone.spacing, 0.0, (slices - 1) / 2))
    return np.asarray(Projector(level).chords[0])
