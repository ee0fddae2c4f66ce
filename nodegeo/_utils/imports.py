"""Spend less of a run on loading libraries."""

import sys
from functools import cache
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import ModuleType


@cache
def import_alone(package: str, part: str) -> ModuleType:
    """Import one part of a package, and none of the others that its ``__init__`` would load.

    The part is loaded under a name of ours, so anyone who imports the package still gets all of it.
    """
    spec = None if package in sys.modules else find_spec(package)
    if spec is None:
        return import_module(f"{package}.{part}")
    alias = f"_nodegeo_{package}"
    sys.modules.setdefault(alias, module_from_spec(spec))
    try:
        module = import_module(f"{alias}.{part}")
    except ImportError:  # it needs something that the package's `__init__` defines
        return import_module(f"{package}.{part}")
    if package not in sys.modules:  # a compiled module lists itself under its usual name too
        for name in [name for name in sys.modules.copy() if name.startswith(f"{package}.")]:
            del sys.modules[name]
    return module
