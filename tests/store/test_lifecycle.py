import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from core.steps import Step
from store import dictionaries, files, housekeeping
from store.errors import Failure, ServiceError
from store.jobs import lifecycle, queries
from store.jobs.models import Outcome
from tests.servers import eventually
from tests.store.things import add_file, new_dictionary, new_file, put, submit

LAPSED, HELD = -1, 600
VOLUME = [
    Step(kind="settle", share=0),
    *(Step(kind="chunk", phase=1, bulk=True, arguments={"row": row}) for row in range(4)),
    Step(kind="assemble", phase=2, share=0),
]


def claim(database, step, lease=HELD):
    return lifecycle.claim(database, step, "host", lease)


def expire(database, max_attempts):
    return lifecycle.expire_leases(database, lifecycle.lapsed_leases(database), max_attempts)


def at_once(function, items):
    with ThreadPoolExecutor(len(items)) as pool:
        return list(pool.map(function, items))


def test_a_job_runs_to_one_result(store, database, ada):
    job, (step,) = submit(store, request={"a": 1})
    held = claim(database, step)
    assert (held.request, held.attempt, held.owner) == ({"a": 1}, 1, "ada")
    assert lifecycle.heartbeat(database, held, HELD, 0.25, "solving", None)
    seen = queries.get(database, ada, job.id)
    assert (seen.state, seen.progress, seen.stage) == ("running", 0.25, "solving")

    outcome = Outcome(files={"image": new_file(store)}, dictionary=new_dictionary(store), report={"x": 2})
    assert lifecycle.commit(database, held, outcome) == []
    assert lifecycle.commit(database, held, outcome) is None
    done = queries.get(database, ada, job.id)
    assert (done.state, done.progress, done.result.report) == ("succeeded", 1, {"x": 2})
    assert [file.id for file in files.find(database, ada, None, 9).items] == [done.result.files["image"]]
    assert dictionaries.get(database, ada, done.result.dictionary).versions == [1]
    assert done.created_at <= done.started_at <= done.finished_at


def test_one_of_many_workers_gets_a_step(store, database):
    _, steps = submit(store)
    assert sum(map(bool, at_once(lambda step: claim(database, step), steps * 8))) == 1


def test_a_worker_that_lost_its_lease_can_change_nothing(store, database, ada):
    job, (step,) = submit(store)
    first = claim(database, step, LAPSED)
    assert expire(database, 5) == [job.id]
    assert lifecycle.count_queued(database, 0) == 1
    second = claim(database, step)
    assert expire(database, 5) == []

    assert not lifecycle.heartbeat(database, first, HELD, 0.9, "late", None)
    assert lifecycle.commit(database, first, Outcome(report={"by": 1})) is None
    lifecycle.fail(database, first, Failure(code="internal", detail="late"))
    lifecycle.release(database, first, "late")
    lifecycle.abandon(database, first, "late", 1)
    assert queries.get(database, ada, job.id).state == "running"

    lifecycle.commit(database, second, Outcome(report={"by": 2}))
    done = queries.get(database, ada, job.id)
    assert (done.result.report, done.attempts) == ({"by": 2}, 2)


def test_a_job_that_kills_its_workers_fails_with_the_reason(store, database, ada):
    job, (step,) = submit(store)
    for _ in range(5):  # giving a step back is not an attempt
        lifecycle.release(database, claim(database, step), "shutting down")
    lifecycle.abandon(database, claim(database, step), "its process was killed", 2)
    assert queries.get(database, ada, job.id).state == "queued"
    claim(database, step, LAPSED)
    expire(database, 2)
    error = queries.get(database, ada, job.id).error
    assert error.code == "crashed"
    assert "started 2 times, and the last time its worker stopped answering" in error.detail


def test_phases_run_in_order_and_hand_their_outcomes_on(store, database, ada):
    job, (first,) = submit(store, plan=VOLUME)
    chunks = lifecycle.commit(database, claim(database, first), Outcome(report={"centre": 7}))
    assert len(chunks) == 4
    held = [claim(database, step) for step in chunks]
    assert all(one.earlier[0].report == {"centre": 7} for one in held)
    lifecycle.commit(database, held.pop(), Outcome(report={"row": 3}))
    assert queries.get(database, ada, job.id).progress == 0.25

    following = at_once(lambda one: lifecycle.commit(database, one, Outcome(report=one.arguments)), held)
    (last,) = (step for steps in following for step in steps)
    assert [outcome.report.get("row") for outcome in claim(database, last).earlier] == [None, 0, 1, 2, 3]


@pytest.mark.parametrize(
    ("code", "kinds"), [("disk_full", ["chunk"] * 3), ("corrupted_artifact", ["settle"])]
)
def test_a_retry_keeps_finished_chunks_unless_they_may_be_damaged(store, database, ada, code, kinds):
    job, (first,) = submit(store, plan=VOLUME)
    chunks = lifecycle.commit(database, claim(database, first), Outcome())
    good, bad, bystander = (claim(database, step) for step in chunks[:3])
    lifecycle.commit(database, good, Outcome(sha256=put(store, b"rows").sha256))
    lifecycle.fail(database, bad, Failure(code=code, detail="why"))
    assert not lifecycle.heartbeat(database, bystander, HELD, 0, "", None)
    assert claim(database, chunks[3]) is None

    assert [claim(database, step).kind for step in lifecycle.retry(database, job.id, store.settings)] == kinds
    assert queries.get(database, ada, job.id).error is None
    with pytest.raises(ServiceError, match="only a failed or cancelled job"):
        lifecycle.retry(database, job.id, store.settings)


def test_a_checkpoint_reaches_the_next_attempt_and_goes_with_success(store, database):
    _, (step,) = submit(store)
    checkpoint = put(store, b"half way").sha256
    lifecycle.heartbeat(database, claim(database, step), LAPSED, 0.5, "", checkpoint)
    expire(database, 5)
    assert store.artifacts.collect(0) + store.artifacts.collect(0) == 0
    second = claim(database, step)
    assert second.checkpoint == checkpoint
    lifecycle.commit(database, second, Outcome())
    assert store.artifacts.collect(0) + store.artifacts.collect(0) == 1


def test_cancelling_and_committing_at_once_agree_on_the_winner(store, database, ada):
    outcome = Outcome(files={"image": new_file(store)})
    for seed in range(10):
        job, (step,) = submit(store)
        held = claim(database, step)
        calls = [(lifecycle.commit, held, outcome), (lifecycle.cancel, job.id)]
        random.Random(seed).shuffle(calls)
        committed = [] in at_once(lambda call: call[0](database, *call[1:]), calls)
        done = queries.get(database, ada, job.id)
        assert (done.state, bool(done.result)) == (("succeeded", True) if committed else ("cancelled", False))


def test_what_a_job_needs_cannot_be_deleted_under_it(store, database, ada):
    maker, (step,) = submit(store)
    lifecycle.commit(database, claim(database, step), Outcome(files={"image": new_file(store)}))
    (made,) = files.find(database, ada, None, 9).items
    user, _ = submit(store, needs=[made])
    for remove, target in ((files.remove, made), (lifecycle.remove, maker), (lifecycle.remove, user)):
        with pytest.raises(ServiceError, match="cancel it"):
            remove(database, target.id)

    lifecycle.cancel(database, user.id)
    lifecycle.remove(database, maker.id)
    assert files.find(database, ada, None, 9).items == []
    with pytest.raises(ServiceError, match="was deleted"):
        lifecycle.retry(database, user.id, store.settings)
    assert queries.get(database, ada, user.id).state == "cancelled"


def test_expiry_waits_for_the_job_that_needs_the_file(store, database, ada):
    kept, brief = add_file(store), add_file(store, expires_in=0.001)
    job, _ = submit(store, needs=[brief], expires_in=0.001)

    def left():
        housekeeping.tidy_store(store)
        pages = (files.find(database, ada, None, 9), queries.find(database, ada, limit=9))
        return {item.id for page in pages for item in page.items}

    assert left() == {kept.id, brief.id, job.id}
    lifecycle.cancel(database, job.id)
    eventually(lambda: left() == {kept.id})


def test_an_idempotency_key_makes_one_job(store):
    replies = at_once(lambda _: submit(store, idempotency_key="k", request={"a": 1}), range(6))
    assert len({job.id for job, _ in replies}) == 1
    assert sum(len(steps) for _, steps in replies) == 1
    assert submit(store, "bob", idempotency_key="k")[0].id != replies[0][0].id
    with pytest.raises(ServiceError, match="another request"):
        submit(store, idempotency_key="k", request={"a": 2})


def test_the_queue_is_limited_for_each_member(store, database):
    job, _ = submit(store, limit=1)
    submit(store, "bob", limit=1)
    with pytest.raises(ServiceError, match="1 unfinished jobs"):
        submit(store, limit=1)
    lifecycle.cancel(database, job.id)
    submit(store, limit=1)


def test_jobs_are_listed_by_filters_and_pages(store, database, ada):
    ids = [
        submit(store, type=("learn", "sweep")[n % 2], labels={"n": str(n % 3), "lab": "ü"})[0].id
        for n in range(7)
    ]
    submit(store, "bob", labels={"n": "0"})
    lifecycle.cancel(database, ids[3])

    def listed(**filters):
        found, cursor = [], None
        while True:
            page = queries.find(database, ada, cursor=cursor, limit=2, **filters)
            found += [ids.index(job.id) for job in page.items]
            if not (cursor := page.next_cursor):
                return found

    assert listed() == [6, 5, 4, 3, 2, 1, 0]
    assert listed(type="sweep") == [5, 3, 1]
    assert listed(labelled=[("n", "0")]) == [6, 3, 0]
    assert listed(labelled=[("lab", "ü"), ("n", "0")], state="queued") == [6, 0]
    assert listed(owner="bob") == []


def test_a_step_can_plan_the_rest_and_each_round_sees_only_the_one_before(store, database, ada):
    job, (first,) = submit(store)
    rounds = [Step(kind="slab", phase=phase, share=0.1) for phase in (1, 1, 2, 2, 3)]
    steps = lifecycle.commit(database, claim(database, first), Outcome(report={"by": 0}, then=rounds))
    assert queries.get(database, ada, job.id).progress == pytest.approx(0.5)
    for phase in (1, 2):
        for step in steps:
            made = Outcome(report={"by": phase}, sha256=put(store, f"round {phase}".encode()).sha256)
            steps = lifecycle.commit(database, claim(database, step), made)
    assert [each.report["by"] for each in claim(database, *steps).earlier] == [0, 2, 2]
    assert store.artifacts.collect(0) + store.artifacts.collect(0) == 1  # the first round's


def test_a_step_that_plans_anew_takes_the_others_from_their_workers(store, database, ada):
    job, (first,) = submit(store, plan=VOLUME)
    one, other = (
        claim(database, step) for step in lifecycle.commit(database, claim(database, first), Outcome())[:2]
    )
    assert lifecycle.commit(database, one, Outcome(report={"by": 1}, then=[])) == []
    assert lifecycle.commit(database, other, Outcome(report={"by": 2}, then=[])) is None
    assert queries.get(database, ada, job.id).result.report == {"by": 1}
