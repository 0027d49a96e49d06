"""The client against the real service."""

import pickle
import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

import tomolex
from tests.samples import ENDLESS_MODEL, HALF_TURN, SMALL_MODEL, error, new_name
from tests.scans import phantoms
from tomolex.client import client as client_module


def test_importing_the_client_loads_no_server_code():
    script = "import sys, tomolex; tomolex.Client; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    theirs = {
        "app",
        "core",
        "store",
        "worker",
        "fastapi",
        "celery",
        "sqlalchemy",
        "numba",
        "scipy",
        "pydantic",
    }
    assert "httpx" in loaded.stdout.split()
    assert not theirs & set(loaded.stdout.split())


def test_the_public_names():
    assert dir(tomolex) == sorted(
        "Client File Job Result TomolexError learn reconstruct Dictionary Reconstruction".split()  # noqa: SIM905
    )
    assert all(getattr(tomolex, name).__doc__ for name in dir(tomolex))
    assert not hasattr(tomolex, "Clint")


def test_an_array_goes_in_and_the_image_comes_out(client, rock):
    sinogram, truth = rock
    angles = {"values": np.linspace(0, np.pi, 90, endpoint=False), "unit": "rad"}
    result = client.reconstruct(
        sinogram, geometry={"angles": angles, "centre": np.float32(47.5)}, method="fbp"
    ).wait()
    assert result.image.dtype == np.float32
    assert error(result.image, truth) < 0.06
    assert result.report["method"]["type"] == "fbp"


def test_a_dictionary_beats_fbp_and_progress_is_told(client, wall, brick_dictionary):
    _, sinogram, truth = wall
    told = []
    job = client.reconstruct(sinogram, geometry=HALF_TURN, dictionary=brick_dictionary)
    learned = job.wait(progress=lambda fraction, stage: told.append(fraction))
    plain = client.reconstruct(sinogram, geometry=HALF_TURN, method="fbp").wait()
    assert error(learned.image, truth) < 0.5 * error(plain.image, truth)
    assert told == sorted(told)
    assert told[-1] == 1


@pytest.mark.parametrize(
    "array",
    [
        np.arange(24, dtype=">u2").reshape(4, 6),
        np.asfortranarray(np.arange(24.0).reshape(2, 3, 4)),
        np.arange(96, dtype=np.float32).reshape(8, 12)[::-2, 1::3],
        np.random.default_rng(0).random((700, 500)),  # several blocks
    ],
)
def test_an_array_of_any_layout_arrives_whole(client, array):
    assert np.array_equal(client.upload(array).read(), array)


def test_a_folder_with_flats_and_angles_beside_it(client, rock, tmp_path):
    sinogram, truth = rock
    projections, flats, darks = phantoms.counted(np.stack([sinogram, sinogram / 2, sinogram], axis=1))
    (folder := tmp_path / "my scan é").mkdir()
    for number, projection in enumerate(projections):
        tifffile.imwrite(folder / f"p{number}.tif", projection, photometric="minisblack")
    (folder / ".DS_Store").write_bytes(b"clutter")
    np.savetxt(angles := tmp_path / "angles.txt", phantoms.degrees(90))
    scan = {"file": folder, "flats": flats, "darks": darks, "angles": str(angles), "rows": slice(1, None)}
    result = client.reconstruct(scan, method="fbp").wait()
    assert error(result.image, np.stack([truth / 2, truth])) < 0.06
    sent = client.file(result.report["scan"]["file"]).save(tmp_path / "sent.zip")
    assert len(zipfile.ZipFile(sent).namelist()) == 90


def test_masked_rays_are_left_out_and_warned_of(client, rock):
    sinogram, truth = rock
    spoilt = sinogram.copy()
    spoilt[5, 40:44] = 1e6
    with pytest.warns(UserWarning, match="4 of 8,640 rays were left out") as caught:
        result = client.reconstruct(np.ma.masked_greater(spoilt, 10), geometry=HALF_TURN, method="fbp").wait()
    assert caught[0].filename == __file__
    assert error(result.image, truth) < 0.06


def test_a_result_is_saved_in_the_format_of_its_name(client, rock, tmp_path):
    result = client.reconstruct(rock[0], geometry=HALF_TURN, method="fbp").wait()
    readers = {
        "a.TIF": tifffile.imread,
        "new/b.npy": np.load,
        "c.mat": lambda path: scipy.io.loadmat(path)["image"],
        "d.h5": lambda path: h5py.File(path)["image"][()],
    }
    for name, read in readers.items():
        assert np.array_equal(read(result.save(tmp_path / name)), result.image)
    with pytest.raises(tomolex.TomolexError, match=r"end it in one of \.tif"):
        result.save(tmp_path / "image.doc")
    assert len([path for path in tmp_path.rglob("*") if path.is_file()]) == len(readers)


def test_a_failed_download_leaves_the_old_file(client, tmp_path):
    file = client.upload(np.eye(3))
    file.delete()
    (target := tmp_path / "kept.npy").write_bytes(b"earlier")
    with pytest.raises(tomolex.TomolexError) as caught:
        file.save(target)
    assert caught.value.code == "not_found"
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_results_are_inputs_with_no_download(client, api, rock):
    geometry = {"angles": {"stop": 180, "count": 60, "unit": "deg"}, "detector_spacing": 0.5}
    scan = client.simulate(rock[1], geometry=geometry).wait()
    dense = client.reconstruct(scan, method="fbp").wait()
    assert error(dense.image, rock[1]) < 0.1
    learned = client.learn(dense, name=(name := new_name()), model=SMALL_MODEL, tags=["rock"]).wait()
    assert (learned.dictionary, learned.report["pixel_size"]) == (f"{name}@1", 0.5)
    assert [found["id"] for found in client.dictionaries(name, tags=["rock"])] == [f"{name}@1"]
    assert client.dictionaries(name, tags=["paper"]) == []
    assert sum(file["job_id"] is None for file in api.get("/v1/files").json()["items"]) == 1


def test_a_report_repeats_its_job(client, rock):
    first = client.reconstruct(rock[0], geometry=HALF_TURN | {"centre": "auto"}, method="fbp").wait()
    options = {name: first.report[name] for name in ("scan", "geometry", "image", "preparation", "method")}
    assert np.array_equal(client.reconstruct(**options).wait().image, first.image)


def test_compare_scores_each_method(client, rock):
    methods = ["fbp", {"type": "fbp", "filter": "hann"}]
    result = client.compare(rock[0], geometry=HALF_TURN, methods=methods, reference=rock[1]).wait()
    for number, row in enumerate(result.report["table"]):
        image = result.files[f"image_{number}"].read()
        assert row["relative_error"] == pytest.approx(error(image, rock[1]), rel=1e-3)
    assert number == 1


def test_a_large_scan_is_sent_once(client, rock, monkeypatch):
    monkeypatch.setattr(client_module, "LARGE_BYTES", 1000)

    def sent(sinogram, **options):
        return client.reconstruct(sinogram, geometry=HALF_TURN, method="fbp", **options).info["request"][
            "scan"
        ]["file"]

    first = sent(rock[0])
    assert sent(rock[0].copy()) == first
    assert sent(rock[0] + 1e-9) != first
    assert client.file(sent(rock[0], expires_in=5)).info["expires_at"] is not None


def test_a_job_is_found_cancelled_retried_and_deleted(client, wall):
    job = client.learn(wall[0], name=new_name(), model=ENDLESS_MODEL, labels={"sample": "a&b=c"})
    with pytest.raises(TimeoutError, match=job.id):
        job.wait(timeout=0.2)
    (found,) = client.jobs(labels={"sample": "a&b=c"})
    assert found.cancel().state == job.refresh().state == "cancelled"
    with pytest.raises(tomolex.TomolexError) as caught:
        job.wait()
    assert (caught.value.code, caught.value.job_id) == ("cancelled", job.id)
    assert job.retry().state in ("queued", "running")
    job.cancel().delete()
    assert list(client.jobs()) == []


def test_lists_go_through_all_pages(client):
    ids = [client.upload(np.eye(2) * k).id for k in range(3)]
    assert [file["id"] for file in client._connection.pages("/v1/files", {"limit": 2})] == ids[::-1]


def test_a_refusal_carries_the_services_message(client, api, rock):
    request = {
        "scan": {"file": api.upload(rock[0])},
        "geometry": {"angles": {"values": [0, 1], "unit": "deg"}},
    }
    problem = api.post("/v1/jobs/reconstruct", json=request).json()
    with pytest.raises(tomolex.TomolexError) as caught:
        client.reconstruct(**request)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.code, copy.field) == (problem["detail"], "invalid_input", "geometry.angles")


def test_an_upload_that_is_refused_before_its_end_gets_the_reason(service):
    with service.api.member("read") as reader, tomolex.Client(reader.url, reader.key) as client:
        with pytest.raises(tomolex.TomolexError) as caught:
            client.upload(np.broadcast_to(0.0, (4000, 2000)))
        assert caught.value.code == "forbidden"


def test_a_failed_job_raises_its_reason(client):
    job = client.reconstruct(np.zeros((8, 8)), geometry=HALF_TURN, preparation={"values": "counts"})
    with pytest.raises(tomolex.TomolexError, match="every ray is") as caught:
        job.wait()
    assert (caught.value.field, caught.value.job_id, job.state) == ("scan", job.id, "failed")


@pytest.mark.parametrize(
    ("scan", "options", "message"),
    [
        ("absent.h5", {}, "scan: there is no file or folder 'absent.h5'"),
        ("", {}, "scan: there is no file or folder"),
        ([[1, 2], [3]], {}, "scan: has rows of different lengths"),
        (np.eye(4, dtype=complex), {}, "complex128 values; give an array of real numbers"),
        ({"file": np.eye(4), "flats": 3}, {}, "scan.flats: is of type int"),
        (np.eye(4), {"geometry": {"centre": np.nan}}, "geometry.centre: holds nan"),
        (np.eye(4), {"geometry": {"centre": object()}}, "geometry.centre: is of type object"),
        (np.eye(4), {"method": "fbp", "dictionary": "steel"}, "method: give either"),
        (np.eye(4), {"middle": "auto"}, "middle: is not a known field"),
    ],
)
def test_bad_arguments_name_their_field(client, scan, options, message):
    with pytest.raises(tomolex.TomolexError) as caught:
        client.reconstruct(scan, **options)
    assert message in str(caught.value)


@pytest.mark.parametrize("name", ["../keys", "a?limit=1", "a#b", "..", ""])
def test_a_name_cannot_reach_another_route(client, name):
    with pytest.raises(tomolex.TomolexError) as caught:
        client.job(name)
    assert caught.value.code in ("not_found", "invalid_input")


def test_the_address_and_key_come_from_the_environment(api, monkeypatch):
    monkeypatch.setenv("TOMOLEX_URL", f"{api.url.removeprefix('http://')}/")
    monkeypatch.setenv("TOMOLEX_API_KEY", f" {api.key}\r\n")
    with tomolex.Client() as client:
        assert client.request("GET", "/v1/keys/current")["role"] == "submit"
        assert api.key not in repr(client)
    monkeypatch.delenv("TOMOLEX_API_KEY")
    for key in (None, "wrong", "“quoted”"):
        with pytest.raises(tomolex.TomolexError) as caught:
            list(tomolex.Client(key=key).jobs())
        assert caught.value.code == "unauthenticated"
