"""Large arrays and folders, over a connection that breaks."""

import io
import random
import tempfile
import tracemalloc
import zipfile

import numpy as np
import pytest
import tifffile

import tomolex
from tests.proxy import Proxy
from tests.servers import eventually
from tomolex.client import resumable
from tomolex.client.uploads import packed

MIB = 2**20


@pytest.fixture
def proxy(api):
    with Proxy(api.url) as proxy:
        yield proxy


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    """A scanner's folder of 40 MiB."""
    (folder := tmp_path_factory.mktemp("large") / "scan").mkdir()
    for number in range(20):
        tifffile.imwrite(folder / f"view_{number}.tif", np.full((1024, 1024), number, np.uint16))
    (folder / "Größen").mkdir()
    (folder / "Größen/scan.settings").write_text("kV=80")
    (folder / "empty").touch()
    return folder


def test_a_folder_goes_on_through_a_break_with_no_copy_in_memory_or_on_disk(api, proxy, scan, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(scan / "absent"))
    proxy.cut_after = 25 * MIB
    with tomolex.Client(proxy.url, api.key) as client:
        tracemalloc.start()
        file = client.upload(scan)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert proxy.cut_after is None
    assert peak < 12 * MIB
    assert proxy.sent < 50 * MIB
    with zipfile.ZipFile(io.BytesIO(api.content(file.id))) as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == {
            path.relative_to(scan).as_posix(): path.read_bytes() for path in scan.rglob("*") if path.is_file()
        }


@pytest.mark.parametrize("is_changed", [False, True])
def test_a_later_client_goes_on_only_if_the_files_are_the_same(api, proxy, scan, is_changed):
    proxy.cut_after = 25 * MIB
    with tomolex.Client(proxy.url, api.key, retry_for=0) as client, pytest.raises(tomolex.TomolexError):
        client.upload(scan)
    eventually(lambda: api.get("/v1/uploads").json()["items"][0]["offset"] > 20 * MIB)
    if is_changed:
        (scan / "Größen/scan.settings").write_text("kV=90")
    proxy.sent = 0
    with tomolex.Client(proxy.url, api.key) as client:
        assert client.upload(scan).info["sha256"] == packed(scan, "scan").sha256()
    assert (proxy.sent > 40 * MIB) == is_changed


def test_a_service_that_cannot_resume_gets_one_request(client, monkeypatch):
    monkeypatch.setattr(resumable, "route", lambda *_: "/v1/absent")
    assert client.upload(np.ones((1024, 1024))).info["size"] > 8 * MIB


@pytest.mark.parametrize("order", ["C", "F", "strided"])
def test_any_range_of_an_array_is_that_of_its_npy_file(order):
    array = np.arange(6000, dtype=">f8").reshape(10, 20, 30)
    array = array[::2, :, ::-3] if order == "strided" else np.asarray(array, order=order)
    np.save(saved := io.BytesIO(), np.ascontiguousarray(array))
    upload, chance = packed(array, "scan"), random.Random(0)
    for start, stop in [(0, upload.size), *(sorted(chance.sample(range(upload.size), 2)) for _ in range(50))]:
        assert b"".join(upload.blocks(start, stop)) == saved.getvalue()[start:stop]
