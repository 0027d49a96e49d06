"""The few rows and views on which a volume's choices are made, and what has been found on them so far."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from core.arrays import Array
from core.notices import Notice
from core.options import Report
from core.preparation.chain import Chain, Estimates, Prepared, Step
from core.preparation.options import Preparation
from core.preparation.plan.plan import Plan
from core.preparation.read.detector import Detector, spread_views
from core.preparation.read.rays import Readings, StoredRow
from core.preparation.read.samples import SampledRows, sampled_rows, take_samples
from core.preparation.survey import Survey
from core.projection import Layout

_SPARSE_PAIRS = 12
_SPARSE_VIEWS = 32
_RIM = 0.05  # of the rows at either end, where a collimator's shadow would pass for an object


class Stage(Enum):
    """When a correction estimates, or a check looks, in this order. Each stage adds to the `Sample`."""

    STORED = auto()  # `stored`: counts, before darks and flats
    READ = auto()  # `read`: after darks, flats and binning. Views may still be dropped or shifted.
    UNCALIBRATED = auto()  # `sinograms`: line integrals, with the axis still unknown
    CALIBRATED = auto()  # `centre`, `tilt` and `layout`
    CORRECTED = auto()  # `sinograms` have all the corrections of the stages before


@dataclass(eq=False)
class Sample:
    """Rows are numbered as in the plan, and sinograms are (view, ray)."""

    detector: Detector
    steps: Sequence[Step]
    estimates: Estimates
    notices: list[Notice] = field(default_factory=list)
    is_suspect: bool = False  # whether the request contradicts the data, so that further checks would mislead
    related: bool = False  # whether the rows are neighbouring rows of one object
    centre: float = 0.0  # on the file's own detector, at centre_row
    tilt: float = 0.0  # in degrees
    survey: Survey | None = None  # if the calibration needed one
    findings: Report = field(default_factory=dict)
    _read: SampledRows | None = None

    @property
    def plan(self) -> Plan:
        return self.detector.plan

    @property
    def preparation(self) -> Preparation:
        return self.estimates.preparation

    @property
    def chain(self) -> Chain:
        return Chain(self.steps, self.estimates)

    @cached_property
    def stored(self) -> list[StoredRow]:
        """Some rows as their file has them; none unless they may be counts."""
        values = self.plan.stated_values
        if values != "counts" and (values or not self.detector.has_whole_numbers):
            return []
        return list(self.detector.rows(self.plan.rows[sampled_rows(self.plan)[0], 0]))

    @property
    def read(self) -> SampledRows:
        self._read = self._read or take_samples(self.detector)
        return self._read

    @cached_property
    def sinograms(self) -> dict[int, Array]:
        """The rows of `read`, with those corrections so far that need no geometry."""
        return {index: self.chain.attenuation(each) for index, each in self.read.rows.items()}

    @cached_property
    def sparse_views(self) -> Array:
        return spread_views(self.plan.layout.angles, _SPARSE_VIEWS)

    def sparse_sinograms(self) -> dict[int, Array]:
        """Give pairs of neighbouring rows from end to end of the stack, in `sparse_views` only."""
        return {
            index: self.chain.attenuation(each, self.sparse_views) for index, each in self._sparse.items()
        }

    @cached_property
    def _sparse(self) -> dict[int, Readings]:
        count = len(self.plan.rows)
        if count == 1:
            return {}
        firsts = np.linspace(rim := int(_RIM * count), count - 2 - rim, _SPARSE_PAIRS).round().astype(int)
        indices = np.union1d(firsts, firsts + 1)
        readings = self.detector.read(self.plan.lines[indices], self.chain.are_counts, self.sparse_views)
        return dict(zip(indices.tolist(), readings, strict=True))

    def layout(self, row: int) -> Layout:
        """Give one row's layout, with the calibrated axis where it crosses that row."""
        centre = self.plan.axis(self.centre, self.tilt).axis_at(int(self.plan.lines[row]))
        return replace(self.plan.layout.as_slice(), centre=centre)

    def fullest_prepared(self) -> Prepared:
        """Give the row with the most in it, with every correction so far."""
        row = self.read.fullest
        return self.chain.lone_row(self.read.rows[row], self.layout(row)).prepared()

    def has(self, *kinds: Notice) -> bool:
        return any(notice.code == kind.code for notice in self.notices for kind in kinds)

    def amend(self, **changes: object) -> None:
        """Change these `Amendments`, so that the scan is read differently from now on."""
        if (amendments := self.detector.amendments.but(**changes)) != self.detector.amendments:
            self.detector, self._read = self.detector.following(amendments), None
            for stale in ("sinograms", "sparse_views", "_sparse"):
                vars(self).pop(stale, None)

    def decide(self, **options: object) -> None:
        """Fix these options of `Preparation`. The report shows them, as part of a request."""
        self.record(preparation=self.preparation.model_copy(update=options))

    def record(self, **estimates: object) -> None:
        """Keep these `Estimates`. One with no field of its own must be JSON, and goes among the `others`."""
        others = {name: estimates.pop(name) for name in estimates.keys() - Estimates.model_fields.keys()}
        self.estimates = self.estimates.model_copy(
            update=estimates | {"others": self.estimates.others | others}
        )
        vars(self).pop("sinograms", None)
