"""Loading less, and loading during other work."""

import sys
import threading
from importlib import import_module

import pytest

from nodegeo._utils.imports import import_alone
from nodegeo._utils.threads import meanwhile
from nodegeo.cli.loading import list_chores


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


def test_chores_run_beside_the_work_and_end_with_it(monkeypatch):
    monkeypatch.setenv("NODEGEO_THREADS", "2")
    begun, done = threading.Event(), []
    with meanwhile([lambda: 1 / 0, lambda: done.append(threading.current_thread()), begun.set]):
        assert begun.wait(60)
    assert len(done) == 1 and not done[0].is_alive()


def test_on_one_core_chores_are_skipped(monkeypatch):
    monkeypatch.setenv("NODEGEO_THREADS", "1")
    done = []
    with meanwhile([lambda: done.append(1)]):
        pass
    assert not done


def test_chores_do_not_hide_ctrl_c(monkeypatch):
    monkeypatch.setenv("NODEGEO_THREADS", "2")
    with pytest.raises(KeyboardInterrupt), meanwhile([lambda: None]):
        raise KeyboardInterrupt


def test_the_commands_chores_can_all_be_done():
    """In a command their errors are passed over, so a module that had moved would go unseen."""
    for chore in list_chores():
        chore()
    assert "matplotlib.figure" in sys.modules
