import hashlib
import random
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from store import files, housekeeping, schema, tables
from store.errors import ServiceError
from tests.store.things import add_file, damage, put

CONTENT = random.Random(0).randbytes(9 * 2**20)  # more than one part on S3


def test_bytes_come_back_whole_and_in_ranges(store):
    artifact = put(store, CONTENT)
    assert artifact.sha256 == hashlib.sha256(CONTENT).hexdigest()
    assert store.artifacts.fetch(artifact.sha256).read_bytes() == CONTENT
    for start, stop in ((0, 1), (5, len(CONTENT) - 7), (len(CONTENT) - 1, len(CONTENT))):
        assert (
            b"".join(store.artifacts.read(store.artifacts.find(artifact.sha256), start, stop))
            == CONTENT[start:stop]
        )
    assert list(store.scratch.root.iterdir()) == []


@pytest.mark.parametrize(
    "damaged", [b"x" + CONTENT[1:], CONTENT[:-1], None], ids=["changed", "short", "gone"]
)
def test_damage_is_reported_and_the_same_bytes_repair_it(store, damaged):
    artifact = put(store, CONTENT)
    if damaged:
        damage(store, artifact.sha256, damaged)
    else:
        store.artifacts.storage.delete(artifact.sha256)
    with pytest.raises(ServiceError, match="damaged or missing"):
        store.artifacts.fetch(artifact.sha256)
    sent = []
    with pytest.raises(ServiceError, match="damaged or missing"):
        sent.extend(store.artifacts.read(store.artifacts.find(artifact.sha256), 0, artifact.size))
    assert sum(map(len, sent)) < artifact.size

    put(store, CONTENT)
    assert store.artifacts.fetch(artifact.sha256).read_bytes() == CONTENT


def test_no_range_and_no_reader_gets_a_damaged_byte(store):
    chance, sha256 = random.Random(1), put(store, CONTENT).sha256
    local, stored, place = store.artifacts.local(sha256), store.artifacts.find(sha256), 5_000_000
    damaged = CONTENT[:place] + bytes([CONTENT[place] ^ 1]) + CONTENT[place + 1 :]
    damage(store, sha256, damaged)
    local.path.write_bytes(damaged)
    for start in (place, *(chance.randrange(place) for _ in range(4))):
        sent = []
        with pytest.raises(ServiceError, match="damaged"):
            sent.extend(store.artifacts.read(stored, start, place + 1))
        assert CONTENT[start:place].startswith(b"".join(sent))
    with local.opened() as path, path.open("rb") as file:
        assert file.read(1000) == CONTENT[:1000]
    # A reader that swallows the error does not hide it.
    with pytest.raises(ServiceError, match="damaged"), local.opened() as path, suppress(Exception):
        path.open("rb").read()


def test_only_what_has_long_been_unused_is_collected(store):
    kept, twin = add_file(store), add_file(store)
    dropped = add_file(store, content=b"other")
    files.remove(store.database, twin.id)
    files.remove(store.database, dropped.id)
    assert [store.artifacts.collect(600), store.artifacts.collect(600)] == [0, 0]
    put(store, b"other")  # an upload under way starts the wait afresh
    assert [store.artifacts.collect(0), store.artifacts.collect(0)] == [0, 1]

    assert store.artifacts.fetch(kept.sha256).read_bytes() == b"bytes"
    with pytest.raises(FileNotFoundError):
        list(store.artifacts.storage.read(dropped.sha256, 0, 5))


@pytest.mark.slow
def test_a_wrong_s3_secret_is_an_outage_not_damage(new_store, s3, monkeypatch):
    monkeypatch.setitem(s3.environment, "AWS_SECRET_ACCESS_KEY", "wrong")
    store = new_store("team")
    schema.migrate(store.database)
    for action in (store.artifacts.storage.check, lambda: put(store, b"x")):
        with pytest.raises(ServiceError) as raised:
            action()
        assert raised.value.failure.code == "unavailable"


def test_scratch_of_a_killed_process_is_removed_and_that_of_a_live_one_is_not(new_store):
    store = new_store("local")
    script = (
        "import os, pathlib, sys; from store.scratch import Scratch\n"
        "with Scratch(pathlib.Path(sys.argv[1])).folder(): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, store.settings.data], check=True)
    with store.scratch.folder() as ours:
        assert len(list(store.scratch.root.iterdir())) == 2
        store.scratch.tidy()
        assert list(store.scratch.root.iterdir()) == [ours]


def test_the_cache_keeps_only_what_was_used_lately(new_store):
    scratch = new_store("local").scratch
    (scratch.cache / "entry").touch()
    scratch.evict(600)
    assert scratch.cached("entry")
    scratch.evict(-1)
    assert scratch.cached("entry") is None


@pytest.mark.parametrize(("free", "kept"), [(50, True), (5, False)])
def test_unused_bytes_go_sooner_from_a_disk_that_is_nearly_full(new_store, monkeypatch, free, kept):
    store = new_store("local")
    schema.migrate(store.database)
    path = store.artifacts.fetch(put(store, b"unused").sha256)
    with store.database.writing() as connection:
        connection.execute(tables.artifacts.update().values(unused_since=time.time() - 120))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=100, free=free))
    housekeeping.tidy_store(store)
    assert path.exists() == kept


@pytest.mark.slow
def test_many_readers_of_one_artifact_download_it_once(new_store, monkeypatch):
    store = new_store("team")
    schema.migrate(store.database)
    artifact, storage = put(store, CONTENT), store.artifacts.storage
    monkeypatch.setattr(storage, "read", read := Mock(wraps=storage.read))
    with ThreadPoolExecutor(6) as pool:
        (path,) = set(pool.map(store.artifacts.fetch, [artifact.sha256] * 6))
    assert (path.read_bytes(), read.call_count) == (CONTENT, 1)
