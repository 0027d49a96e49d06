"""Real servers, each started when a test first asks for it and shared by all."""

import pytest

from tests.servers import S3, Postgres
from tests.service import Service


@pytest.fixture(scope="session")
def source_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sources").resolve()


@pytest.fixture(scope="session")
def service(tmp_path_factory, source_folder):
    """`tomolex serve` with two workers. Tests that harm a service start their own."""
    with Service(tmp_path_factory.mktemp("service"), workers=2, source_folders=source_folder) as service:
        yield service


@pytest.fixture
def api(service):
    """A client for a new member, who can submit and has nothing yet. Dictionary names are the team's."""
    with service.api.member() as api:
        yield api


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def s3():
    with S3() as server:
        yield server
