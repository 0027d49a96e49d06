"""What each release stored opens, whole. The write_data.py of each says what its sample holds."""

import hashlib
import io
import json
import sqlite3
import subprocess
import zipfile
from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import tomolex
from tests.app.test_resumable import offset_of, patch
from tests.samples import error, fbp_request, refusal
from tests.servers import clean_environment
from tests.service import TOMOLEX, Api, Service, checked

RELEASES = FIRST, SECOND = "v0_1_0", "v0_1_0_a0c8079"
SAMPLES = {release: Path(__file__).parent / release / "data.zip" for release in RELEASES}
THEN = {
    release: json.loads(zipfile.Path(path, "expected.json").read_text()) for release, path in SAMPLES.items()
}
# Today's cut would solve the sample's small cones in one slab, and the registered folder has moved.
REPEATABLE = [
    (release, name)
    for release in RELEASES
    for name, job in THEN[release]["jobs"].items()
    if job["type"] == "reconstruct" and job["result"] and name != "registered"
    if job["result"]["report"].get("rounds", 1) == 1
]
REQUEST = ("scan", "geometry", "image", "preparation", "length_unit", "method")
SAME_IMAGE = 1e-3

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    """Gives a service on a release's data folder, or on its restored backup. `then` is what it showed."""

    @cache
    def start(release, is_restored=False):
        with zipfile.ZipFile(SAMPLES[release]) as archive:
            archive.extractall(folder := tmp_path_factory.mktemp("released"))
        options = {"source_folders": folder / "sources"} if release == SECOND else {}
        if is_restored:
            restore = [*TOMOLEX, "restore", folder / "backup", "--data", folder / "restored"]
            subprocess.run(restore, env=clean_environment(), check=True)
            options |= {"workers": 0, "data": folder / "restored"}
        service = running.enter_context(Service(folder, **options))
        service.folder, service.then = folder, THEN[release]
        return service

    with ExitStack() as running:
        yield start


@pytest.fixture(
    params=[
        *RELEASES,
        *(pytest.param(f"{release} restored", marks=pytest.mark.slow) for release in RELEASES),
    ]
)
def either(request, started):
    release, *restored = request.param.split()
    return started(release, True) if restored else started(release)


@pytest.fixture
def owner(started, release):
    with member(started(release), "submit") as api:
        yield api


def member(service, key):
    return Api(service.url, service.then["secrets"][key])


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
    assert len(either.then["files"]) > 20
    with member(either, "read") as api:
        listed = {file["id"] for file in get(api, "files", limit=500)["items"]}
        for file in either.then["files"]:
            assert file["id"] in listed
            assert as_then(get(api, f"files/{file['id']}"), file) == file
            if not file.get("source"):  # a registered folder has no bytes in the store
                assert hashlib.sha256(api.content(file["id"])).hexdigest() == file["sha256"]


def test_every_job_is_as_it_was(either):
    assert {job["state"] for job in either.then["jobs"].values()} >= {"running", "succeeded"}
    lasting = ("id", "type", "subject", "owner", "labels", "request", "created_at")
    with member(either, "read") as api:
        for name, job in either.then["jobs"].items():
            then = {field: job[field] for field in lasting} if name.startswith("volume-") else job
            assert as_then(api.job(job["id"]), then) == then
            if result := api.job(job["id"])["result"]:
                assert [notice["message"] for notice in result["notices"]] == result["warnings"]
            assert [found["id"] for found in get(api, "jobs", label=f"sample={name}")["items"]] == [job["id"]]


def test_a_volume_is_listed_with_its_overview_and_cut_along_each_axis(either):
    with member(either, "read") as api:
        name = "tv-stack" if "tv-stack" in either.then["jobs"] else "tv-cone"
        (job,) = get(api, "jobs", label=f"sample={name}")["items"]
        files = either.then["jobs"][name]["result"]["files"]
        volume = api.download(files["image"])
        assert (job["method"], job["shape"], job["preview"]) == ("tv", list(volume.shape), files["preview"])
        for axis in range(3):
            cut = api.get(f"/v1/files/{files['image']}/preview?format=npy&axis={axis}&index=3").content
            np.testing.assert_array_equal(np.load(io.BytesIO(cut)), volume.take(3, axis))


def test_every_dictionary_is_as_it_was(either):
    with member(either, "read") as api, either.api.member() as colleague:
        for reference, then in either.then["dictionaries"].items():
            assert as_then(get(api, f"dictionaries/{reference}"), then) == then
            content = checked(api.get(f"/v1/dictionaries/{reference}/content")).content
            assert hashlib.sha256(content).hexdigest() == then["sha256"]
            assert checked(api.get(f"/v1/dictionaries/{reference}/atoms")).content.startswith(b"\x89PNG")
        shared = {
            name
            for name, then in either.then["dictionaries"].items()
            if not (then["private"] or then["retired"])
        }
        assert {found["id"] for found in get(colleague, "dictionaries")["items"]} == shared


def test_every_key_keeps_its_role(either):
    with (
        member(either, "admin") as admin,
        member(either, "submit") as submitter,
        member(either, "read") as reader,
        member(either, "revoked") as revoked,
    ):
        listed = {key["id"]: key for key in get(admin, "keys")["items"]}
        assert [as_then(listed[key["id"]], key) for key in either.then["keys"]] == either.then["keys"]
        request = fbp_request(submitter)
        assert admin.job(submitter.submit("reconstruct", request))["owner"] == "sam"
        refusal(submitter.get("/v1/keys"), 403)
        refusal(reader.post("/v1/jobs/reconstruct", json=request), 403)
        assert "revoked" in refusal(revoked.get("/v1/keys/current"), 401)["detail"]


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), REPEATABLE)
def test_a_report_repeats_its_image_on_the_service(owner, release, name):
    then = THEN[release]["jobs"][name]["result"]
    now = owner.run("reconstruct", request_in(then["report"]))
    assert worst_slice(*(owner.download(result["files"]["image"]) for result in (now, then))) < SAME_IMAGE
    chosen = then["report"]["method"]
    assert as_then(now["report"]["method"], chosen) == chosen


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), REPEATABLE)
def test_a_report_repeats_its_image_with_no_service(owner, release, name, tmp_path):
    """From the downloaded scan and the exported dictionary."""
    then = THEN[release]["jobs"][name]["result"]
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


@pytest.mark.parametrize("release", [FIRST])
@pytest.mark.parametrize(
    ("name", "slices", "bound"),
    [
        ("volume-unsettled", 9, 0.1),
        ("volume-running", 135, 0.1),
        ("volume-unjoined", 135, 0.2),
        ("volume-cancelled", 70, 0.1),
    ],
)
def test_a_half_done_volume_finishes(owner, release, name, slices, bound):
    job = THEN[release]["jobs"][name]
    if job["state"] == "cancelled":
        assert owner.job(job["id"])["state"] == "cancelled"
        checked(owner.post(f"/v1/jobs/{job['id']}/retry"), 202)
    result = owner.result(job["id"])
    truth = owner.download(THEN[release]["uploads"]["truth"])
    volume = truth[np.arange(slices) % len(truth)]
    assert worst_slice(owner.download(result["files"]["image"]), volume) < bound
    assert result["report"]["method"]["type"] == job["request"]["method"]["type"]
    assert result["report"]["slices"] == slices


@pytest.mark.parametrize("release", [SECOND])
@pytest.mark.parametrize("name", ["volume-running", "volume-unjoined", "volume-taught"])
def test_a_half_done_cone_is_joined_or_starts_again(owner, release, name):
    """Sweeps cannot go on from rounds, so only finished slabs are kept."""
    then = THEN[release]
    result, whole = owner.result(then["jobs"][name]["id"]), then["jobs"]["tv-cone"]["result"]
    assert (result["report"]["slabs"], result["report"]["slices"]) == (
        4 if name == "volume-unjoined" else 1,
        32,
    )
    truth = owner.download(then["uploads"]["truth"])
    now, before = (error(owner.download(each["files"]["image"]), truth) for each in (result, whole))
    assert now < 1.2 * before
    if name == "volume-running":
        (found_anew,) = (notice for notice in result["notices"] if "left out: 9" in notice["message"])
        assert found_anew["code"] != "unclassified" and found_anew["message"] in result["warnings"]
    if name == "volume-unjoined":
        assert now == before
        assert "detail_unmapped" in [notice["code"] for notice in result["notices"]]


@pytest.mark.slow
@pytest.mark.parametrize("release", [SECOND])
@pytest.mark.parametrize("name", ["tv-cone", "foam-cone"])
def test_the_report_of_a_cone_in_rounds_gives_as_good_a_volume(owner, release, name):
    then, truth = THEN[release]["jobs"][name]["result"], owner.download(THEN[release]["uploads"]["truth"])
    results = owner.run("reconstruct", request_in(then["report"])), then
    now, before = (error(owner.download(each["files"]["image"]), truth) for each in results)
    assert now < 1.1 * before


@pytest.mark.parametrize("release", [SECOND])
def test_an_unfinished_upload_goes_on(started, owner, release):
    (upload,), content = THEN[release]["unfinished"], (started(release).folder / "upload.npy").read_bytes()
    url = f"/v1/uploads/{upload['id']}"
    assert 0 < offset_of(owner, url) == upload["offset"] < len(content)
    checked(patch(owner, url, upload["offset"], content[upload["offset"] :]), 204)
    assert owner.content(upload["id"]) == content


@pytest.mark.parametrize("release", [SECOND])
def test_a_registered_folder_is_missed_by_name_and_serves_again_where_it_now_is(owner, release):
    """No archive can keep a file's time of change, which its listing holds."""
    then = THEN[release]["jobs"]["registered"]["result"]
    request = request_in(then["report"])
    moved = refusal(owner.get(f"/v1/files/{request['scan']['file']}/preview"), 409)
    assert moved["code"] == "source_changed"
    assert "view_00.tif" in moved["detail"]
    again = checked(owner.post("/v1/files/register", json={"path": "grains"}), 201).json()
    now = owner.run("reconstruct", request | {"scan": request["scan"] | {"file": again["id"]}})
    assert worst_slice(*(owner.download(result["files"]["image"]) for result in (now, then))) < SAME_IMAGE


def test_the_second_sample_has_the_second_database_and_dictionary_file(tmp_path):
    with zipfile.ZipFile(SAMPLES[SECOND]) as archive:
        archive.extractall(tmp_path)
    with closing(sqlite3.connect(tmp_path / "data" / "tomolex.db")) as database:
        assert database.execute("SELECT * FROM alembic_version").fetchall() == [("0002",)]
    (path,) = tmp_path.glob(f"data/artifacts/*/{THEN[SECOND]['dictionaries']['foam@1']['sha256']}*")
    with np.load(path) as arrays:
        assert json.loads(arrays["header"].item())["version"] == 2
