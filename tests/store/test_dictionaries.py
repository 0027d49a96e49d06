from concurrent.futures import ThreadPoolExecutor

import pytest

from store import dictionaries, keys
from store.dictionaries import Changes
from store.errors import ServiceError
from store.jobs import lifecycle, queries
from store.jobs.models import Outcome
from tests.store.things import add_dictionary, new_dictionary, submit


def listed(database, key, words="", tags=(), retired=False):
    found, cursor = [], None
    while True:
        page = dictionaries.find(database, key, words, list(tags), retired, cursor, 2)
        found += [item.id for item in page.items]
        if not (cursor := page.next_cursor):
            return found


def test_versions_made_at_once_get_distinct_numbers(store):
    with ThreadPoolExecutor(6) as pool:
        made = pool.map(lambda _: add_dictionary(store), range(6))
    assert sorted(made) == [f"steel@{number}" for number in range(1, 7)]


def test_a_new_version_keeps_what_it_does_not_restate(store, database, ada, bob):
    add_dictionary(store, description="etched", tags=["metal"], private=True)
    add_dictionary(store, tags=[])
    second = dictionaries.get(database, ada, "steel")
    assert (second.id, second.description, second.tags, second.private) == ("steel@2", "etched", [], True)
    assert listed(database, bob) == []

    dictionaries.change(database, ada, "steel@1", Changes(private=False))
    assert dictionaries.get(database, bob, "steel").versions == [1]
    with pytest.raises(ServiceError, match="the newest is steel@1"):
        dictionaries.get(database, bob, "steel@2")


def test_a_retired_version_is_used_only_by_its_number(store, database, ada):
    add_dictionary(store), add_dictionary(store)
    dictionaries.change(database, ada, "steel@2", Changes(retired=True))
    assert dictionaries.get(database, ada, "steel").id == "steel@1"
    assert dictionaries.get(database, ada, "steel@2").retired
    dictionaries.change(database, ada, "steel", Changes(retired=True))
    assert (listed(database, ada), listed(database, ada, retired=True)) == ([], ["steel@2"])
    with pytest.raises(ServiceError, match="name a version"):
        dictionaries.get(database, ada, "steel")


def test_search_takes_words_as_they_are(store, database, bob):
    add_dictionary(store, name="bone", description="Trabecular, 100% dry", tags=["Bio"])
    add_dictionary(store, name="steel", description="GEÄTZT", tags=["metal", "etched"])
    add_dictionary(store, name="titanium", tags=["metal"])
    assert listed(database, bob) == ["bone@1", "steel@1", "titanium@1"]
    assert (
        listed(database, bob, "geätzt ada") == listed(database, bob, tags=["METAL", "etched"]) == ["steel@1"]
    )
    assert listed(database, bob, "%") == ["bone@1"]


@pytest.mark.parametrize(
    "reference", ["", "steel@0", "steel@", "a\0b", "steel@99999999999999999999", "steel\n"]
)
def test_a_malformed_reference_is_not_found(new_store, reference):
    with pytest.raises(ServiceError, match="give name or name@version"):
        dictionaries.get(new_store("local").database, None, reference)


def test_an_admins_version_of_a_private_name_stays_private_and_its_owners(store, database, ada, bob):
    keys.create(database, keys.KeyRequest(name="root", role="admin"))
    add_dictionary(store, private=True)
    add_dictionary(store, "root")
    assert listed(database, bob) == []
    assert dictionaries.get(database, ada, "steel").id == "steel@2"
    assert add_dictionary(store) == "steel@3"
    assert listed(database, bob) == []


@pytest.mark.parametrize(
    ("type", "request_"), [("learn", {"name": "steel"}), ("reconstruct", {"method": {"save_as": "steel"}})]
)
def test_a_name_is_held_while_its_job_runs_and_a_retry_cannot_take_it_back(
    store, database, bob, type, request_
):
    job, _ = submit(store, type=type, request=request_)
    with pytest.raises(ServiceError, match="another member"):
        add_dictionary(store, "bob")
    lifecycle.cancel(database, job.id)
    assert add_dictionary(store, "bob") == "steel@1"
    with pytest.raises(ServiceError, match="another member") as raised:
        lifecycle.retry(database, job.id, store.settings)
    assert raised.value.failure.code == "conflict"


def test_the_commit_checks_the_name_too_and_a_volume_outlives_the_refusal(store, database, ada, bob):
    add_dictionary(store, "bob")
    (_, learning), (volume, solving) = submit(store, type="learn"), submit(store)
    outcome = Outcome(dictionary=new_dictionary(store))
    with pytest.raises(ServiceError, match="another member"):
        lifecycle.commit(database, lifecycle.claim(database, *learning, "host", 600), outcome)
    lifecycle.commit(database, lifecycle.claim(database, *solving, "host", 600), outcome)
    result = queries.get(database, ada, volume.id).result
    assert result.dictionary is None
    assert "another member took its name" in result.warnings[0]
    assert add_dictionary(store, "bob") == "steel@2"
