from functools import cache

import pytest
from matplotlib.figure import Figure

from tests.release.stored import RELEASES


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    return cache(lambda name: RELEASES[name].unpack_project(tmp_path_factory.mktemp(name)))


@pytest.fixture
def blank_pictures(monkeypatch):
    """Save each chart as a blank, which is quicker. Charts are compared by their data instead."""
    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda _, *to, **how: save(Figure((1, 1)), *to, **how))


@pytest.fixture
def release(request, unpacked, blank_pictures, monkeypatch):
    """The release that a test is parametrized by, with its project as the current folder."""
    for server in ("OVERPASS", "NOMINATIM", "LODES", "TIGER"):
        monkeypatch.delenv(f"NODEGEO_{server}_URL", raising=False)
    monkeypatch.chdir(unpacked(request.param))
    return RELEASES[request.param]


@pytest.fixture
def release_folder(tmp_path):
    """Unpack a folder of results that a release saved, by its name in `cases.FOLDERS`.

    It is the test's own copy, and the inputs that it names are nowhere.
    """
    return lambda name, release="format_1": RELEASES[release].unpack_folder(name, tmp_path)
