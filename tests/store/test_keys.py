from hashlib import sha256
from itertools import product

import pytest
from sqlalchemy import select

from store import keys, tables
from store.errors import ServiceError
from store.settings import Settings
from tests.servers import eventually


def refusal(database, secret):
    try:
        keys.authenticate(database, secret)
    except ServiceError as error:
        return str(error)
    return None


def test_only_the_hash_is_stored(database, ada):
    assert keys.authenticate(database, ada.secret).id == ada.id
    with database.reading() as connection:
        assert ada.secret[4:] not in str(connection.execute(select(tables.keys)).all())


def test_a_refusal_says_why(database, ada):
    brief = keys.create(database, keys.KeyRequest(name="ada", expires_in=0.01))
    assert "expired" in eventually(lambda: refusal(database, brief.secret))
    keys.revoke(database, ada.id)
    assert "revoked" in refusal(database, ada.secret)
    assert "not known" in refusal(database, "guess")
    with pytest.raises(ServiceError, match="no key with the id"):
        keys.revoke(database, "\0")


def test_the_key_in_the_settings_replaces_the_one_before_and_stays_revoked(database):
    keys.adopt(database, Settings(api_key="first"))
    keys.adopt(database, Settings(api_key="second"))
    assert refusal(database, "first")
    key = keys.authenticate(database, "second")
    assert key.role == "admin"
    keys.revoke(database, key.id)
    keys.adopt(database, Settings(api_key="second"))
    assert "revoked" in refusal(database, "second")


def test_a_clients_key_in_the_environment_changes_no_key(database, ada):
    keys.adopt(database, Settings(admin_key="real"))
    strangers = f"tlx_{'5' * 64}"
    for secret in (ada.secret, strangers):
        keys.adopt(database, Settings(api_key=secret))
    keys.adopt(database, Settings(admin_key="real", api_key="other"))
    assert [keys.authenticate(database, each).role for each in ("real", ada.secret)] == ["admin", "submit"]
    assert refusal(database, strangers)
    assert refusal(database, "other")
    with pytest.raises(ServiceError, match="is a member's key"):
        keys.adopt(database, Settings(admin_key=ada.secret))


def test_placeholders_are_refused_and_one_that_was_adopted_stops_working(database):
    printed = ("...", "your-key", "the-key-that-was-printed", "YOUR_API_KEY", "<key>", "changeme", "tlx_...")
    for secret, name in product(printed, ("admin_key", "api_key")):
        with pytest.raises(ServiceError, match=f"{name.upper()}: .* placeholder.*openssl rand"):
            keys.adopt(database, Settings(**{name: secret}))
    keys.adopt(database, Settings(api_key="real"))
    with database.writing() as connection:  # as release 0.1.0 stored it
        connection.execute(tables.keys.update().values(digest=sha256(b"your-key").hexdigest()))
    keys.adopt(database, Settings())
    assert not keys.any_exist(database)
