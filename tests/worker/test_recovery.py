"""What survives when a worker's process ends in the middle of a job."""

import io
import json
import sqlite3
from contextlib import closing

import numpy as np
import psutil
import pytest

import tomolex
from tests.core import volumes
from tests.samples import ENDLESS_MODEL, HALF_TURN, disc, fbp_request, learn_request, sinogram_of
from tests.servers import eventually
from tests.service import Service

pytestmark = pytest.mark.slow

MEMORY = "400MiB"
NARROW = volumes.CONE | {"source_origin": 500, "source_detector": 1000}


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    """A service with one worker on one core, which saves a checkpoint twice a second."""
    with Service(tmp_path_factory.mktemp("lone"), lease_seconds=2, cores=1, max_attempts=3) as service:
        yield service


@pytest.fixture
def cramped(tmp_path):
    """One with so little memory that a small cone is cut into slabs."""
    with Service(tmp_path, lease_seconds=2, cores=1, job_memory=MEMORY) as service:
        yield service


def count_steps(service, job, condition):
    with closing(sqlite3.connect(service.data / "tomolex.db", timeout=60)) as database:
        return database.execute(
            f"SELECT count(*) FROM steps WHERE job_id = ? AND {condition}", [job]
        ).fetchone()[0]


def kill_child(service):
    (child,) = eventually(lambda: service.family("worker.compute"))
    child.kill()


def test_finished_slabs_survive_a_crash_and_a_whole_job_goes_before_the_rest(cramped, monkeypatch):
    api, (views, options) = cramped.api, volumes.request(volumes.foam(1, (160, 128, 128)), 8, NARROW)
    method = {"type": "tv", "iterations": 5, "weight": 1}
    job = api.submit("reconstruct", {"scan": {"file": api.upload(views)}, **options, "method": method})
    (child,) = eventually(lambda: cramped.family("worker.compute"))
    eventually(lambda: count_steps(cramped, job, "kind = 'sweep' AND state = 'done'"))
    child.suspend()
    short = api.submit("reconstruct", fbp_request(api))
    eventually(lambda: count_steps(cramped, job, "state = 'running'"))
    child.kill()
    result = api.result(job)
    monkeypatch.setenv("TOMOLEX_JOB_MEMORY", MEMORY)
    in_library = tomolex.reconstruct(views, method=method, **options)
    np.testing.assert_array_equal(api.download(result["files"]["image"]), in_library.image)
    assert result["report"]["store_bytes"] == in_library.report["store_bytes"]
    assert min(in_library.report["store_bytes"].values()) >= in_library.image.nbytes

    lines = [json.loads(line) for line in cramped.log.read_text().splitlines() if '"finished"' in line]
    steps = [(line["job"], line["step"]) for line in lines]
    assert steps.count((job, "sweep")) == result["report"]["slabs"] * (result["report"]["rounds"] - 1) >= 6
    assert steps[steps.index((short, "reconstruct")) :].count((job, "sweep")) >= 2


def test_a_volume_does_not_depend_on_the_workers_or_their_cores(lone, api):
    stack = sinogram_of(disc(25), 10)[:, None] + np.random.default_rng(0).normal(0, 0.1, (10, 4, 37))
    request = {"geometry": HALF_TURN, "method": {"type": "tv"}}
    results = [
        (each, each.run("reconstruct", request | {"scan": {"file": each.upload(stack)}}))
        for each in (api, lone.api)
    ]
    np.testing.assert_array_equal(*(each.download(result["files"]["image"]) for each, result in results))


def test_another_members_slice_does_not_wait_for_a_long_queue(lone):
    with lone.api.member() as eager, lone.api.member() as other:
        blocker, request = eager.submit("learn", learn_request(eager, ENDLESS_MODEL)), fbp_request(eager)
        eventually(lambda: eager.job(blocker)["state"] == "running")
        queue = [eager.submit("reconstruct", request) for _ in range(8)]
        single = other.submit("reconstruct", fbp_request(other))
        eager.post(f"/v1/jobs/{blocker}/cancel")
        starts = [lone.api.job(job, wait=280)["started_at"] for job in (single, *queue)]
    assert starts == sorted(starts)


def test_learning_goes_on_from_its_checkpoint_to_the_same_dictionary(lone, api):
    model = ENDLESS_MODEL | {"iterations": 500}
    job = lone.api.submit("learn", learn_request(lone.api, model))
    eventually(lambda: count_steps(lone, job, "sha256 IS NOT NULL"))
    kill_child(lone)
    calm, resumed = api.run("learn", learn_request(api, model)), lone.api.result(job)
    assert (calm["report"]["resumed"], resumed["report"]["resumed"]) == (False, True)
    files = (
        io.BytesIO(each.content(result["files"]["dictionary"]))
        for each, result in ((api, calm), (lone.api, resumed))
    )
    np.testing.assert_array_equal(*(np.load(file)["atoms"] for file in files))


def test_a_job_that_keeps_killing_its_process_fails_with_the_reason(lone):
    api = lone.api
    job = api.submit("learn", learn_request(api, ENDLESS_MODEL))

    def crash():
        if (seen := api.job(job))["state"] == "running":
            kill_child(lone)
        return seen["error"]

    failure = eventually(crash, ignoring=[psutil.NoSuchProcess])
    assert failure["code"] == "crashed"
    assert "started 3 times, and the last time its process was ended by signal 9" in failure["detail"]
    api.run("reconstruct", fbp_request(api))
