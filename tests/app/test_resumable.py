"""The tus protocol, with tuspy as the stock client."""

import base64
import io

import numpy as np
import pytest
from tusclient.client import TusClient
from tusclient.exceptions import TusCommunicationError

from tests.proxy import Proxy
from tests.samples import refusal
from tests.servers import eventually
from tests.service import checked

TUS = {"Tus-Resumable": "1.0.0"}
np.save(_buffer := io.BytesIO(), np.random.default_rng(0).random((400, 400)))
CONTENT = _buffer.getvalue()


def begin(api, size, **metadata):
    pairs = ",".join(f"{name} {base64.b64encode(text.encode()).decode()}" for name, text in metadata.items())
    headers = {**TUS, "Upload-Length": str(size), "Upload-Metadata": pairs}
    return checked(api.post("/v1/uploads", headers=headers), 201).headers["location"]


def patch(api, url, offset, content, **headers):
    kind = {"Content-Type": "application/offset+octet-stream"}
    return api.patch(url, content=content, headers={**TUS, "Upload-Offset": str(offset), **kind, **headers})


def offset_of(api, url):
    return int(checked(api.head(url, headers=TUS)).headers["upload-offset"])


def test_a_stock_client_goes_on_after_a_break_in_the_middle_of_a_request(api, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with Proxy(api.url) as proxy:
        client = TusClient(f"{proxy.url}/v1/uploads", {"Authorization": f"Bearer {api.key}"})
        options = {"file_stream": io.BytesIO(CONTENT), "chunk_size": 500_000}
        first = client.uploader(**options, metadata={"filename": "Prüfung 1.npy", "filetype": "any"})
        proxy.cut_after = 900_000
        with pytest.raises(TusCommunicationError):
            first.upload()
        upload_id = first.url.rpartition("/")[2]
        refusal(api.get(f"/v1/files/{upload_id}"), 404)
        eventually(lambda: offset_of(api, f"/v1/uploads/{upload_id}") > 500_000)
        client.uploader(**options, url=first.url).upload()
        assert proxy.sent < len(CONTENT) + 400_000
    file = checked(api.get(f"/v1/files/{upload_id}")).json()
    assert (file["name"], file["contents"]["arrays"][0]["shape"]) == ("Prüfung 1.npy", [400, 400])
    assert api.content(upload_id) == CONTENT
    assert offset_of(api, f"/v1/uploads/{upload_id}") == len(CONTENT)
    assert api.get("/v1/uploads").json()["items"] == []


def test_a_wrong_request_changes_nothing(service, api):
    url = begin(api, 10, fingerprint="same")
    checked(patch(api, url, 0, b"12345"), 204)
    refusal(patch(api, url, 0, b"12345"), 409)
    refusal(patch(api, url, 5, b"678901"), 413)
    refusal(patch(api, url, 5, b"6", **{"Content-Type": "text/plain"}), 415)
    assert refusal(patch(api, url, 5, b"6", **{"Tus-Resumable": "0.2.2"}), 412)["field"] == "Tus-Resumable"
    refusal(api.post("/v1/uploads", headers={**TUS, "Upload-Length": "9", "Upload-Metadata": "a ?"}), 400)
    refusal(api.post("/v1/uploads", headers={**TUS, "Upload-Length": str(2**50)}), 413)
    with service.api.member() as colleague:
        refusal(patch(colleague, url, 5, b"6"), 404)
        refusal(colleague.delete(url, headers=TUS), 404)
        assert begin(colleague, 10, fingerprint="same") != url
    assert (begin(api, 10, fingerprint="same"), offset_of(api, url)) == (url, 5)
    checked(api.delete(url, headers=TUS), 204)
    assert api.get("/v1/usage").json()["used"] == 0


def test_an_unreadable_file_is_refused_at_its_last_byte_and_not_kept(service, api):
    url = begin(api, 1000, filename="cut.npy")
    assert "cut.npy" in refusal(patch(api, url, 0, CONTENT[:1000]), 422)["detail"]
    assert api.head(url, headers=TUS).status_code == 404
    assert not (service.data / "artifacts" / url.removeprefix("/v1/")).exists()
