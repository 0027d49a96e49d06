"""Past a limit, and after damage, the error is clear and the service goes on."""

import io
import os
import shutil
import socket
import subprocess
import time

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.samples import ENDLESS_MODEL, HALF_TURN, fbp_request, learn_request, refusal
from tests.servers import eventually
from tests.service import TOMOLEX, Service, checked
from tomolex.cli import cli


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    limits = {"max_file_size": "3MB", "max_queued_jobs": 2, "requests_per_second": 20, "max_image_side": 600}
    limits |= {"member_quota": "4MB", "silence_seconds": 2, "upload_seconds": 4}
    with Service(tmp_path_factory.mktemp("limits"), collect_seconds=1, **limits) as service:
        yield service


def artifact_of(service, api, file):
    sha256 = api.get(f"/v1/files/{file}").json()["sha256"]
    return service.data / "artifacts" / sha256[:2] / sha256


def test_an_upload_past_the_limit_is_refused_whether_or_not_it_says_its_length(api):
    for content in (bytes(3_000_001), iter([bytes(1_000_000)] * 3 + [b"x"])):
        problem = refusal(api.post("/v1/files", content=content), 413)
        assert "3,000,000" in problem["detail"]
        assert "TOMOLEX_MAX_FILE_SIZE" in problem["detail"]


def test_the_readers_limits_are_settings(api):
    request = fbp_request(api, image={"shape": [601, 8]})
    assert "600" in refusal(api.post("/v1/jobs/reconstruct", json=request), 413)["detail"]


def test_a_result_past_the_limit_is_refused_before_it_is_computed(api):
    request = {"scan": {"file": api.upload(np.ones((4, 9, 300)))}, "geometry": HALF_TURN}
    assert "(9, 300, 300)" in refusal(api.post("/v1/jobs/reconstruct", json=request), 413)["detail"]


def test_a_member_with_too_many_unfinished_jobs_is_told_when_to_try_again(api):
    request = learn_request(api, ENDLESS_MODEL)
    jobs = [api.submit("learn", request) for _ in range(2)]
    reply = api.post("/v1/jobs/learn", json=request)
    for job in jobs:
        api.post(f"/v1/jobs/{job}/cancel")
    assert "2 unfinished jobs" in refusal(reply, 429)["detail"]
    assert int(reply.headers["retry-after"]) > 0
    api.run("reconstruct", fbp_request(api))


def test_a_key_that_asks_too_often_is_slowed_and_others_are_not(service, api):
    replies = (api.get("/v1/keys/current") for _ in range(3000))
    reply = next(reply for reply in replies if reply.status_code != 200)
    assert "20 requests a second" in refusal(reply, 429)["detail"]
    assert reply.headers["retry-after"] == "1"
    checked(service.api.get("/v1/keys/current"))
    eventually(lambda: api.get("/v1/keys/current").is_success)


def test_a_damaged_artifact_is_named_and_an_upload_repairs_it(service, api):
    sinogram = np.random.default_rng(1).random((8, 8))
    request = fbp_request(api, scan={"file": (file := api.upload(sinogram))})
    path = artifact_of(service, api, file)
    path.write_bytes(path.read_bytes()[:-1] + b"\xff")
    job = api.submit("reconstruct", request)
    error = api.job(job, wait=200)["error"]
    assert error["code"] == "corrupted_artifact"
    assert "upload the same file again" in error["detail"]
    assert refusal(api.get(f"/v1/files/{file}/content"), 500)["code"] == "corrupted_artifact"

    api.upload(sinogram)
    checked(api.post(f"/v1/jobs/{job}/retry"), 202)
    api.result(job)


def test_damage_that_keeps_size_and_times_spoils_every_way_of_reading_and_verify_names_it(service, api):
    file = api.upload(np.random.default_rng(4).random((8, 8)), "rotten.npy")
    content, path = api.content(file), artifact_of(service, api, file)
    before = path.stat()
    path.write_bytes(content[:-8] + bytes([content[-8] ^ 1]) + content[-7:])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    for rest, headers in [
        ("content", {}),
        ("content", {"Range": "bytes=-20"}),
        ("content?format=tiff", {}),
        ("preview", {}),
    ]:
        assert (
            refusal(api.get(f"/v1/files/{file}/{rest}", headers=headers), 500)["code"] == "corrupted_artifact"
        )
    verified = CliRunner().invoke(cli, ["verify", "--data", str(service.data)])
    assert verified.exit_code == 1
    assert f"file {file} ('rotten.npy' of member-" in verified.stdout
    api.upload(content)
    assert CliRunner().invoke(cli, ["verify", "--data", str(service.data)]).exit_code == 0


def test_a_quota_counts_one_members_files_uploads_and_coming_results(service, api):
    file = api.upload(array := np.ones((500, 700)))
    assert api.get("/v1/usage").json() == {"used": 2_800_128, "quota": 4_000_000}
    large_result = fbp_request(api, image={"shape": [600, 600]})
    for reply in (
        api.post("/v1/files", content=bytes(2_000_000)),
        api.post("/v1/files", content=iter([bytes(1_000_000)] * 2)),
        api.post("/v1/uploads", headers={"Tus-Resumable": "1.0.0", "Upload-Length": "2000000"}),
        api.post("/v1/jobs/reconstruct", json=large_result),
    ):
        assert refusal(reply, 413)["code"] == "over_quota"
    with service.api.member() as colleague:
        colleague.upload(array)
    checked(api.delete(f"/v1/files/{file}"), 204)
    api.run("reconstruct", large_result)


def test_silence_ends_an_upload_and_frees_its_space_while_a_slow_one_goes_on(service, api):
    np.save(buffer := io.BytesIO(), np.eye(4))
    abandoned = api.post("/v1/uploads", headers={"Tus-Resumable": "1.0.0", "Upload-Length": "99"})

    def slowly():
        for start in range(0, buffer.tell(), 26):
            time.sleep(0.3)
            yield buffer.getvalue()[start : start + 26]

    with socket.create_connection((api.base_url.host, api.base_url.port), 120) as silent:
        head = f"POST /v1/files HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {api.key}\r\n"
        silent.sendall(f"{head}Content-Length: 3000000\r\n\r\n".encode() + bytes(1_500_000))
        checked(api.post("/v1/files", content=slowly()), 201)
        assert silent.makefile("rb").read().startswith(b"HTTP/1.1 408")
    eventually(lambda: not list((service.data / "scratch").glob("*/upload")))
    eventually(lambda: not list((service.data / "artifacts/uploads").iterdir()))
    assert api.head(abandoned.headers["location"], headers={"Tus-Resumable": "1.0.0"}).status_code == 404


def test_what_expires_is_deleted_and_its_bytes_are_collected(service, api):
    kept, doomed = (api.upload(np.random.default_rng(seed).random((8, 8))) for seed in (2, 3))
    paths = [artifact_of(service, api, file) for file in (kept, doomed)]
    brief = api.upload(api.content(doomed), expires_in=0.1)
    job = api.submit("reconstruct", fbp_request(api, expires_in=0.1))
    api.delete(f"/v1/files/{doomed}")
    eventually(lambda: not paths[1].exists())
    refusal(api.get(f"/v1/files/{brief}"), 404)
    eventually(lambda: api.get(f"/v1/jobs/{job}").status_code == 404)
    assert paths[0].exists()


def on_small_disk(folder, size):
    """A prefix for a command that alone sees `folder` as a file system of this size."""
    mount = f'mount -t tmpfs -o size={size} tomolex "$0" && exec "$@"'
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, str(folder)]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("this system does not let a test mount a small file system")
    return prefix


@pytest.mark.slow
def test_on_a_full_disk_uploads_and_jobs_fail_clearly_until_there_is_room(tmp_path):
    (tmp_path / "data").mkdir()
    program = [*on_small_disk(tmp_path / "data", "56m"), *TOMOLEX]
    with Service(tmp_path, program=program, collect_seconds=1) as service:
        api, noise = service.api, np.random.default_rng(0).random
        request = fbp_request(api, image={"shape": [1500, 1500]})
        ballast = api.upload(noise((1500, 1500)))
        assert refusal(api.post("/v1/files", content=bytes(20 * 2**20)), 507)["code"] == "disk_full"
        job = api.submit("reconstruct", request)
        assert api.job(job, wait=200)["error"]["code"] == "disk_full"
        api.run("reconstruct", fbp_request(api))

        checked(api.delete(f"/v1/files/{ballast}"), 204)
        eventually(lambda: api.post(f"/v1/jobs/{job}/retry") and api.job(job, wait=200)["result"])
