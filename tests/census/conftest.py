import pytest

import nodegeo
from tests.servers import Border, serving


@pytest.fixture
def server(waits):
    with serving() as own:
        yield own


@pytest.fixture
def border(server, tmp_path):
    world = Border()
    world.publish(server, tmp_path)
    return world


@pytest.fixture
def read(server):
    def read(download=(), **keys):
        return nodegeo.read_census(download=server.settings | dict(download), **keys)

    return read
