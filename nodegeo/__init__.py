"""Estimate who commutes where in a city, by Levinson's NODE method.

The names in ``__all__`` are the whole public interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from nodegeo._compat import install_old_paths
from nodegeo.errors import DownloadError, InputError, NodegeoError, NodegeoWarning, OutputError
from nodegeo.version import __version__

if TYPE_CHECKING:
    from nodegeo.api.distribution import allocate, fit_hazard, measure_fit
    from nodegeo.api.runs import calibrate, compare, critical, demo, load, run
    from nodegeo.api.sources import (
        combine_zones,
        fetch_network,
        read_census,
        read_costs,
        read_network,
        read_zones,
    )
    from nodegeo.api.stages import make_result, network_costs, snap_zones
    from nodegeo.api.starter import init
    from nodegeo.api.traffic import assign, read_tntp
    from nodegeo.api.transit import transit_costs
    from nodegeo.costs.matrix import OwnCosts
    from nodegeo.costs.street_supply import Network
    from nodegeo.costs.streets import NetworkCosts
    from nodegeo.costs.transit.costs import TransitCosts
    from nodegeo.model.census import Census
    from nodegeo.results.allocation import Allocation, Optimum, Step
    from nodegeo.results.assignment import Assignment
    from nodegeo.results.comparison import Comparison
    from nodegeo.results.critical import CriticalLinks
    from nodegeo.results.fit import Fit
    from nodegeo.results.result import Result

__all__ = [
    "Allocation",
    "Assignment",
    "Census",
    "Comparison",
    "CriticalLinks",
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
    "TransitCosts",
    "__version__",
    "allocate",
    "assign",
    "calibrate",
    "combine_zones",
    "compare",
    "critical",
    "demo",
    "fetch_network",
    "fit_hazard",
    "init",
    "load",
    "make_result",
    "measure_fit",
    "network_costs",
    "read_census",
    "read_costs",
    "read_network",
    "read_tntp",
    "read_zones",
    "run",
    "snap_zones",
    "transit_costs",
]
_MODULES = {
    "api.distribution": ("allocate", "fit_hazard", "measure_fit"),
    "api.runs": ("calibrate", "compare", "critical", "demo", "load", "run"),
    "api.sources": (
        "combine_zones",
        "fetch_network",
        "read_census",
        "read_costs",
        "read_network",
        "read_zones",
    ),
    "api.stages": ("make_result", "network_costs", "snap_zones"),
    "api.starter": ("init",),
    "api.traffic": ("assign", "read_tntp"),
    "api.transit": ("transit_costs",),
    "costs.matrix": ("OwnCosts",),
    "costs.street_supply": ("Network",),
    "costs.streets": ("NetworkCosts",),
    "costs.transit.costs": ("TransitCosts",),
    "model.census": ("Census",),
    "results.allocation": ("Allocation", "Optimum", "Step"),
    "results.assignment": ("Assignment",),
    "results.comparison": ("Comparison",),
    "results.critical": ("CriticalLinks",),
    "results.fit": ("Fit",),
    "results.result": ("Result",),
}

install_old_paths()


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `nodegeo --help` need not wait for GeoPandas and Numba.
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"nodegeo.{module}"), name)
    raise AttributeError(f"module 'nodegeo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
