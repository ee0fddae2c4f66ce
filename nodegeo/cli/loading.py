"""What a command does to spend less time loading libraries.

These are for a process of our own. In a notebook or a program they would be liberties.
"""

import atexit
import gc
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module

from nodegeo._utils.progress import Reporter

# In small steps, since a stage that ends waits for the step that has begun.
_FOR_WRITING = (
    "matplotlib",
    "matplotlib.text",
    "matplotlib.axes",
    "matplotlib.figure",
    "matplotlib.backends.backend_agg",
    "xlsxwriter",
    "folium",
)


def begin_loading() -> None:
    """Set up the interpreter, and look for no garbage until `end_loading`."""
    # Loading the libraries makes a million objects and little garbage. Searching them all for it,
    # again and again and once more on the way out, would take a tenth of a large run.
    gc.disable()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # A thread that comes back from NumPy or Shapely waits this long for one that is importing.
    sys.setswitchinterval(0.0002)


def end_loading(reporter: Reporter) -> None:
    """If `begin_loading` was called, look for garbage again, and leave the rest as chores."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
        reporter.chores = list_chores()


def list_chores() -> list[Callable[[], object]]:
    """Return the loading that every command will need later, and that can be done early."""
    from nodegeo._utils.compiled import start_numba

    return [start_numba, *(partial(import_module, name) for name in _FOR_WRITING)]
