"""Which reading a scan takes for air, from its request and from what `air` measures."""

import math
from collections.abc import Mapping

from core.arrays import Array
from core.errors import InputError
from core.preparation.corrections.air import measure_air, measure_cone, peak
from core.preparation.plan.plan import Plan


def settle_air(
    plan: Plan, values: str, sinograms: Mapping[int, Array], typical: int, warnings: list[str]
) -> float | str:
    """The value of `preparation.air` that is used. `typical` is one of the rows in `sinograms`."""
    asked, logarithm = plan.options.preparation.air, values != "line_integrals"
    if logarithm and not isinstance(asked, str) and asked <= 0:
        raise InputError(f"air cannot read {asked:g} in {values}; give a positive number", "preparation.air")
    if asked != "auto":
        return asked
    needs_level = values == "counts" and plan.flats is None
    if plan.layout.cone:
        air = measure_cone(list(sinograms.values()))
        if air.drifts:
            return "edges"
    elif (air := measure_air(sinograms[typical])).is_seen and (
        air.drifts or (needs_level and len(plan.rows) > 1)
    ):
        others = (measure_air(each) for each in sinograms.values())
        if all(other.is_seen or abs(other.level - air.level) < 0.1 for other in others):
            return "edges"
    if needs_level and not air.is_seen:
        if plan.white_level:
            return plan.white_level
        brightest = -peak(-sinograms[typical])
        warnings.append(
            "There are no flats, and no air at the detector's ends, so the brightest rays are taken for air "
            "and attenuation comes out too low. Give scan.flats, or the open beam's count as preparation.air."
        )
        return min(math.exp(-brightest), 1e30)
    if needs_level or (air.is_seen and air.is_off):
        return min(math.exp(-air.level), 1e30) if logarithm else air.level
    return "none"
