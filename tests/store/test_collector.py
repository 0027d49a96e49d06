"""The collector beside slow storage, which is S3 behind a proxy that holds requests back."""

import time
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256

import pytest

from core.steps import Step
from store import files, housekeeping, schema
from store.errors import DATABASE_ERRORS, Failure, ServiceError
from store.jobs import lifecycle
from store.jobs.models import Outcome
from store.settings import Settings
from store.store import Store
from tests.proxy import Proxy
from tests.servers import eventually
from tests.store.things import add_file, put, submit


@pytest.fixture
def slow(s3, monkeypatch):
    with Proxy(s3.environment["AWS_ENDPOINT_URL"]) as proxy:
        for name, value in (s3.environment | {"AWS_ENDPOINT_URL": proxy.url}).items():
            monkeypatch.setenv(name, value)
        yield proxy


@pytest.fixture(params=["sqlite", "postgresql"])
def remote(request, slow, s3, tmp_path):
    url = request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None
    settings = Settings(data=tmp_path, database_url=url, artifacts_url=s3.new_prefix())
    with Store(settings) as store:
        schema.migrate(store.database)
        yield store


def collect(store):
    """The first round only marks what is unused."""
    return store.artifacts.collect(0) + store.artifacts.collect(0)


def stored(store, s3):
    return [each["path"] for each in s3.bucket(store.settings.artifacts_url).list().collect()]


@pytest.mark.slow
def test_bytes_that_are_being_stored_are_not_collected(remote, slow):
    with ThreadPoolExecutor(1) as pool, slow.frozen(b"PUT") as holding:
        adding = pool.submit(add_file, remote)
        assert holding.wait(60)
        assert collect(remote) == 0
    assert collect(remote) == 0
    assert remote.artifacts.fetch(adding.result().sha256).read_bytes() == b"bytes"


@pytest.mark.slow
def test_a_slow_deletion_holds_up_no_write_and_spares_the_same_bytes_stored_again(remote, slow, s3):
    files.remove(remote.database, add_file(remote).id)
    with ThreadPoolExecutor(1) as pool, slow.frozen(b"DELETE", b"POST") as holding:
        collecting = pool.submit(collect, remote)
        assert holding.wait(60)
        again = add_file(remote)
        assert not collecting.done()
    assert collecting.result() == 1
    assert remote.artifacts.fetch(again.sha256).read_bytes() == b"bytes"
    assert len(stored(remote, s3)) == 1
    files.remove(remote.database, again.id)
    assert (collect(remote), stored(remote, s3)) == (1, [])


def test_what_a_step_stores_stays_until_its_worker_loses_the_step(store, database, tmp_path):
    _, (step,) = submit(store)
    claim = lifecycle.claim(database, step, "host", 600)
    (tmp_path / "slab").write_bytes(b"slab")
    store.artifacts.put(tmp_path / "slab", claim.token, is_step=True)
    assert collect(store) == 0
    lifecycle.abandon(database, claim, "it died", 5)
    assert collect(store) == 1


@pytest.mark.parametrize("end", ["cancelled", "failed"])
def test_an_ended_job_keeps_its_slabs_for_a_while_and_a_later_retry_computes_them(store, database, end):
    job, (first,) = submit(store, plan=[Step(kind="slab"), Step(kind="join", phase=1)])
    made = Outcome(sha256=put(store, b"slab").sha256)
    (last,) = lifecycle.commit(database, lifecycle.claim(database, first, "host", 600), made)

    def end_and_tidy(seconds):
        claim = lifecycle.claim(database, last, "host", 600)
        assert lifecycle.heartbeat(database, claim, 600, 0.5, "", put(store, b"checkpoint").sha256)
        if end == "failed":
            lifecycle.fail(database, claim, Failure(code="time_limit", detail=""))
        else:
            lifecycle.cancel(database, job.id)
        store.settings = store.settings.model_copy(update={"collect_seconds": seconds})
        time.sleep(0.01)
        housekeeping.tidy_store(store)

    end_and_tidy(600)
    assert lifecycle.retry(database, job.id, store.settings) == [last]
    end_and_tidy(0.001)
    for content in (b"slab", b"checkpoint"):
        with pytest.raises(FileNotFoundError):
            list(store.artifacts.storage.read(sha256(content).hexdigest(), 0, 1))
    assert lifecycle.retry(database, job.id, store.settings) == [first]


@pytest.mark.slow
def test_calls_to_a_frozen_database_or_bucket_end_and_later_ones_work(slow, s3, postgres, tmp_path):
    with Proxy(postgres.new_database()) as database:
        places = {"database_url": database.url, "artifacts_url": s3.new_prefix()}
        with Store(Settings(data=tmp_path, call_seconds=1, **places)) as store:
            eventually(lambda: schema.migrate(store.database) or True, ignoring=DATABASE_ERRORS)
            file = eventually(lambda: add_file(store), ignoring=[ServiceError, *DATABASE_ERRORS])
            with slow.frozen(), pytest.raises(ServiceError, match="does not answer"):
                store.artifacts.fetch(file.sha256)
            with database.frozen(), pytest.raises(DATABASE_ERRORS):
                store.artifacts.fetch(file.sha256)
            path = eventually(
                lambda: store.artifacts.fetch(file.sha256), ignoring=[ServiceError, *DATABASE_ERRORS]
            )
            assert path.read_bytes() == b"bytes"
