import zipfile
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import MetaData, select

from store import backup, schema, tables, verification
from store.errors import ServiceError
from store.jobs import lifecycle


def test_the_migrations_make_the_declared_tables(database):
    schema.migrate(database)  # a second time changes nothing
    with database.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_an_empty_database_names_the_command(new_store):
    with pytest.raises(ServiceError, match="tomolex migrate"):
        schema.require_current(new_store("local").database)


def test_a_newer_schema_is_left_alone(database):
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    for action in (schema.require_current, schema.migrate):
        with pytest.raises(ServiceError, match="newer Tomolex"):
            action(database)


@pytest.mark.parametrize("kind", ["local", pytest.param("team", marks=pytest.mark.slow)])
def test_the_rows_and_artifacts_of_release_0_1_0_survive_the_migrations(
    new_store, tmp_path, monkeypatch, kind
):
    with zipfile.ZipFile(Path(__file__).parents[1] / "released/v0_1_0/data.zip") as archive:
        archive.extractall(tmp_path)
    store, upgrade, then = new_store(kind), schema.upgrade, MetaData()
    with monkeypatch.context() as patch:  # so the store is as that release left it
        patch.setattr(schema, "upgrade", lambda connection, *_: upgrade(connection, "0001"))
        backup.restore(store, tmp_path / "backup")
    with pytest.raises(ServiceError, match=r"has schema 0001.*tomolex migrate"):
        schema.require_current(store.database)
    then.reflect(store.database.engine, only=lambda name, _: name != "alembic_version")

    def rows():
        with store.database.reading() as connection:
            queries = (select(table).order_by(*table.primary_key) for table in then.sorted_tables)
            return [connection.execute(query).all() for query in queries]

    before = rows()
    schema.migrate(store.database)
    count, damage = verification.verify(store, lambda *_: None)
    assert (count, damage) == (len(list((tmp_path / "backup/artifacts").iterdir())), [])
    assert store.artifacts.collect(0) + store.artifacts.collect(0) == 0
    assert rows() == before
    assert lifecycle.claim_next(store.database, "host", 600).owner == "sam"
