"""Jobs of many short phases, through the service."""

import io
import json

import numpy as np
import pytest

from tests.samples import fbp_request
from tests.servers import eventually
from tests.service import Service, checked
from tests.worker import sweeps

pytestmark = pytest.mark.slow

VALUES = 50_000  # a few blocks of checksums


@pytest.fixture(scope="module", params=["folder", "s3"])
def service(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("phases")
    environment, places = sweeps.environment(folder / "plan"), {}
    if request.param == "s3":
        s3, postgres = map(request.getfixturevalue, ("s3", "postgres"))
        environment |= s3.environment
        places = {"artifacts_url": s3.new_prefix(), "database_url": postgres.new_database()}
    with Service(folder, 2, environment=environment, **places) as service:

        def submit(**plan):
            (folder / "plan").write_text(json.dumps({"values": VALUES, "slabs": 3} | plan))
            return service.api.submit("reconstruct", fbp_request(service.api))

        def slabs():
            if places:
                sizes = [each["size"] for each in s3.bucket(places["artifacts_url"]).list().collect()]
            else:
                sizes = [path.stat().st_size for path in service.data.glob("artifacts/*/*")]
            return (sizes + [path.stat().st_size for path in service.data.glob("cache/*")]).count(4 * VALUES)

        service.submit, service.slabs = submit, slabs
        yield service


def test_each_phase_reads_the_one_before_and_its_files_go_when_they_are_spent(service):
    result = service.api.result(service.submit(phases=8))
    assert result["report"]["ends"] == [8, 1008, 2008]
    assert result["report"]["store_bytes"] == {
        "read": 3 * (7 * 4 * VALUES + 4),
        "written": 3 * 8 * 4 * VALUES,
    }
    assert b"store_bytes" not in service.api.content(result["files"]["image"])
    eventually(lambda: not service.slabs(), 30, ignoring=[FileNotFoundError])


def test_a_cancelled_job_keeps_two_phases_and_the_slices_shown_and_goes_on_from_them(service):
    api, job = service.api, service.submit(phases=12, seconds=0.1)
    running = eventually(lambda: (seen := api.job(job))["progress"] > 0.3 and seen)
    api.post(f"/v1/jobs/{job}/cancel")
    assert running["seconds_left"] > 0
    eventually(lambda: 3 <= service.slabs() <= 9, 30, ignoring=[FileNotFoundError])
    api.post(f"/v1/jobs/{job}/retry")
    assert api.result(job)["report"]["ends"] == [12, 1012, 2012]


def test_the_preview_of_a_slice_only_ever_gets_newer(service):
    api, job, seen = service.api, service.submit(phases=13, seconds=0.05), []
    eventually(lambda: api.job(job)["slices_ready"] == [[0, 3]])
    while (reply := api.get(f"/v1/jobs/{job}/preview?index=1&format=npy")).status_code != 409:
        seen.append(np.load(io.BytesIO(checked(reply).content)))
    assert api.job(job)["state"] == "succeeded"
    assert np.diff(seen, axis=0).min() >= 0
    assert set(np.ravel(seen)) <= {1001, 1004, 1007, 1010, 1013}


def test_an_outdated_job_starts_again_with_no_attempt_counted(service):
    job = service.submit(phases=2, outdated=True)
    assert service.api.result(job)["report"]["ends"] == [2, 1002, 2002]
    assert service.api.job(job)["attempts"] == 1


def test_a_jobs_steps_share_a_child_until_what_they_leave_in_it_would_fail_one(tmp_path):
    plan = {"phases": 12, "slabs": 1, "values": 1, "seconds": 0.2, "leaves": 2**26}
    (tmp_path / "plan").write_text(json.dumps(plan))
    with Service(tmp_path, environment=sweeps.environment(tmp_path / "plan"), job_memory="800MiB") as service:
        job = service.api.submit("reconstruct", fbp_request(service.api))
        (runs,) = service.api.result(job)["report"]["runs"]
        assert service.api.job(job)["attempts"] == 1
    children = [process for *_, process in runs]
    assert children[5] == children[0] != children[-1]
