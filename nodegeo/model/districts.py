"""A run's layers `districts` and `district_flows`. They count every flow, listed or not."""

from collections.abc import Mapping

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from nodegeo._utils.arrays import Floats, ratio
from nodegeo.analysis.districts import (
    Districts,
    find_main_partners,
    split_commuters,
    sum_all_flows,
    sum_pairs,
)
from nodegeo.costs.source import ZoneSystem
from nodegeo.inputs.flows.observed import Observed
from nodegeo.inputs.mode_shares import MODES
from nodegeo.model.access import ZoneAccess
from nodegeo.outputs.district_shapes import draw_districts, locate_districts
from nodegeo.outputs.layers import CENTRE_COLUMNS, build_flow_layer, build_layer, find_flow_ends
from nodegeo.results.allocation import Allocation, number_flow_ends

_COUNTS = ("workers", "jobs", "unmatched_workers", "unfilled_jobs")
_PER_TRIP = ("cost", "km", "straight_km")
_BY_MODE = tuple(f"by_{mode}" for mode in MODES)


def build_district_layers(
    allocation: Allocation,
    system: ZoneSystem,
    zones: gpd.GeoDataFrame,
    flows: pd.DataFrame,
    access: ZoneAccess,
    outlines: Mapping[str, object],
    observed: Observed | None,
) -> dict[str, gpd.GeoDataFrame]:
    """Add up a run's layers of `zones` and `flows`. `outlines` are the user's own, by name."""
    districts, whole = Districts.of(zones), allocation.flows["flow"].dtype
    trips, sums = _sum_flows(allocation, system, districts, flows)
    everyone = trips[""]
    columns = {"district": pd.array(districts.names, dtype=str)}
    columns |= _tabulate(districts, zones, everyone, "", whole)
    columns |= _describe_balance(columns) | access.average_by(districts)
    for side, table in (("destination", everyone), ("origin", everyone.T)):
        partner, flow = find_main_partners(table)
        columns[f"main_{side}"] = columns["district"].take(partner, allow_fill=True)
        columns[f"main_{side}_flow"] = flow.astype(whole)
    columns |= {"zones": np.bincount(districts.of_zone), "outside": districts.is_outside}
    for suffix in filter(None, trips):
        columns |= _tabulate(districts, zones, trips[suffix], suffix, whole)
    columns |= {name: districts.add_up(zones[name]) for name in _BY_MODE if name in flows}
    if observed is not None and observed.districts is None:
        rows = np.array(find_flow_ends(observed.flows, zones))
        counts = observed.flows["flow"].to_numpy(float) * (rows >= 0).all(axis=0)
        home, work = districts.of_zone[rows]
        sums["observed"] = seen = sum_pairs(home, work, counts, len(districts.names))
        columns |= {f"observed_{key}": values for key, values in split_commuters(seen).items()}
    table = pd.DataFrame(columns).join(locate_districts(districts, zones))
    shapes = draw_districts(districts, zones, table[CENTRE_COLUMNS], outlines)
    return {
        "districts": build_layer(table, shapes),
        "district_flows": _build_flow_layer(table, trips, sums, whole),
    }


def _sum_flows(
    allocation: Allocation, system: ZoneSystem, districts: Districts, flows: pd.DataFrame
) -> tuple[dict[str, sparse.csr_array], dict[str, sparse.csr_array | None]]:
    """Return everyone's trips and each group's, by suffix; and the sums of their other figures."""
    home, work = districts.of_zone[system.origins], districts.of_zone[system.destinations]
    (origin, destination), size = number_flow_ends(allocation), len(districts.names)

    def add_up_listed(amounts: pd.Series) -> sparse.csr_array:
        return sum_pairs(home[origin], work[destination], amounts.to_numpy(float), size)

    trips = {}
    parts = {"": allocation} | {f"_{name}": group for name, group in allocation.groups.items()}
    for suffix, part in parts.items():
        if (totals := part.basis.require_totals()) is None:
            trips[suffix] = add_up_listed(flows[f"flow{suffix}"])
        else:
            trips[suffix] = sum_all_flows(totals.flows, home, work, size)
    amounts = {f"mean_{name}": flows["flow"] * flows[name] for name in _PER_TRIP if name in flows}
    amounts |= {name: flows[name] for name in _BY_MODE if name in flows}
    # Those of the flows that are not listed are gone, and those of the largest would mislead.
    if (left_out := allocation.flows_left_out) and left_out["pairs"]:
        return trips, dict.fromkeys(amounts)
    return trips, {name: add_up_listed(values) for name, values in amounts.items()}


def _build_flow_layer(
    districts: pd.DataFrame,
    trips: Mapping[str, sparse.csr_array],
    sums: Mapping[str, sparse.csr_array | None],
    whole: np.dtype,
) -> gpd.GeoDataFrame:
    everyone, names = trips[""], districts["district"].array
    start, end = everyone.sorted_indices().nonzero()

    def read(table: sparse.csr_array | None) -> Floats:
        if table is None or len(start) == 0:
            return np.full(len(start), np.nan)
        return np.asarray(table[start, end]).ravel()

    flow = read(everyone)
    columns = {"origin": names[start], "destination": names[end], "flow": flow.astype(whole)}
    columns["share_of_origin"] = flow / everyone.sum(axis=1)[start]
    columns["share_of_destination"] = flow / everyone.sum(axis=0)[end]
    for name, table in sums.items():
        columns[name] = read(table) / flow if name.startswith("mean") else read(table)
    columns |= {
        f"flow{suffix}": read(trips[suffix]).astype(whole) for suffix in filter(None, trips)
    }
    return build_flow_layer(pd.DataFrame(columns), districts, start, end)


def _tabulate(
    districts: Districts, zones: pd.DataFrame, flows: sparse.csr_array, suffix: str, whole: np.dtype
) -> dict[str, Floats]:
    """Return everyone's figures, or a group's. One that shares its jobs has none of its own."""
    # The user's own columns follow, under any name.
    zones = pd.DataFrame(zones).loc[:, : CENTRE_COLUMNS[-1]]
    counts = {
        key: districts.add_up(zones[key + suffix]) for key in _COUNTS if key + suffix in zones
    }
    figures = {key: counts.pop(key) for key in _COUNTS[:2] if key in counts}
    figures |= {key: values.astype(whole) for key, values in split_commuters(flows).items()}
    figures |= counts
    matched = zones[f"workers{suffix}"] - zones[f"unmatched_workers{suffix}"]
    figures["mean_cost"] = districts.average(zones[f"mean_cost{suffix}"], matched)
    if f"jobs{suffix}" in zones:
        filled = zones[f"jobs{suffix}"] - zones[f"unfilled_jobs{suffix}"]
        figures["mean_cost_in"] = districts.average(zones[f"mean_cost_in{suffix}"], filled)
    return {key + suffix: values for key, values in figures.items()}


def _describe_balance(figures: Mapping[str, Floats]) -> dict[str, Floats]:
    stay, leave, enter = (figures[key] for key in ("live_and_work", "commute_out", "commute_in"))
    return {
        "jobs_per_worker": ratio(figures["jobs"], figures["workers"], np.nan),
        "net_inflow": enter - leave,
        "share_commute_out": ratio(leave, stay + leave, np.nan),
        "share_commute_in": ratio(enter, stay + enter, np.nan),
    }
