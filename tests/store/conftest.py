import os
from contextlib import ExitStack

import pytest

from store import keys, schema
from store.settings import Settings
from store.store import Store
from tests.servers import clean_environment


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in os.environ.keys() - clean_environment().keys():
        monkeypatch.delenv(name)


@pytest.fixture
def new_store(request, tmp_path_factory, monkeypatch):
    """Makes empty stores: "local" is SQLite and a folder, "team" is PostgreSQL and S3."""
    with ExitStack() as stack:

        def make(kind):
            places = {}
            if kind == "team":
                postgres, s3 = request.getfixturevalue("postgres"), request.getfixturevalue("s3")
                for name, value in s3.environment.items():
                    monkeypatch.setenv(name, value)
                places = {"database_url": postgres.new_database(), "artifacts_url": s3.new_prefix()}
            return stack.enter_context(Store(Settings(data=tmp_path_factory.mktemp("data"), **places)))

        yield make


@pytest.fixture(params=["local", pytest.param("team", marks=pytest.mark.slow)])
def store(request, new_store):
    store = new_store(request.param)
    schema.migrate(store.database)
    return store


@pytest.fixture
def database(store):
    return store.database


@pytest.fixture
def ada(database):
    return keys.create(database, keys.KeyRequest(name="ada"))


@pytest.fixture
def bob(database):
    return keys.create(database, keys.KeyRequest(name="bob"))
