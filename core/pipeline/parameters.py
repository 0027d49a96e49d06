"""What the early steps tell all the others."""

from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel

from core.learning import Dictionary, load_dictionary
from core.methods import Method
from core.notices import StoredNotices
from core.options import Report
from core.pipeline import kinds
from core.pipeline.cutting import Cut, Span
from core.pipeline.job import Attempt, Job
from core.preparation import Choices
from core.solver.problem import Normalisation


class Parameters(BaseModel):
    """Every automatic choice, and the slabs. The first step says them, and one that chooses amends them.

    The first step's file holds the scan's `decoded` rows. The self-trained dictionary ends the file of the
    step that chose, as a zip archive, which is read from its end. Either may be missing.
    """

    choices: Choices
    method: Method
    gauge: Normalisation | None  # stored jobs have this name, and is_taught
    cut: Cut
    report: Report
    notices: StoredNotices
    is_taught: bool
    seconds: float
    decoded: Span = (0, 0)
    samples: list[int] = []  # the detector rows about which the choices are made

    @classmethod
    def of(cls, job: Job, attempt: Attempt) -> tuple["Parameters", Dictionary | None]:
        """Give the latest, and have the job's reader follow them."""
        first = attempt.earlier[0]
        latest = [first, *attempt.made_by(kinds.CHOICE)][-1]
        parameters = cls.model_validate(latest.report)
        job.reader.follow(parameters.choices.amendments)
        job.reader.read_from(first.fetch, range(*parameters.decoded))
        return parameters, _dictionary_in(latest.fetch()) if parameters.is_taught else None

    def typical_slice(self, job: Job) -> int:
        """In the whole volume's numbering."""
        return int(job.reader.plan.wanted[self.choices.report["findings"]["typical_slice"]])


@lru_cache(maxsize=1)
def _dictionary_in(path: Path) -> Dictionary:
    return load_dictionary(path)[0]
