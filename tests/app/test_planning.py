import pytest

from app.planning import PLANNERS, Planning
from store import files, keys, schema
from store.limits import LimitSettings
from store.settings import Settings
from store.store import Store
from tests.samples import HALF_TURN
from tests.store.things import add_dictionary, new_file


@pytest.mark.parametrize("method", [{"type": "fbp"}, {"type": "dictionary", "dictionary": "steel"}])
def test_the_default_limits_accept_a_synchrotron_scan(tmp_path, method):
    size = 2 * 1800 * 2048**2
    contents = {
        "format": "npy",
        "size": size,
        "arrays": [{"name": "data", "shape": [1800, 2048, 2048], "dtype": "uint16"}],
    }
    with Store(Settings.model_construct(data=tmp_path)) as store:
        schema.migrate(store.database)
        add_dictionary(store)
        described = new_file(store).model_copy(update={"contents": contents})
        with store.database.writing() as connection:
            file = files.add(connection, "ada", described)
        model, plan = PLANNERS["reconstruct"]
        request = model(scan={"file": file.id}, geometry=HALF_TURN, method=method)
        key = keys.create(store.database, keys.KeyRequest(name="ada"))
        steps = plan(Planning(store, LimitSettings.model_construct(), key, request), request)
    assert size < store.settings.max_file_size
    assert [step.kind for step in steps] == ["reconstruct"]
