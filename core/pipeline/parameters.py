"""What the first step tells all the others."""

from functools import lru_cache
from pathlib import Path

from pydantic import BaseModel

from core.learning import Dictionary, load_dictionary
from core.methods import Method
from core.notices import StoredNotices
from core.options import Report
from core.pipeline.cutting import Cut, Span
from core.pipeline.job import Attempt, Job
from core.preparation import Choices
from core.solver.problem import Normalisation


class Parameters(BaseModel):
    """Every automatic choice, and the slabs.

    The step's file holds the scan's `decoded` rows, and after them the self-trained dictionary. That is a
    zip archive, which is read from its end. Either may be missing.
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

    @classmethod
    def of(cls, job: Job, attempt: Attempt) -> tuple["Parameters", Dictionary | None]:
        """What the first step said, which the job's reader then follows."""
        first = attempt.earlier[0]
        parameters = cls.model_validate(first.report)
        job.reader.follow(parameters.choices.amendments)
        return parameters, _dictionary_in(first.fetch()) if parameters.is_taught else None

    def typical_slice(self, job: Job) -> int:
        """In the whole volume's numbering."""
        return int(job.reader.plan.wanted[self.choices.report["findings"]["typical_slice"]])


@lru_cache(maxsize=1)
def _dictionary_in(path: Path) -> Dictionary:
    return load_dictionary(path)[0]
