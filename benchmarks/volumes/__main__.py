"""How good and how large volumes can be: `python -m benchmarks.volumes [TABLE ...]`."""

import warnings

from benchmarks.output import chosen_parts, print_table
from benchmarks.volumes import cones, defects, fdk, gains, large, release, sharing, speed, walnut

TABLES = (
    gains.five,
    gains.walls,
    gains.slices,
    gains.others,
    defects.defects,
    defects.flagged,
    walnut.service,
    walnut.slabs,
    walnut.views,
    cones.spheres,
    cones.steep,
    large.large,
    large.cramped,
    release.release,
    fdk.fdk,
    fdk.rates,
    speed.iterative,
    sharing.workers,
    sharing.estimate,
)

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    tables = {table.__name__: table for table in TABLES}
    for name in chosen_parts(__doc__, list(tables)):
        print_table(tables[name].__doc__, tables[name]())
