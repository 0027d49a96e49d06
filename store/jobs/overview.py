"""What a list shows of each job. It is kept in the job's row, so that a list reads no request or result."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, select, update

from store.records import Record
from store.tables import jobs

NOTHING_YET: dict[str, Any] = {
    "seconds_left": None,
    "slices_done": None,
    "slices_ready": [],
    "round": None,
    "rounds": None,
}


class Overview(Record):
    method: str | None = Field(None, description="Of a reconstruction, such as `tv` or `auto: self-taught`.")
    shape: list[int] | None = Field(None, description="Of a reconstruction's image or volume.")
    preview: str | None = Field(None, description="The file id of a picture of the result.")
    seconds_left: float | None = Field(None, description="Of a reconstruction, once its pace is known.")
    slices_done: int | None = Field(None, description="How many slices of a volume are final.")
    slices_ready: list[tuple[int, int]] = Field(
        [], description="Start and stop of each run of slices that the unfinished job's preview can show."
    )
    round: int | None = Field(None, description="Which of its `rounds` a volume is in, counted from 1.")
    rounds: int | None = Field(None, description="Each makes the slices anew. Early ones give drafts.")


def overview_of(type: str, request: Mapping[str, Any], result: Mapping[str, Any] | None) -> dict[str, Any]:
    """The fields that the request and the result tell."""
    files, report = (result["files"], result["report"]) if result else ({}, {})
    found = {"preview": files.get("preview") or files.get("atoms") or files.get("comparison")}
    if type == "reconstruct":
        found["method"] = _method(request.get("method") or {}, report)
        if image := report.get("image"):
            region, slices = image.get("region"), report.get("slices", 1)
            sides = (
                [region[axis]["stop"] - region[axis]["start"] for axis in "yx"] if region else image["shape"]
            )
            found |= {"shape": [slices, *sides], "slices_done": slices} if slices > 1 else {"shape": sides}
    return found


def change_overview(connection: Connection, job_id: str, changes: dict[str, Any]) -> None:
    """The job's row must be locked."""
    this = jobs.c.id == job_id
    if overview := connection.scalar(select(jobs.c.overview).where(this)):  # release 0.1.0 kept none
        connection.execute(update(jobs).where(this).values(overview=overview | changes))


def _method(asked: Mapping[str, Any], report: Mapping[str, Any]) -> str:
    kind, used = str(asked.get("type", "tv")), report.get("method", asked)
    names = used.get("dictionary")
    if used.get("type") == "dictionary":
        return f"{kind}: {', '.join(names) if isinstance(names, list) else names or 'self-taught'}"
    return kind if used.get("type", kind) == kind else f"{kind}: {used['type']}"
