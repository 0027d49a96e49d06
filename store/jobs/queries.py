"""Reading jobs. Each is seen by its owner and by admins."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, Select, case, exists, func, select, true

from store.database import Database, Now, is_id
from store.errors import ServiceError
from store.jobs.models import Job, JobSummary, JobType, State
from store.jobs.overview import Overview
from store.keys import Key
from store.records import Page, page_of
from store.tables import UNFINISHED, jobs, labels

Query = TypeVar("Query", bound=Select[*tuple[Any, ...]])
_BASICS = [
    jobs.c.overview,
    *(jobs.c[name] for name in JobSummary.model_fields if name not in Overview.model_fields),
]
WHOLE = [*_BASICS, jobs.c.request, jobs.c.result]
# The jobs of release 0.1.0 have no overview, so theirs is worked out.
_SUMMARY = [
    *_BASICS,
    *(case((jobs.c.overview.is_(None), own)).label(own.name) for own in (jobs.c.request, jobs.c.result)),
]


def get(database: Database, key: Key, job_id: str) -> Job:
    query = select(*WHOLE).where(jobs.c.id == job_id, key.owned(jobs.c.owner))
    with database.reading() as connection:
        row = connection.execute(query).first() if is_id(job_id) else None
    if row is None:
        raise ServiceError("not_found", f"you have no job with the id {job_id[:64]!r}; list your jobs")
    return Job.model_validate(row)


def find(
    database: Database,
    key: Key,
    *,
    state: State | None = None,
    type: JobType | None = None,
    owner: str | None = None,
    labelled: Collection[tuple[str, str]] = (),
    cursor: str | None = None,
    limit: int,
) -> Page[JobSummary]:
    """Newest first. Each filter has an index that ends in the id, so a page costs the same at any size."""
    wanted = {jobs.c.state: state, jobs.c.type: type, jobs.c.owner: owner}
    conditions = [key.owned(jobs.c.owner), *(column == value for column, value in wanted.items() if value)]
    if labelled:
        # The page is found along the first label's index. Given a join, SQLite would sort all that match.
        (name, value), *others = labelled
        first = labels.alias()
        conditions += [
            exists().where(labels.c.name == other, labels.c.value == own, labels.c.job_id == jobs.c.id)
            for other, own in others
        ]
        suits = select(jobs.c.id).where(jobs.c.id == first.c.job_id, *conditions).correlate(first)
        ids = select(first.c.job_id).where(first.c.name == name, first.c.value == value, suits.exists())
        conditions = [jobs.c.id.in_(_page(ids, first.c.job_id, cursor, limit))]
    query = _page(select(*_SUMMARY).where(*conditions), jobs.c.id, cursor, limit)
    with database.reading() as connection:
        return page_of([JobSummary.model_validate(row) for row in connection.execute(query)], limit)


def _page(query: Query, order: ColumnElement[Any], cursor: str | None, limit: int) -> Query:
    return query.where(order < cursor if cursor else true()).order_by(order.desc()).limit(limit + 1)


def positions(database: Database, job_ids: Collection[str]) -> Mapping[str, tuple[State, float, str]]:
    """The state, progress and stage of many jobs in one query."""
    query = select(jobs.c.id, jobs.c.state, jobs.c.progress, jobs.c.stage).where(jobs.c.id.in_(job_ids))
    with database.reading() as connection:
        return {row.id: (row.state, row.progress, row.stage) for row in connection.execute(query)}


def count_by_state(database: Database) -> Mapping[State, int]:
    with database.reading() as connection:
        return dict(connection.execute(select(jobs.c.state, func.count()).group_by(jobs.c.state)).all())


def longest_wait(database: Database) -> float:
    """Seconds since the oldest job that no worker has started was accepted."""
    waiting = jobs.c.state.in_(UNFINISHED) & jobs.c.started_at.is_(None)
    with database.reading() as connection:
        return connection.scalar(select(Now() - func.min(jobs.c.created_at)).where(waiting)) or 0.0
