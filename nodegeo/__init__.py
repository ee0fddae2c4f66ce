"""Estimate who commutes where in a city, by Levinson's NODE method.

The names in ``__all__`` are the whole public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from nodegeo.errors import DownloadError, InputError, NodegeoError, NodegeoWarning, OutputError
from nodegeo.starter import demo, init
from nodegeo.version import __version__

if TYPE_CHECKING:
    from nodegeo.allocated import Allocation, Optimum, Step
    from nodegeo.allocating import allocate
    from nodegeo.calibrating import calibrate, fit_hazard, measure_fit
    from nodegeo.census import Census
    from nodegeo.costs import NetworkCosts
    from nodegeo.fitting import Fit
    from nodegeo.own_costs import OwnCosts
    from nodegeo.pipeline import run
    from nodegeo.result import Result
    from nodegeo.scenarios.comparing import compare
    from nodegeo.scenarios.comparison import Comparison
    from nodegeo.sources import read_census, read_costs
    from nodegeo.stages import (
        Network,
        combine_zones,
        fetch_network,
        make_result,
        network_costs,
        read_network,
        read_zones,
        snap_zones,
    )

__all__ = [
    "Allocation",
    "Census",
    "Comparison",
    "DownloadError",
    "Fit",
    "InputError",
    "Network",
    "NetworkCosts",
    "NodegeoError",
    "NodegeoWarning",
    "Optimum",
    "OutputError",
    "OwnCosts",
    "Result",
    "Step",
    "__version__",
    "allocate",
    "calibrate",
    "combine_zones",
    "compare",
    "demo",
    "fetch_network",
    "fit_hazard",
    "init",
    "make_result",
    "measure_fit",
    "network_costs",
    "read_census",
    "read_costs",
    "read_network",
    "read_zones",
    "run",
    "snap_zones",
]
_HOMES = {
    **dict.fromkeys(["Census", "OwnCosts", "read_census", "read_costs"], "sources"),
    **dict.fromkeys(["calibrate", "fit_hazard", "measure_fit"], "calibrating"),
    "Fit": "fitting",
    "run": "pipeline",
    "allocate": "allocating",
    "Optimum": "allocated",
    "Step": "allocated",
    "compare": "scenarios.comparing",
    "Comparison": "scenarios.comparison",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `nodegeo --help` need not wait for GeoPandas and Numba.
    if name in __all__:
        return getattr(import_module(f"nodegeo.{_HOMES.get(name, 'stages')}"), name)
    raise AttributeError(f"module 'nodegeo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
