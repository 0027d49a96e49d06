"""Turns at the workers, and the quota."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from core.steps import Step
from store import members, uploads
from store.errors import ServiceError
from store.jobs import lifecycle
from store.jobs.models import Outcome
from store.uploads import NewUpload
from tests.store.things import add_file, submit


def volume(slabs):
    return [Step(kind="slab", bulk=True) for _ in range(slabs)]


def take(database):
    return lifecycle.claim_next(database, "host", 600)


def finish(database, claim, seconds=1):
    lifecycle.commit(database, claim, Outcome())
    members.charge(database, claim.owner, seconds)
    return claim.owner


@pytest.mark.parametrize("workers", [1, 3])
def test_a_slice_goes_before_another_members_volume_and_200_jobs(store, database, workers):
    submit(store, plan=volume(32))
    for _ in range(200 if database.is_sqlite and workers == 1 else 5):
        submit(store)
    busy = [take(database) for _ in range(workers)]
    for _ in range(3):
        job, _ = submit(store, "bob")
        finish(database, busy.pop(0))
        claim = take(database)
        assert claim.job_id == job.id
        finish(database, claim, 0.1)
        busy.append(take(database))


def test_two_volumes_get_the_same_time_however_they_are_cut_and_whoever_came_first(store, database):
    submit(store, plan=volume(60))
    for _ in range(10):
        finish(database, take(database))
    submit(store, "bob", plan=volume(60))
    seconds, spent = {"ada": 1, "bob": 3}, Counter()
    for _ in range(24):
        claim = take(database)
        spent[finish(database, claim, seconds[claim.owner])] += seconds[claim.owner]
        assert abs(spent["ada"] - spent["bob"]) <= 3


def test_members_with_work_hold_the_same_number_of_workers(store, database):
    for owner in ("ada", "ada", "ada", "bob", "eve"):
        submit(store, owner, plan=volume(9))
    assert Counter(take(database).owner for _ in range(6)) == {"ada": 2, "bob": 2, "eve": 2}


def test_uploads_that_begin_at_once_cannot_pass_the_quota_together(store, database):
    store.settings = store.settings.model_copy(update={"member_quota": 100})
    add_file(store, content=bytes(30))

    def begin(owner):
        with suppress(ServiceError):
            return uploads.begin(store, owner, NewUpload(name="scan", size=30)).owner

    with ThreadPoolExecutor(7) as pool:
        assert Counter(pool.map(begin, ["ada"] * 6 + ["bob"])) == {"ada": 2, "bob": 1, None: 4}
