"""What release 0.1.0 stored opens, whole. write_data.py says what the sample holds."""

import hashlib
import io
import json
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest

import tomolex
from tests.samples import error, fbp_request, refusal
from tests.servers import clean_environment
from tests.service import TOMOLEX, Api, Service, checked

SAMPLE = Path(__file__).parent / "v0_1_0" / "data.zip"
THEN = json.loads(zipfile.Path(SAMPLE, "expected.json").read_text())
JOBS = THEN["jobs"]
REPEATABLE = [name for name, job in JOBS.items() if job["type"] == "reconstruct" and job["result"]]
REQUEST = ("scan", "geometry", "image", "preparation", "length_unit", "method")
SAME_IMAGE = 1e-3

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def unpacked(tmp_path_factory):
    with zipfile.ZipFile(SAMPLE) as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("released"))
    return folder


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    with Service(unpacked(tmp_path_factory), workers=2) as service:
        yield service


@pytest.fixture(scope="module")
def restored(tmp_path_factory):
    folder = unpacked(tmp_path_factory)
    restore = [*TOMOLEX, "restore", folder / "backup", "--data", folder / "restored"]
    subprocess.run(restore, env=clean_environment(), check=True)
    with Service(folder, workers=0, data=folder / "restored") as service:
        yield service


@pytest.fixture(params=["upgraded", "restored"])
def either(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def owner(upgraded):
    with member(upgraded, "submit") as api:
        yield api


def member(service, key):
    return Api(service.url, THEN["secrets"][key])


def get(api, path, **params):
    return checked(api.get(f"/v1/{path}", params=params)).json()


def as_then(now, then):
    """`now` less the fields that were added since."""
    if isinstance(now, dict) and isinstance(then, dict):
        return {name: as_then(value, then[name]) for name, value in now.items() if name in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return list(map(as_then, now, then))
    return now


def worst_slice(image, truth):
    assert image.shape == truth.shape
    return np.max(list(map(error, image, truth))) if image.ndim == 3 else error(image, truth)


def request_in(report):
    return {name: report[name] for name in REQUEST}


def test_every_file_downloads_with_its_hash(either):
    assert len(THEN["files"]) > 30
    with member(either, "read") as api:
        listed = {file["id"] for file in get(api, "files", limit=500)["items"]}
        for file in THEN["files"]:
            assert file["id"] in listed
            assert as_then(get(api, f"files/{file['id']}"), file) == file
            assert hashlib.sha256(api.content(file["id"])).hexdigest() == file["sha256"]


def test_every_job_is_as_it_was(either):
    assert {job["state"] for job in JOBS.values()} == {
        "queued",
        "running",
        "succeeded",
        "failed",
        "cancelled",
    }
    lasting = ("id", "type", "subject", "owner", "labels", "request", "created_at")
    with member(either, "read") as api:
        for name, job in JOBS.items():
            then = {field: job[field] for field in lasting} if name.startswith("volume-") else job
            assert as_then(api.job(job["id"]), then) == then
            assert [found["id"] for found in get(api, "jobs", label=f"sample={name}")["items"]] == [job["id"]]


def test_a_volume_is_listed_with_its_overview_and_cut_along_each_axis(either):
    with member(either, "read") as api:
        (job,), files = (
            get(api, "jobs", label="sample=tv-stack")["items"],
            JOBS["tv-stack"]["result"]["files"],
        )
        volume = api.download(files["image"])
        assert (job["method"], job["shape"], job["preview"]) == ("tv", list(volume.shape), files["preview"])
        for axis in range(3):
            cut = api.get(f"/v1/files/{files['image']}/preview?format=npy&axis={axis}&index=3").content
            np.testing.assert_array_equal(np.load(io.BytesIO(cut)), volume.take(3, axis))


def test_every_dictionary_is_as_it_was(either):
    with member(either, "read") as api, either.api.member() as colleague:
        for reference, then in THEN["dictionaries"].items():
            assert as_then(get(api, f"dictionaries/{reference}"), then) == then
            content = checked(api.get(f"/v1/dictionaries/{reference}/content")).content
            assert hashlib.sha256(content).hexdigest() == then["sha256"]
            assert checked(api.get(f"/v1/dictionaries/{reference}/atoms")).content.startswith(b"\x89PNG")
        # One is private, and the newer mixture is retired.
        assert {found["id"] for found in get(colleague, "dictionaries")["items"]} == {"mixture@1", "tensor@1"}


def test_every_key_keeps_its_role(either):
    with (
        member(either, "admin") as admin,
        member(either, "submit") as submitter,
        member(either, "read") as reader,
        member(either, "revoked") as revoked,
    ):
        listed = {key["id"]: key for key in get(admin, "keys")["items"]}
        assert [as_then(listed[key["id"]], key) for key in THEN["keys"]] == THEN["keys"]
        request = fbp_request(submitter)
        assert admin.job(submitter.submit("reconstruct", request))["owner"] == "sam"
        refusal(submitter.get("/v1/keys"), 403)
        refusal(reader.post("/v1/jobs/reconstruct", json=request), 403)
        assert "revoked" in refusal(revoked.get("/v1/keys/current"), 401)["detail"]


@pytest.mark.parametrize("name", REPEATABLE)
def test_a_report_repeats_its_image_on_the_service(owner, name):
    then = JOBS[name]["result"]
    now = owner.run("reconstruct", request_in(then["report"]))
    assert worst_slice(*(owner.download(result["files"]["image"]) for result in (now, then))) < SAME_IMAGE
    settled = then["report"]["method"]
    assert as_then(now["report"]["method"], settled) == settled


@pytest.mark.parametrize("name", REPEATABLE)
def test_a_report_repeats_its_image_with_no_service(owner, name, tmp_path):
    """From the downloaded scan and the exported dictionary."""
    then = JOBS[name]["result"]
    request = request_in(then["report"])
    with tomolex.Client(owner.url, owner.key) as client:
        file = client.file(request["scan"]["file"])
        path = file.save(tmp_path / file.info["name"])
        # Flats, darks and angles may name the scan's file too.
        request = json.loads(json.dumps(request).replace(f'"{file.id}"', json.dumps(str(path))))
        if reference := request["method"].get("dictionary"):
            request["method"]["dictionary"] = client.export_dictionary(reference, tmp_path / "exported.npz")
    image = tomolex.reconstruct(**request).image
    assert worst_slice(image, owner.download(then["files"]["image"])) < SAME_IMAGE


@pytest.mark.parametrize(
    ("name", "slices", "bound"),
    [
        ("volume-unsettled", 9, 0.1),
        ("volume-running", 135, 0.1),
        ("volume-unjoined", 135, 0.2),
        ("volume-cancelled", 70, 0.1),
    ],
)
def test_a_half_done_volume_finishes(owner, name, slices, bound):
    job = JOBS[name]
    if job["state"] == "cancelled":
        assert owner.job(job["id"])["state"] == "cancelled"
        checked(owner.post(f"/v1/jobs/{job['id']}/retry"), 202)
    result = owner.result(job["id"])
    truth = owner.download(THEN["uploads"]["truth"])
    volume = truth[np.arange(slices) % len(truth)]
    assert worst_slice(owner.download(result["files"]["image"]), volume) < bound
    assert result["report"]["method"]["type"] == job["request"]["method"]["type"]
    assert result["report"]["slices"] == slices
