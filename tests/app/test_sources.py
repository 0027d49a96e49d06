"""Scans that are registered by their path."""

import os
import secrets
import shutil

import numpy as np
import pytest
import tifffile

from store.errors import ServiceError
from store.settings import Settings
from store.sources import Sources
from tests.core.formats.vendors import folders
from tests.core.formats.vendors.rig import written, zipped
from tests.samples import HALF_TURN, disc, refusal, sinogram_of
from tests.service import checked

VIEWS = np.repeat(sinogram_of(disc(), 12)[:, None], 3, 1).astype(np.float32)


@pytest.fixture
def scan(source_folder):
    """A scanner's folder: projections, with other files beside them."""
    (folder := source_folder / f"Prüfung {secrets.token_hex(4)}").mkdir()
    for number, view in enumerate(VIEWS):
        tifffile.imwrite(folder / f"view_{number}.tif", view)
    np.savetxt(folder / "angles.txt", np.arange(12) * 15)
    (folder / "notes.pdf").write_bytes(b"%PDF")
    return folder


def register(api, path):
    return api.post("/v1/files/register", json={"path": str(path)})


def fbp(file):
    return {"scan": {"file": file}, "geometry": HALF_TURN, "method": {"type": "fbp"}}


def test_a_folder_or_a_file_reconstructs_as_its_upload_does_and_is_not_stored(api, scan):
    np.save(lone := scan.with_suffix(".npy"), VIEWS)
    folder, file = (checked(register(api, path), 201).json() for path in (scan.name, lone))
    assert (folder["name"], folder["source"]) == (scan.name, str(scan))
    assert api.get("/v1/usage").json()["used"] == 0
    assert api.content(file["id"]) == lone.read_bytes()
    checked(api.get(f"/v1/files/{folder['id']}/preview"))
    *registered, uploaded = (
        api.download(api.run("reconstruct", fbp(id))["files"]["image"])
        for id in (folder["id"], file["id"], api.upload(VIEWS))
    )
    np.testing.assert_array_equal(registered, [uploaded] * 2)
    checked(api.delete(f"/v1/files/{file['id']}"), 204)
    assert lone.exists()


@pytest.mark.parametrize(
    "vendor", [folders.nikon, folders.bruker, folders.rx], ids=lambda each: each.__name__
)
def test_a_scanners_metadata_is_read_from_a_registered_folder(api, source_folder, vendor):
    written(files := vendor(folders.VENDORS[vendor]), source_folder / vendor.__name__)
    found = checked(register(api, vendor.__name__), 201).json()["contents"]["scan"]
    assert found == api.get(f"/v1/files/{api.upload(zipped(files), 'scan.zip')}").json()["contents"]["scan"]
    assert "cone" in str(found)


def test_nothing_outside_the_folders_can_be_registered(api, scan, source_folder, tmp_path):
    np.save(private := tmp_path / "private.npy", VIEWS)
    (scan / "link.npy").symlink_to(private)
    (source_folder / f"{scan.name} door").symlink_to(tmp_path)
    ways = (private, os.path.relpath(private, source_folder), scan / "link.npy", f"{scan} door/private.npy")
    for path in (*ways, scan, tmp_path / "absent", f"{source_folder}-sibling"):
        assert "outside the folders" in refusal(register(api, path), 422)["detail"]
    os.mkfifo(scan / "pipe")
    for path in (scan / "pipe", scan / "absent", "a\0b", "x" * 4000):
        assert refusal(register(api, path), 422)["field"] == "path"


@pytest.mark.parametrize("change", ["rewritten", "deleted", "file linked", "folder linked"])
def test_a_scan_that_changes_fails_with_that_cause(api, scan, tmp_path, change):
    file, view = checked(register(api, scan), 201).json()["id"], scan / "view_3.tif"
    checked(api.get(f"/v1/files/{file}/preview"))
    if change == "rewritten":
        before = view.stat()
        tifffile.imwrite(view, 2 * VIEWS[3])
        os.utime(view, ns=(before.st_atime_ns, before.st_mtime_ns))
    elif change == "deleted":
        view.unlink()
    else:
        moved = view if change == "file linked" else scan
        moved.symlink_to(shutil.move(moved, tmp_path))
    error = api.job(api.submit("reconstruct", fbp(file)), wait=200)["error"]
    assert error["code"] == "source_changed"
    assert str(scan) in error["detail"]
    assert refusal(api.get(f"/v1/files/{file}/preview"), 409)["code"] == "source_changed"


def test_a_change_while_it_is_read_is_noticed(scan, tmp_path):
    sources = Sources(Settings(data=tmp_path, source_folders=[scan]))
    with pytest.raises(ServiceError, match="has changed"), sources.opened(sources.survey(".", 100)):
        (scan / "angles.txt").write_text("0")


def test_the_services_own_data_is_no_source_even_inside_one(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/tomolex.db").write_text("keys")
    for opened, path in ([tmp_path], "data/tomolex.db"), ([tmp_path], "."), ([], str(tmp_path)):
        with pytest.raises(ServiceError, match=r"outside the folders|reads no folders"):
            Sources(Settings(data=tmp_path / "data", source_folders=opened)).survey(path, 100)


@pytest.mark.parametrize("typed", ["/a b:/c", " /a b, /c/ ", '"/a b":"/c":', '["/a b", "/c"]', "/a b\r\n/c"])
def test_the_folders_can_be_typed_in_the_usual_ways(monkeypatch, typed):
    monkeypatch.setenv("TOMOLEX_SOURCE_FOLDERS", typed)
    assert list(map(str, Settings().source_folders)) == ["/a b", "/c"]


def test_a_comma_in_a_folders_name_opens_no_other_folder():
    assert list(map(str, Settings(source_folders="/scans,old:/at 12:30").source_folders)) == [
        "/scans,old",
        "/at 12:30",
    ]
