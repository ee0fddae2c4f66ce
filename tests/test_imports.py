"""Loading less."""

import sys
from importlib import import_module

import pytest

from nodegeo._utils.imports import import_alone


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A package whose `__init__` loads a part that is slow."""
    name, before = f"package_{tmp_path.name}", set(sys.modules)
    files = {
        "__init__": "SIZE = 3\nfrom . import slow, quick",
        "slow": "",
        "shared": "SIZE = 2",
        "quick": "from .shared import SIZE",
        "needy": "from . import SIZE",
    }
    (tmp_path / name).mkdir()
    for module, code in files.items():
        (tmp_path / name / f"{module}.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    yield name
    for module in set(sys.modules) - before:
        if name in module:
            del sys.modules[module]


def test_a_part_loads_alone_and_the_package_is_still_whole(package):
    assert import_alone(package, "quick").SIZE == 2
    assert not [name for name in sys.modules if name.endswith(f"{package}.slow")]
    assert import_module(package).slow.__name__ == f"{package}.slow"


def test_a_part_that_needs_its_package_gets_it(package):
    assert import_alone(package, "needy").SIZE == 3
