"""Jobs of many phases: what each step is given, plans that change, and the slices so far."""

import pytest

from core.steps import PlaneRun, SlabSlices, Step, StoreBytes
from store.jobs import lifecycle, queries, slabs
from store.jobs.models import Outcome
from tests.store.things import put, submit


def named(name, phase, share=0.1, **options):
    return Step(kind=name, phase=phase, share=share, **{"arguments": {"name": name}} | options)


def showing(name, phase, first, count, **options):
    own = SlabSlices(
        first=first, planes=PlaneRun(count=count), shape=(1, 1), rows=(0, 1), columns=(0, 1), **options
    )
    return named(name, phase, arguments={"slices": own.model_dump(exclude_unset=True)})


class Planned:
    """A job whose first step has given `plan`. Each step's file holds its kind."""

    def __init__(self, store, key, plan):
        self.store, self.key, self.id = store, key, submit(store)[0].id
        self.run(then=plan)

    def claim(self):
        return lifecycle.claim_next(self.store.database, "host", 600)

    def run(self, claim=None, **made):
        claim = claim or self.claim()
        outcome = Outcome(sha256=put(self.store, claim.kind.encode()).sha256, **made)
        lifecycle.commit(self.store.database, claim, outcome)
        return claim

    def seen(self):
        return queries.get(self.store.database, self.key, self.id)

    def collected(self):
        return self.store.artifacts.collect(0) + self.store.artifacts.collect(0)

    def maker_of(self, index):
        _, sha256 = slabs.latest_with(self.store.database, self.id, index)
        return self.store.artifacts.fetch(sha256).read_text()


def test_a_lasting_output_reaches_every_later_phase_and_is_kept(store, ada):
    plan = [named("a", 1), named("rows", 1, lasting=True), named("b", 2), named("choice", 2, lasting=True)]
    job = Planned(store, ada, [*plan, named("c", 3), named("d", 4)])
    given = {claim.kind: [each.kind for each in claim.earlier[1:]] for claim in (job.run() for _ in range(5))}
    assert given == {
        "a": [],
        "rows": [],
        "b": ["rows", "a"],
        "choice": ["rows", "a"],
        "c": ["rows", "choice", "b"],
    }
    assert job.collected() == 2
    first, *others = job.claim().earlier
    assert (first.kind, [each.arguments["name"] for each in others]) == (
        "reconstruct",
        ["rows", "choice", "c"],
    )
    assert store.artifacts.fetch(others[0].sha256).read_text() == "rows"


def test_a_later_step_replaces_the_phases_after_its_own_at_the_same_share(store, ada):
    job = Planned(store, ada, [named("choice", 1), named("rows", 1), named("guess", 2, 0.6)])
    choice, rows = job.claim(), job.claim()
    job.run(choice, then=[named("sweep", 0, 2), named("join", 7, 1)])
    assert (job.seen().progress, job.claim()) == (pytest.approx(0.3), None)
    job.run(rows)
    assert [each.kind for each in job.run().earlier] == ["reconstruct", "choice", "rows"]
    assert job.seen().progress == pytest.approx(0.8)
    assert [each.kind for each in job.run().earlier] == ["reconstruct", "sweep"]
    assert job.seen().state == "succeeded"


def test_a_retry_keeps_a_later_plan_and_damage_drops_it(store, database, ada):
    job = Planned(store, ada, [named("choice", 1), named("guess", 2)])
    job.run(then=[named("sweep", 1), named("join", 2)])
    lifecycle.cancel(database, job.id)
    lifecycle.retry(database, job.id, store.settings)
    sweep = job.claim()
    assert sweep.kind == "sweep"
    lifecycle.start_again(database, sweep, 5)
    first = job.claim()
    assert first.kind == "reconstruct"
    lifecycle.heartbeat(database, first, 600, 0.25, "", None)
    assert job.seen().progress == 0.25
    job.run(first, then=[named("other", 1)])
    assert (job.run().kind, job.seen().state) == ("other", "succeeded")


def test_an_outdated_job_starts_anew_with_no_attempt_counted(store, database, ada):
    job = Planned(store, ada, [named("old", 1), named("old", 1)])
    one, other = job.claim(), job.claim()
    assert len(lifecycle.start_anew(database, one, [Step(kind="reconstruct")])) == 1
    assert lifecycle.start_anew(database, other, [Step(kind="reconstruct")]) is None
    again = job.claim()
    assert (again.kind, again.attempt, again.earlier) == ("reconstruct", 1, [])
    assert (job.seen().attempts, job.seen().progress) == (1, 0)


def test_the_newest_version_of_each_slice_stays_through_phases_that_make_none(store, ada):
    plan = [named("rows", 1), showing("coarse", 2, 0, 8, is_final=False), named("a", 3), named("b", 4)]
    plan += [showing("half", 5, 0, 4, is_final=True), named("c", 6), showing("rest", 7, 4, 4, is_final=True)]
    job = Planned(store, ada, [*plan, named("d", 8), named("join", 9)])
    job.run()
    seen = []
    for _ in range(7):
        job.run()
        job.collected()
        now = job.seen()
        assert (now.slices_ready, now.rounds) == ([(0, 8)], 3)
        seen.append((now.round, now.slices_done, job.maker_of(0), job.maker_of(7)))
    assert seen == [
        *[(1, 0, "coarse", "coarse")] * 2,
        (2, 0, "coarse", "coarse"),
        (2, 4, "half", "coarse"),
        (3, 4, "half", "coarse"),
        *[(3, 8, "half", "rest")] * 2,
    ]


def test_slabs_that_do_not_say_are_final_in_the_last_round(store, ada):
    job = Planned(store, ada, [showing("rough", 1, 0, 4), showing("fine", 2, 0, 4), named("join", 3)])
    assert [job.run() and job.seen().slices_done for _ in range(2)] == [0, 4]


def test_the_report_adds_up_the_bytes_of_all_steps(store, ada):
    job = Planned(store, ada, [named("slab", 1), named("join", 2)])
    job.run(moved=StoreBytes(read=1, written=2**33))
    job.run(moved=StoreBytes(read=2**33))
    assert job.seen().result.report == {"store_bytes": {"read": 2**33 + 1, "written": 2**33}}
