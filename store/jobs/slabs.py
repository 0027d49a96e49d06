"""Where the slices are that a volume has made so far, and which round it is in."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select

from core.steps import SlabSlices
from store.database import Database
from store.jobs.overview import change_overview
from store.tables import UNFINISHED, steps


class _Slab(NamedTuple):
    step_id: str
    phase: int
    slices: SlabSlices
    sha256: str


def note_round(connection: Connection, job_id: str) -> None:
    """Each phase that makes slices is a round."""
    if not (phases := _rounds(connection, job_id)):
        return
    unfinished = (steps.c.job_id == job_id) & steps.c.state.in_(UNFINISHED)
    now = connection.scalar(select(func.min(steps.c.phase)).where(unfinished)) or 0
    changes = {"round": max(1, sum(phase <= now for phase in phases)), "rounds": len(phases)}
    change_overview(connection, job_id, changes)


def note_slices(connection: Connection, job_id: str) -> None:
    if not (slabs := _slabs(connection, job_id)) and not _rounds(connection, job_id):
        return
    final = [slab for slab in slabs if slab.slices.is_final]
    # Release 0.1.0 did not say which are final: they were those of the last round.
    if any("is_final" not in slab.slices.model_fields_set for slab in final):
        last = max(_rounds(connection, job_id))
        final = [slab for slab in final if "is_final" in slab.slices.model_fields_set or slab.phase == last]
    done = sum(stop - start for start, stop in _runs(final))
    change_overview(connection, job_id, {"slices_done": done, "slices_ready": _runs(slabs)})


def latest_with(database: Database, job_id: str, index: int) -> tuple[SlabSlices, str] | None:
    """The newest slab that has this slice, and its artifact."""
    with database.reading() as connection:
        for slab in _slabs(connection, job_id):
            if slab.slices.first <= index < slab.slices.stop:
                return slab.slices, slab.sha256
    return None


def shown(connection: Connection, job_id: str) -> set[str]:
    """The steps whose files have the newest version of some slice."""
    found, seen = set(), set[int]()
    for slab in _slabs(connection, job_id):
        if not seen.issuperset(own := range(slab.slices.first, slab.slices.stop)):
            found.add(slab.step_id)
            seen.update(own)
    return found


def has_file(job_id: str) -> ColumnElement[bool]:
    """The job's steps that keep a file or a checkpoint, in the form that has an index."""
    return (steps.c.job_id == job_id) & (steps.c.sha256 > "")


def _slabs(connection: Connection, job_id: str) -> list[_Slab]:
    """Those that are done and still kept, the newest first."""
    query = select(
        steps.c.position, steps.c.id, steps.c.phase, steps.c.state, steps.c.arguments, steps.c.sha256
    )
    return [
        _Slab(row.id, row.phase, SlabSlices.model_validate(row.arguments["slices"]), row.sha256)
        for row in sorted(connection.execute(query.where(has_file(job_id))), reverse=True)
        if row.state == "done" and "slices" in row.arguments
    ]


def _rounds(connection: Connection, job_id: str) -> list[int]:
    query = select(steps.c.phase).where(steps.c.job_id == job_id, steps.c.has_slices).distinct()
    return list(connection.scalars(query))


def _runs(slabs: Iterable[_Slab]) -> list[list[int]]:
    """The start and stop of each run of slices that these slabs have."""
    runs: list[list[int]] = []
    for start, stop in sorted((slab.slices.first, slab.slices.stop) for slab in slabs):
        if runs and start <= runs[-1][1]:
            runs[-1][1] = max(runs[-1][1], stop)
        elif start < stop:
            runs.append([start, stop])
    return runs
