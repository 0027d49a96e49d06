"""Which parts of a volume its choices are made on, and its dictionary is learned from."""

from functools import cache

from core.methods import running
from core.pipeline.cutting import Cutter
from core.pipeline.job import Job
from core.preparation import Choices
from core.projection import Layout, Scan
from core.solver.problem import Normalisation, measure_normalisation

# Another sample may have this many times the slices of the first. A cone's thicken towards its ends.
_THICKEST_OTHER = 2.25
# The fullest rows are untypical if they have this many times the noise of both other samples, as those
# through a plate do. The others must have this share of their contrast, or they may be mostly air.
_NOISIER, _LEAST_CONTRAST = 1.5, 0.6


def sample_scan(job: Job, choices: Choices, cutter: Cutter, row: int) -> Scan:
    """Read the sample about a detector row."""
    if cutter.apart:
        return job.slice(choices, row).scan
    sample = cutter.sample(row)
    return job.slab(choices, range(*sample.slices), range(*sample.rows)).scan


def sample_layout(cutter: Cutter, row: int) -> Layout:
    """Give the layout of the sample about a detector row, with any margin."""
    if cutter.apart:
        return cutter.layout.as_slice()
    sample = cutter.sample(row)
    return cutter.layout.part(range(*sample.slices), range(*sample.rows))


def sampled(job: Job, choices: Choices, cutter: Cutter) -> tuple[list[int], Normalisation | None]:
    """List the row of the sample to make the choices on, and then up to two more to learn from.

    With them come the first sample's scales, unless each slice has its own. A strength that suits untypically
    noisy rows would teach the dictionary to blur all others.
    """

    @cache
    def scales(row: int) -> Normalisation:
        return measure_normalisation(running.enlarged(sample_scan(job, choices, cutter, row)))

    def noise(row: int) -> float:
        return scales(row).noise * scales(row).scale

    first, *others = rows = [choices.typical, *other_rows(cutter, choices.typical)]
    if len(others) == 2 and all(
        noise(first) > _NOISIER * noise(row)
        and scales(row).contrast > _LEAST_CONTRAST * scales(first).contrast
        for row in others
    ):
        rows = sorted(others, key=noise, reverse=True)
    return rows, None if cutter.apart else scales(rows[0])


def other_rows(cutter: Cutter, typical: int) -> list[int]:
    """In each large part that the first sample leaves, the most central row with a thin enough sample."""
    used = cutter.used_rows
    start, stop = (typical, typical + 1) if cutter.apart else cutter.sample(typical).rows
    parts = [
        part for part in (range(used.start, start), range(stop, used.stop)) if len(part) >= 2 * (stop - start)
    ]
    if cutter.apart:
        return [part[len(part) // 2] for part in parts]
    thickest = _THICKEST_OTHER * len(range(*cutter.sample(typical).slices))

    def is_worthwhile(row: int) -> bool:
        other = cutter.sample(row)
        return len(range(*other.slices)) <= thickest and not start <= sum(other.rows) // 2 < stop

    # Rows half a sample apart are enough to try.
    stride = max(1, (stop - start) // 2)

    def inwards(part: range) -> range:
        middle = part[len(part) // 2]
        return range(middle, stop, -stride) if part.start == stop else range(middle, start, stride)

    found = (next(filter(is_worthwhile, inwards(part)), None) for part in parts)
    return [row for row in found if row is not None]
