"""What a scenario changes in the traffic, and how much of that could be lack of convergence."""

from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, ratio
from nodegeo.analysis.changes import KEEPING, subtract_figures
from nodegeo.analysis.loads import Loads
from nodegeo.model.feedback import Traffic
from nodegeo.traffic.costs import TrafficCosts
from nodegeo.traffic.figures import sum_traffic

#: Ends the name of how far a figure may be off because the traffic is not wholly converged.
CONVERGENCE = "_convergence"
# Going on to a tenth of the gap shows most of what is left, but not all.
_MARGIN = 1.5
# Vehicles. A smaller change is rounding.
_SPECK = 1e-6
_COLUMNS = "volume", "keeping", "error", "fullness", "pace", "delay"


def compare_totals(parent: Traffic, traffic: Traffic) -> dict[str, Any]:
    """Return the changes in all vehicles' totals, and how far each main figure may be off."""
    assert traffic.keeping_jobs and parent.errors and traffic.errors and traffic.errors_keeping_jobs
    before: dict[str, Any] = dict(sum_traffic(parent.costs))
    figures: dict[str, Any] = {}
    for ending, costs, errors in (
        (KEEPING, traffic.keeping_jobs, traffic.errors_keeping_jobs),
        ("", traffic.costs, traffic.errors),
    ):
        doubt = {
            name: _MARGIN * abs(round(error - parent.errors.totals[name], 6))
            + (0 if ending else abs(traffic.last_change[name]))
            for name, error in errors.totals.items()
        }
        after: dict[str, Any] = dict(sum_traffic(costs))
        for name in after:
            figures[f"{name}_change{ending}"] = subtract_figures(before[name], after[name])
            figures[f"{name}_change{ending}{CONVERGENCE}"] = doubt[name]
        figures[f"cost_saved{ending}{CONVERGENCE}"] = doubt["commuting"]
    commuters = traffic.costs.commuters.sum() or np.nan
    figures[f"mean_cost_change{CONVERGENCE}"] = figures[f"cost_saved{CONVERGENCE}"] / commuters
    # Traffic that is gone from the roads, and must not be taken for a saving.
    runs = parent.costs, traffic.costs
    stuck = [run.other[run.packets.bundle_of_pair < 0].sum() for run in runs]
    given = [(run.network.conditions.preload * run.network.conditions.km).sum() for run in runs]
    figures["vehicles_cut_off"] = np.maximum(subtract_figures(*stuck), 0.0)
    figures["given_vehicle_km_lost"] = np.maximum(-subtract_figures(*given), 0.0)
    return figures


def add_traffic_columns(loads: Loads, traffic: Traffic, *, is_parent: bool) -> Loads:
    """Put `_COLUMNS` after the commuters' loads. Each holds for any stretch of its part."""
    assert loads.traffic and traffic.errors
    network, street = traffic.costs.network, loads.traffic
    keeping: TrafficCosts = traffic.costs if is_parent else traffic.keeping_jobs or traffic.costs
    km = network.by_part(network.conditions.km)
    columns = [
        street.volume,
        network.by_part(keeping.volume),
        network.by_part(traffic.errors.volume),
        ratio(street.volume, street.capacity, 0.0),
        ratio(street.minutes + street.delay, km, 0.0),
        ratio(street.volume * street.delay / 60, km, 0.0),
    ]
    return loads._replace(load=np.dstack([loads.load, *columns]))


def compare_street_traffic(
    stretches: pd.DataFrame, before: Floats, after: Floats
) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Take `_COLUMNS` off two aligned loads. Return the rest, and each stretch's changes."""
    count = len(_COLUMNS)
    old, new = (
        dict(zip(_COLUMNS, np.moveaxis(load[:, :, -count:], 2, 0), strict=True))
        for load in (before, after)
    )

    def find_change(one: Floats, other: Floats) -> Floats:
        return np.asarray(np.where(np.abs(other - one) < _SPECK, 0.0, other - one).sum(axis=1))

    figures = {
        "volume_base": old["volume"].sum(axis=1),
        "volume": new["volume"].sum(axis=1),
        "volume_change": find_change(old["volume"], new["volume"]),
        f"volume_change{KEEPING}": find_change(old["volume"], new["keeping"]),
        f"volume_change{CONVERGENCE}": _MARGIN * np.abs(find_change(old["error"], new["error"])),
    }
    # Both runs are read in one direction: the one that is fuller in either.
    fuller = np.arange(len(before)), np.maximum(old["fullness"], new["fullness"]).argmax(axis=1)
    for ending, run in (("_base", old), ("", new)):
        figures[f"volume_to_capacity{ending}"] = run["fullness"][fuller].round(4)
        figures[f"speed{ending}"] = ratio(
            np.full(len(before), 60), run["pace"][fuller], np.nan
        ).round(2)
    km = stretches["metres"].to_numpy() / 1000
    figures["delay_hours_change"] = find_change(old["delay"], new["delay"]) * km
    return before[:, :, :-count], after[:, :, :-count], figures
