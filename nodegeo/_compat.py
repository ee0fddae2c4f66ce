"""The modules of earlier releases, by which their pickles name our classes.

A class whose attributes have changed mends an old pickle's in its own `__setstate__`.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

#: For each module that is gone, those that now have its names. All have the public ones.
_MOVED = {
    **dict.fromkeys(["allocated", "allocating", "calibrating", "census", "fitting", "result"], ()),
    **dict.fromkeys(["own_costs", "pipeline", "sources", "stages", "starter"], ()),
    "scenarios.comparison": (),
    "allocation.terms": ("allocation.hazard",),
    "routing.costs": ("routing.skims",),
    "routing.graph_costs": ("_compat",),
    "config_calibration": ("config.allocation",),
    "config_edits": ("config.scenario", "config.edits"),
    "config_lines": ("config.network",),
    "config_sources": ("config.zones", "config.network", "config.download", "config.limits"),
    "config_types": ("config.types",),
    "config_writer": ("config.writer",),
}
_RENAMED = {"as_toml": "format_toml", "MatrixCosts": "MatrixSkims", "HeldCosts": "HeldSkims"}


class GraphCosts:
    """Takes the router of a pickle of format 1, which is dropped and built again if needed."""


class _OldModules(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == "nodegeo" and module in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        def find(name: str) -> object:
            homes = [f"nodegeo.{home}" for home in _MOVED[module.__name__.partition(".")[2]]]
            for home in () if name.startswith("__") else map(import_module, [*homes, "nodegeo"]):
                if hasattr(home, new := _RENAMED.get(name, name)):
                    return getattr(home, new)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = find


def install_old_paths() -> None:
    """Let the modules that are gone be imported."""
    sys.meta_path.append(_OldModules())
