import pytest

from tests.systems.prefect_server import Server


@pytest.fixture(scope="module")
def shared_server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("prefect"))
    with server.stack:
        yield server


@pytest.fixture
def server(shared_server):
    """It is up, whatever the last test did to it."""
    shared_server.start()
    return shared_server
