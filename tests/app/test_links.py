"""Downloading with a link in place of a key."""

import io
import sqlite3
from contextlib import closing

import httpx
import numpy as np
import pytest

from tests.samples import refusal
from tests.service import checked


@pytest.fixture
def stranger(service):
    with httpx.Client(base_url=service.url, trust_env=False, timeout=300) as client:
        yield client


def link(api, file, **options):
    return checked(api.post(f"/v1/files/{file}/links", json=options), 201).json()["path"]


def test_a_link_gives_its_one_file_and_nothing_else(service, api, stranger):
    file, other = api.upload(np.eye(4), "eye.npy"), api.upload(np.ones((4, 4)))
    path = link(api, file, format="h5", name='größe "1".h5')
    reply = checked(stranger.get(path))
    assert reply.content == api.content(file, format="h5")
    assert reply.headers["content-disposition"].endswith("UTF-8''gr%C3%B6%C3%9Fe%20%221%22.h5")
    assert checked(stranger.get(path, headers={"Range": "bytes=3-"}), 206).content == reply.content[3:]
    plain = stranger.get(link(api, file), params={"file_id": other, "format": "h5"})
    np.testing.assert_array_equal(np.load(io.BytesIO(plain.content)), np.eye(4))

    token = path.rpartition("/")[2]
    refusal(stranger.get(f"/v1/files/{file}/content", headers={"Authorization": f"Bearer {token}"}), 401)
    refusal(stranger.delete(path), 405)
    refusal(stranger.get(path[:-1]), 404)
    assert refusal(api.post(f"/v1/files/{file}/links", json={"array": "x"}), 422)["field"] == "format"
    assert token[:-1] not in service.log.read_text()


def test_a_link_ends_with_its_time_its_file_and_its_key(service, api, stranger):
    files = [api.upload(np.eye(side)) for side in (3, 4, 5)]
    late, deleted, revoked = (link(api, file) for file in files)
    with closing(sqlite3.connect(service.data / "tomolex.db", timeout=60)) as database, database:
        database.execute("UPDATE links SET expires_at = expires_at - 601 WHERE file_id = ?", files[:1])
        assert late[-64:] not in str(database.execute("SELECT * FROM links").fetchall())
    checked(api.delete(f"/v1/files/{files[1]}"), 204)
    for path in (late, deleted):
        refusal(stranger.get(path), 404)
    checked(stranger.get(revoked))
    checked(service.api.post(f"/v1/keys/{api.get('/v1/keys/current').json()['id']}/revoke"))
    assert "ended" in refusal(stranger.get(revoked), 404)["detail"]
