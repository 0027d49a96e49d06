import hashlib
import io
import socket

import h5py
import httpx
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.io import loadmat

from tests.samples import hdf5, refusal
from tests.servers import eventually
from tests.service import checked

VOLUME = np.arange(5 * 6 * 7, dtype="f4").reshape(5, 6, 7)


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def exchange():
    frames = np.ones((2, 6, 7), "u2")
    arrays = {"data": VOLUME, "data_white": 300 * frames, "data_dark": frames, "theta": 36.0 * np.arange(5)}
    return hdf5(**{f"exchange__{name}": array for name, array in arrays.items()})


def test_the_reply_to_an_upload_says_what_was_found(api):
    content = exchange()
    reply = checked(api.post("/v1/files?name=scan.h5", content=content), 201)
    file = reply.json()
    assert (file["name"], file["size"]) == ("scan.h5", len(content))
    assert file["sha256"] == hashlib.sha256(content).hexdigest()
    found = file["contents"]
    assert {array["name"]: array["shape"] for array in found["arrays"]}[found["scan"]["projections"]] == [
        5,
        6,
        7,
    ]
    assert (found["scan"]["flats"], found["scan"]["darks"]) == ("exchange/data_white", "exchange/data_dark")
    assert found["angles"][0]["values"] == [0, 36, 72, 108, 144]
    assert api.get(reply.headers["location"]).json() == file
    assert api.content(file["id"]) == content


def test_raw_chunked_and_multipart_bodies_give_the_same_file(api):
    content = npy(np.random.default_rng(0).random((700, 700)))
    replies = [
        api.post("/v1/files?name=a.npy", content=content),
        api.post("/v1/files?name=a.npy", content=iter([content[:5], content[5:]])),
        api.post("/v1/files", files={"file": ("C:\\scans\\a.npy", content)}),
    ]
    files = [checked(reply, 201).json() for reply in replies]
    assert {(file["name"], file["sha256"]) for file in files} == {
        ("a.npy", hashlib.sha256(content).hexdigest())
    }


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.npy", b"", "empty"),
        ("a.npy", npy(VOLUME)[:-9], "a.npy"),
        ("a.npy", npy(np.array([{}], object)), "a.npy"),
        ("a.tif", b"II*\x00" + bytes(range(200)), "a.tif"),
        ("a.h5", exchange()[:900], "a.h5"),
    ],
    ids=["empty", "truncated", "pickle", "bad tiff", "bad hdf5"],
)
def test_an_unreadable_file_is_refused_and_not_kept(api, name, content, cause):
    assert cause in refusal(api.post("/v1/files", params={"name": name}, content=content), 422)["detail"]
    assert api.get("/v1/files").json()["items"] == []


def test_an_upload_that_breaks_off_leaves_nothing(service, api):
    def partial_files():
        sizes = []
        for path in (service.data / "scratch").glob("*/upload"):
            sizes.append(path.stat().st_size)
        return [size for size in sizes if size >= 2**21]

    url = httpx.URL(service.url)
    with socket.create_connection((url.host, url.port)) as connection:
        head = f"POST /v1/files HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {api.key}"
        connection.sendall(f"{head}\r\nContent-Length: 9000000\r\n\r\n".encode() + bytes(4 * 2**20))
        eventually(partial_files, ignoring=[FileNotFoundError])
    eventually(lambda: not partial_files(), ignoring=[FileNotFoundError])
    assert api.get("/v1/files").json()["items"] == []


def test_ranges_and_etags(api):
    content = npy(VOLUME)
    url = f"/v1/files/{api.upload(content)}/content"
    etag = api.get(url).headers["etag"]
    for wanted, expected in (("10-19", content[10:20]), ("900-", content[900:]), ("-7", content[-7:])):
        assert checked(api.get(url, headers={"Range": f"bytes={wanted}"}), 206).content == expected
    assert api.get(url, headers={"If-None-Match": etag}).status_code == 304
    assert checked(api.get(url, headers={"Range": "bytes=0-1", "If-Range": '"old"'})).content == content
    refusal(api.get(url, headers={"Range": f"bytes={len(content)}-"}), 416)


@pytest.mark.parametrize(
    ("format", "read"),
    [
        ("npy", np.load),
        ("tiff", tifffile.imread),
        ("h5", lambda file: h5py.File(file)["image"][:]),
        ("mat", lambda file: loadmat(file)["image"]),
    ],
)
def test_conversion_keeps_the_values(api, format, read):
    file = api.upload(np.asfortranarray(VOLUME.astype(">f4")))
    np.testing.assert_array_equal(read(io.BytesIO(api.content(file, format=format))), VOLUME)


def test_one_of_several_arrays_is_converted_by_name(api):
    file = api.upload(hdf5(first=VOLUME, second=-VOLUME), "two.h5")
    problem = refusal(api.get(f"/v1/files/{file}/content?format=npy"), 422)
    assert problem["field"] == "array"
    assert "'second' (5, 6, 7)" in problem["detail"]
    for name, expected in (("first", VOLUME), ("second", -VOLUME)):
        np.testing.assert_array_equal(
            np.load(io.BytesIO(api.content(file, format="npy", array=name))), expected
        )


def test_a_preview_is_a_sinogram_of_a_scan_and_a_slice_of_a_volume(api):
    scan, volume = api.upload(exchange(), "scan.h5"), api.upload(VOLUME)

    def preview(file, **query):
        return io.BytesIO(checked(api.get(f"/v1/files/{file}/preview", params=query)).content)

    for file, query, expected in [
        (scan, {}, VOLUME[:, 3]),
        (scan, {"axis": 0, "index": 1}, VOLUME[1]),
        (volume, {}, VOLUME[2]),
        (volume, {"axis": 2, "index": 6}, VOLUME[:, :, 6]),
        (volume, {"max_side": 4}, VOLUME[2, ::2, ::2]),
        (api.upload(VOLUME[0]), {"axis": 1}, VOLUME[0]),
    ]:
        np.testing.assert_array_equal(np.load(preview(file, format="npy", **query)), expected)
    picture = np.asarray(Image.open(preview(scan)))
    assert (picture.shape, picture[0, 0], picture[-1, -1]) == ((5, 7), 0, 255)
    assert refusal(api.get(f"/v1/files/{volume}/preview?index=5"), 422)["field"] == "index"


def test_a_name_stays_text(api):
    file = api.upload(VOLUME, '../../<b>"größe"; x=1.html')
    assert api.get(f"/v1/files/{file}").json()["name"] == '<b>"größe"; x=1.html'
    headers = api.get(f"/v1/files/{file}/content").headers
    assert headers["content-type"] == "application/octet-stream"
    assert headers["content-disposition"] == (
        'attachment; filename="_b__gr__e___x_1.html"; '
        "filename*=UTF-8''%3Cb%3E%22gr%C3%B6%C3%9Fe%22%3B%20x%3D1.html"
    )


def test_files_are_listed_in_pages_and_deleted(api):
    ids = [api.upload(VOLUME) for _ in range(3)]
    first = api.get("/v1/files?limit=2").json()
    second = api.get("/v1/files", params={"limit": 2, "cursor": first["next_cursor"]}).json()
    assert [file["id"] for file in first["items"] + second["items"]] == ids[::-1]
    assert second["next_cursor"] is None
    checked(api.delete(f"/v1/files/{ids[0]}"), 204)
    refusal(api.get(f"/v1/files/{ids[0]}/content"), 404)
    np.testing.assert_array_equal(api.download(ids[1]), VOLUME)


@pytest.mark.parametrize("rest", ["content", "content?format=tiff", "preview"])
def test_head_gives_the_length_and_the_etag_of_get(api, rest):
    url = f"/v1/files/{api.upload(np.eye(5))}/{rest}"
    head, whole = checked(api.head(url)), checked(api.get(url))
    assert (head.headers["etag"], int(head.headers["content-length"])) == (
        whole.headers["etag"],
        len(whole.content),
    )
