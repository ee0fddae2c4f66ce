"""An allocation's figures as tables. The columns of a group end in its name."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints, concatenate_tables
from nodegeo._utils.progress import Progress, no_progress
from nodegeo.allocation.outcome import average_by_zone
from nodegeo.config.types import OBSERVED
from nodegeo.costs.source import ZoneSystem
from nodegeo.errors import InputError
from nodegeo.inputs.flows.observed import Observed
from nodegeo.inputs.flows.od_tables import FlowSource
from nodegeo.results.allocation import POOL_COLUMNS, Allocation, number_flow_ends, trace_allocation


def has_own_jobs(allocation: Allocation) -> bool:
    """Tell whether there are groups, each with jobs of its own."""
    return any(group.basis.problems for group in allocation.groups.values())


def spread_over_zones(values: pd.Series, zones: ZoneSystem, otherwise: object) -> pd.Series:
    """Spread figures by origin, or by destination, over the rows of all the zones."""
    rows = zones.origins if values.index.name == "origin" else zones.destinations
    return values.set_axis(rows).reindex(zones.table.index, fill_value=otherwise)


def tabulate_zones(allocation: Allocation, zones: ZoneSystem) -> pd.DataFrame:
    """Return a row for each zone."""
    columns, groups_have_jobs = _list_zone_figures(allocation, zones), has_own_jobs(allocation)
    for name, group in allocation.groups.items():
        for column, values in _list_zone_figures(group, zones).items():
            if groups_have_jobs or not column.startswith(POOL_COLUMNS):
                columns[f"{column}_{name}"] = values
    return pd.DataFrame(columns)


def _list_zone_figures(allocation: Allocation, zones: ZoneSystem) -> dict[str, pd.Series]:
    leaving, arriving = _average_by_zone(allocation)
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
    return {
        name: spread_over_zones(values, zones, blank) for name, (values, blank) in figures.items()
    }


def _average_by_zone(allocation: Allocation) -> tuple[pd.Series, pd.Series]:
    """Return the mean commute from each origin, and into each destination."""
    origins, destinations = allocation.workers.index, allocation.jobs.index
    if (totals := allocation.basis.require_totals()) is not None:
        return pd.Series(totals.mean_cost, origins), pd.Series(totals.mean_cost_in, destinations)
    flow, cost = (allocation.flows[name].to_numpy(dtype=float) for name in ("flow", "cost"))
    leaving, arriving = (
        pd.Series(average_by_zone(ends, flow, cost, len(zones)), zones)
        for ends, zones in zip(number_flow_ends(allocation), (origins, destinations), strict=True)
    )
    return leaving, arriving


def tabulate_flows(allocation: Allocation) -> pd.DataFrame:
    """Return a row for each listed OD pair."""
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


def iterate_all_trips(allocation: Allocation, progress: Progress) -> Iterator[tuple[Ints, Floats]]:
    """Yield the OD pairs of an allocation that lists only some, with their flows.

    There is a column of flows for everyone, and one for each group.
    """
    totals = (part.basis.require_totals() for part in (allocation, *allocation.groups.values()))
    everyone, *groups = (figures.flows for figures in totals if figures)
    # Paths are found from the side with fewer zones, and fastest with all of a zone's at once.
    is_backward = len(allocation.jobs) < len(allocation.workers)
    for piece in (everyone.transposed() if is_backward else everyone).pieces(progress=progress):
        origin, destination = piece.origin, piece.destination
        if is_backward:
            origin, destination = destination, origin
        amounts = [piece.flow, *(group.on(origin, destination) for group in groups)]
        yield np.column_stack([origin, destination]), np.column_stack(amounts)


def read_prior(prior: object, observed: Observed | None) -> FlowSource | None:
    """Return the flows of an allocation, a result or the observed table; or a table as it is."""
    if prior is OBSERVED:
        if observed is None:
            raise InputError(f'prior = "{OBSERVED}" is for a configuration. Give the table itself.')
        return observed.source
    allocation = getattr(prior, "allocation", prior)
    if not isinstance(allocation, Allocation):
        return None if prior is None else FlowSource(prior, "prior")
    if allocation.basis.require_totals() is None:
        return FlowSource(tabulate_flows(allocation), "prior")
    pairs, amounts = concatenate_tables(*iterate_all_trips(allocation, no_progress))
    table = pd.DataFrame(amounts, columns=["flow", *(f"flow_{name}" for name in allocation.groups)])
    table["origin"] = allocation.workers.index[pairs[:, 0]]
    table["destination"] = allocation.jobs.index[pairs[:, 1]]
    return FlowSource(table, "prior")


def tabulate_trace(allocation: Allocation) -> pd.DataFrame:
    """Return a row for each pair that the sweep opened, and what its ends had left afterwards."""
    steps = trace_allocation(allocation, None)
    table = pd.DataFrame(
        {
            "step": steps.step,
            "origin": allocation.workers.index[steps.origin],
            "destination": allocation.jobs.index[steps.destination],
            "cost": steps.cost,
            "flow": steps.flow,
        }
    )
    if allocation.basis.settings.pull is not None:
        table.insert(4, "adjusted_cost", steps.reach)
    for ends, counts, left in (
        (steps.origin, allocation.workers, allocation.unmatched_workers),
        (steps.destination, allocation.jobs, allocation.unfilled_jobs),
    ):
        so_far = table["flow"].groupby(ends).cumsum().groupby([ends, steps.step]).transform("last")
        table[left.name] = np.maximum(counts.to_numpy()[ends] - so_far, left.to_numpy()[ends])
    return table
