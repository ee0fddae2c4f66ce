"""An allocation's figures as the columns of a result's layers. A group's end in its name."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.progress import Progress
from nodegeo.allocated import Allocation
from nodegeo.allocation.outcome import mean_by_zone
from nodegeo.costs import ZoneCosts
from nodegeo.finishing.summary import has_own_jobs

_OF_THE_POOL = ("jobs", "filled", "unfilled_jobs")


def on_zones(values: pd.Series, costs: ZoneCosts, otherwise: Any) -> pd.Series:
    """Spread figures by origin, or by destination, over the rows of all the zones."""
    rows = costs._origins if values.index.name == "origin" else costs._destinations
    return values.set_axis(rows).reindex(costs._zones.index, fill_value=otherwise)


def zone_figures(allocation: Allocation, costs: ZoneCosts) -> pd.DataFrame:
    """Return a row for each zone."""
    columns, own_jobs = _figures(allocation, costs), has_own_jobs(allocation)
    for name, group in allocation.groups.items():
        for column, values in _figures(group, costs).items():
            if own_jobs or not column.startswith(_OF_THE_POOL):
                columns[f"{column}_{name}"] = values
    return pd.DataFrame(columns)


def _figures(allocation: Allocation, costs: ZoneCosts) -> dict[str, pd.Series]:
    leaving, arriving = _mean_costs(allocation)
    figures = {
        "workers": (allocation.workers, 0),
        "jobs": (allocation.jobs, 0),
        "mean_cost": (leaving, np.nan),
        "mean_cost_in": (arriving, np.nan),
        "closure_cost": (allocation.closure_costs, np.nan),
        "filled": (allocation.filled, True),
        "unmatched_workers": (allocation.unmatched_workers, 0),
        "unfilled_jobs": (allocation.unfilled_jobs, 0),
    }
    for ranges in (allocation.origin_ranges, allocation.destination_ranges):
        for name, values in () if ranges is None else ranges.items():
            figures[name] = values, figures[name.rpartition("_")[0]][1]
    return {name: on_zones(values, costs, none) for name, (values, none) in figures.items()}


def _mean_costs(allocation: Allocation) -> tuple[pd.Series, pd.Series]:
    """Return the mean commute from each origin, and into each destination."""
    origins, destinations = allocation.workers.index, allocation.jobs.index
    if (of_all := allocation._of_all) is not None:
        return pd.Series(of_all.mean_cost, origins), pd.Series(of_all.mean_cost_in, destinations)
    flow, cost = (allocation.flows[name].to_numpy(dtype=float) for name in ("flow", "cost"))
    leaving, arriving = (
        pd.Series(mean_by_zone(ends, flow, cost, len(zones)), zones)
        for ends, zones in zip(allocation._ends(), (origins, destinations), strict=True)
    )
    return leaving, arriving


def flow_figures(allocation: Allocation) -> pd.DataFrame:
    """Return a row for each pair with a flow."""
    pair, flows = ["origin", "destination"], allocation.flows
    rows = pd.MultiIndex.from_frame(flows[pair]) if allocation.groups else None
    groups = [
        group.flows.set_index(pair)
        .drop(columns="cost")
        .reindex(rows, fill_value=0)
        .set_axis(flows.index)
        .add_suffix(f"_{name}")
        for name, group in allocation.groups.items()
    ]
    return pd.concat([flows, *groups], axis=1)


def every_trip(allocation: Allocation, progress: Progress) -> Iterator[tuple[Ints, Floats]]:
    """Yield pairs and their flows, listed or not: a column for everyone, and one for each group."""
    everyone, *groups = (
        each._of_all.flows for each in (allocation, *allocation.groups.values()) if each._of_all
    )
    # Paths are found from the side with fewer zones, and fastest with all of a zone's at once.
    way = -1 if len(allocation.jobs) < len(allocation.workers) else 1
    for piece in (everyone if way == 1 else everyone.transposed()).pieces(progress=progress):
        origin, destination = (piece.origin, piece.destination)[::way]
        amounts = [piece.flow, *(group.on(origin, destination) for group in groups)]
        yield np.column_stack([origin, destination]), np.column_stack(amounts)


def trace_table(allocation: Allocation) -> pd.DataFrame:
    """Return a row for each pair that the sweep opened, and what its ends had left afterwards."""
    steps = allocation._trace(None)
    table = pd.DataFrame(
        {
            "step": steps.step,
            "origin": allocation.workers.index[steps.origin],
            "destination": allocation.jobs.index[steps.destination],
            "cost": steps.cost,
            "flow": steps.flow,
        }
    )
    if allocation._settings.pull is not None:
        table.insert(4, "adjusted_cost", steps.reach)
    for ends, counts, left in (
        (steps.origin, allocation.workers, allocation.unmatched_workers),
        (steps.destination, allocation.jobs, allocation.unfilled_jobs),
    ):
        so_far = table["flow"].groupby(ends).cumsum().groupby([ends, steps.step]).transform("last")
        table[left.name] = np.maximum(counts.to_numpy()[ends] - so_far, left.to_numpy()[ends])
    return table
