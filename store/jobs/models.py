"""Jobs as the API shows them, and what passes between the API, the database and a worker."""

from typing import Any, Literal

from pydantic import BaseModel, Field, model_validator
from sqlalchemy import Row

from core.notices import StoredNotices
from core.options import Report
from core.steps import Step, StoreBytes
from store.dictionaries import NewDictionary
from store.errors import Failure
from store.files import NewFile
from store.jobs.overview import Overview, overview_of
from store.records import Record, Time

JobType = Literal["learn", "reconstruct", "simulate", "compare", "sweep"]
State = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class Result(Record):
    files: dict[str, str] = Field(description="The id of each file that the job wrote, by its role.")
    dictionary: str | None = Field(None, description="name@version of a learned dictionary.")
    report: Report = Field(description="Every value that was used, the automatic ones too.")
    warnings: list[str] = Field(description="The messages of `notices`, for a person to read.")
    notices: StoredNotices = Field(description="What to know before relying on the result, with codes.")


class _Basics(Record):
    id: str
    type: JobType
    subject: str = Field(description="The name of the dictionary to learn, or else of the first file.")
    state: State
    progress: float = Field(description="The finished fraction, 0 to 1.")
    stage: str = Field(description="A few words on what the job is doing.")
    error: Failure | None
    owner: str
    labels: dict[str, str]
    attempts: int = Field(description="More than 1 if a worker was lost on the way.")
    created_at: Time
    started_at: Time | None
    finished_at: Time | None
    expires_at: Time | None


class JobSummary(Overview, _Basics):
    @model_validator(mode="before")
    @classmethod
    def _with_overview(cls, row: Any) -> Any:
        if not isinstance(row, Row):
            return row
        return row._asdict() | (row.overview or overview_of(row.type, row.request, row.result))


class Job(JobSummary):
    request: dict[str, Any] = Field(description="As it was submitted, with short forms spelt out.")
    result: Result | None


class InputFile(BaseModel):
    name: str
    sha256: str
    source: str | None = None


class InputDictionary(BaseModel):
    id: str
    sha256: str


class Inputs(BaseModel):
    """What the request's ids and names meant at submission."""

    files: dict[str, InputFile] = {}
    dictionaries: dict[str, InputDictionary] = {}


class Outcome(BaseModel):
    """What a step made. The last step's outcome becomes the job's result."""

    report: Report = {}
    notices: StoredNotices = []
    files: dict[str, NewFile] = {}
    dictionary: NewDictionary | None = None
    sha256: str | None = Field(None, description="An artifact for a later phase.")
    lost: bool = Field(False, description="What an earlier step made is damaged, so the job starts again.")
    anew: list[Step] | None = Field(None, description="The job's steps are outdated. It starts with these.")
    then: list[Step] | None = Field(
        None, description="Steps that take the place of the later phases. With none, the job ends here."
    )
    moved: StoreBytes | None = Field(None, description="Added up for the result's report.")


class Earlier(Outcome):
    """What a step made, as a later one is given it."""

    kind: str
    arguments: dict[str, Any]
    lasting: bool


class Claim(BaseModel):
    """One attempt at a step. Only the holder of the current token can change the step."""

    job_id: str
    step_id: str
    token: str
    attempt: int
    owner: str
    type: JobType
    kind: str
    arguments: dict[str, Any]
    request: dict[str, Any]
    inputs: Inputs
    host: str
    checkpoint: str | None
    effort: float = Field(description="What it took to reach the checkpoint.")
    earlier: list[Earlier]
