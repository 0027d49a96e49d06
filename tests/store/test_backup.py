import pytest
from sqlalchemy import select

from store import backup, dictionaries, keys, schema, tables, verification
from store.errors import ServiceError
from store.jobs import lifecycle
from store.jobs.models import Outcome
from tests.store.things import add_dictionary, add_file, damage, put, submit


def rows(store):
    with store.database.reading() as connection:
        return {
            table.name: connection.execute(select(table).order_by(*table.primary_key)).all()
            for table in tables.metadata.sorted_tables
        }


@pytest.mark.parametrize("kind", ["local", pytest.param("team", marks=pytest.mark.slow)])
def test_a_backup_restores_into_either_kind_of_store(store, new_store, ada, tmp_path, kind):
    scan = add_file(store)
    add_dictionary(store, description="Zeile 1\nü \u2028", tags=["a"], private=True)
    _, (step,) = submit(store, needs=[scan], labels={"sample": "7"}, request={"angle": 0.1})
    assert backup.back_up(store, tmp_path) == (2, [])
    add_file(store, content=b"later")
    expected = rows(store)
    put(store, b"nothing refers to this")
    assert backup.back_up(store, tmp_path) == (1, [])

    restored = new_store(kind)
    backup.restore(restored, tmp_path)
    schema.require_current(restored.database)
    assert rows(restored) == expected
    assert keys.authenticate(restored.database, ada.secret).name == "ada"
    assert restored.artifacts.fetch(scan.sha256).read_bytes() == b"bytes"
    claim = lifecycle.claim(restored.database, step, "host", 600)
    assert lifecycle.commit(restored.database, claim, Outcome()) == []
    with pytest.raises(ServiceError, match="not empty"):
        backup.restore(restored, tmp_path)


@pytest.mark.parametrize("fault", ["artifact", "cut", "absent"])
def test_a_damaged_backup_is_refused_and_changes_nothing(new_store, tmp_path, fault):
    source, target = new_store("local"), new_store("local")
    schema.migrate(source.database)
    scan = add_file(source)
    backup.back_up(source, tmp_path)
    dump = tmp_path / backup.DUMP
    if fault == "artifact":
        (tmp_path / "artifacts" / scan.sha256).write_bytes(b"bites")
    elif fault == "cut":
        dump.write_text("".join(dump.read_text().splitlines(keepends=True)[:-2]))
    else:
        dump.unlink()
    with pytest.raises(ServiceError, match="not a whole Tomolex backup"):
        backup.restore(target, tmp_path)
    with pytest.raises(ServiceError, match="is empty"):
        schema.require_current(target.database)


def test_damage_is_named_and_all_the_rest_is_saved(store, database, ada, new_store, tmp_path):
    sound, spoilt = add_file(store), add_file(store, content=b"other")
    add_dictionary(store)
    assert verification.verify(store, lambda *_: None) == (3, [])
    damage(store, spoilt.sha256, b"otter")
    store.artifacts.storage.delete(dictionaries.get(database, ada, "steel").sha256)
    restored = new_store("local")
    for found in (
        verification.verify(store, lambda *_: None)[1],
        backup.back_up(store, tmp_path)[1],
        backup.restore(restored, tmp_path),
    ):
        assert sorted(thing for each in found for thing in each.things) == [
            "dictionary steel@1 (of ada)",
            f"file {spoilt.id} ('scan.npy' of ada)",
        ]
    assert restored.artifacts.fetch(sound.sha256).read_bytes() == b"bytes"
    with pytest.raises(ServiceError, match="damaged or missing"):
        restored.artifacts.fetch(spoilt.sha256)


def test_a_bad_copy_is_replaced_and_a_good_one_outlives_its_original(store, new_store, tmp_path):
    scan = add_file(store)
    backup.back_up(store, tmp_path)
    (tmp_path / "artifacts" / scan.sha256).write_bytes(b"bites")
    assert [each.sha256 for each in backup.restore(new_store("local"), tmp_path, True)] == [scan.sha256]
    assert backup.back_up(store, tmp_path) == (1, [])
    damage(store, scan.sha256)
    assert backup.back_up(store, tmp_path) == (0, [])
    assert backup.restore(restored := new_store("local"), tmp_path) == []
    assert restored.artifacts.fetch(scan.sha256).read_bytes() == b"bytes"
