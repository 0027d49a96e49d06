import pytest

import tomolex


@pytest.fixture(scope="module")
def client(service):
    with tomolex.Client(service.url, service.key) as client:
        yield client
