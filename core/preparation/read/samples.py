"""The few rows from which a volume's choices are made, and what kind of values they hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.arrays import Array
from core.errors import InputError
from core.notices import Notice
from core.preparation.plan.plan import Plan
from core.preparation.read.detector import Detector
from core.preparation.read.rays import Readings, line_integrals
from core.preparation.sinograms.statistics import filled, is_inverted

_SAMPLED_AT = (0.1, 0.3, 0.5, 0.7, 0.9)


TAKEN_FOR_COUNTS = Notice.info(
    "taken_for_counts",
    "preparation.values",
    "The values are whole numbers and air is bright, so they were taken for counts. "
    'Set preparation.values to "counts" to confirm that, or to "line_integrals".',
)


@dataclass(frozen=True, eq=False)
class SampledRows:
    """Rows by their index in the plan. `middle` is the stack's, or the one nearest a cone's source."""

    rows: dict[int, Readings]
    middle: int
    values: str
    notices: tuple[Notice, ...] = ()

    @property
    def are_counts(self) -> bool:
        """Whether the values go through the logarithm, as transmission does too."""
        return self.values != "line_integrals"

    def line_integrals(self) -> dict[int, Array]:
        """Give each row as (view, ray), before any correction."""
        return {index: line_integrals(each, self.are_counts) for index, each in self.rows.items()}

    @cached_property
    def fullest(self) -> int:
        return fullest_row(self.line_integrals(), self.middle)


def fullest_row(sinograms: Mapping[int, Array], middle: int) -> int:
    """Find the row with the most in it: the middle one, unless another has much more."""
    return max(sinograms, key=lambda index: float(sinograms[index].std()) * (2 if index == middle else 1))


def sampled_rows(plan: Plan) -> tuple[Array, int]:
    """Choose up to five of the plan's rows, and name the middle one, or that level with a cone's source."""
    count = len(plan.rows)
    indices, middle = np.unique([int(share * count) for share in _SAMPLED_AT]), count // 2
    if cone := plan.layout.cone:
        middle = min(max(int(cone.centre_row + 0.5), 0), count - 1)
        indices[np.abs(indices - middle).argmin()] = middle
    return indices, middle


def take_samples(detector: Detector) -> SampledRows:
    """Read the `sampled_rows`, and decide what their values are if nobody has said."""
    plan = detector.plan
    (indices, middle), values = sampled_rows(plan), plan.stated_values or "line_integrals"
    rows = _read(detector, indices, values != "line_integrals")
    if not plan.stated_values and detector.has_whole_numbers and _are_counts(rows):
        return SampledRows(_read(detector, indices, True), middle, "counts", (TAKEN_FOR_COUNTS,))
    return SampledRows(rows, middle, values)


def wanted_rows(plan: Plan) -> Array:
    """Find, for each slice of a cone's result, the plan's row that is most nearly level with it."""
    cone = plan.layout.cone
    assert cone
    levels = (plan.wanted - cone.centre_slice) * plan.layout.rows_per_slice()[1] + cone.centre_row
    return np.asarray(np.floor(levels + 0.5).clip(0, cone.rows - 1).astype(int))


def _read(detector: Detector, indices: Array, are_counts: bool) -> dict[int, Readings]:
    rows = dict(zip(indices.tolist(), detector.read(detector.plan.lines[indices], are_counts), strict=True))
    if not any(readings.good.any() for readings in rows.values()):
        cause = "NaN, at or below the dark level, or without a flat" if are_counts else "NaN or infinite"
        raise InputError(
            f"every ray is {cause}; check the array, the flats and darks, and preparation.values", "scan"
        )
    return rows


def _are_counts(rows: dict[int, Readings]) -> bool:
    """Whether whole numbers with no flats are counts all the same, being brightest in air."""
    values = max((filled(each.values, each.good) for each in rows.values()), key=np.std)
    return bool(values.min() >= 0) and is_inverted(values)
