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
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.mode_shares import MODES
from nodegeo.model.access import ZoneAccess
from nodegeo.outputs.district_shapes import draw_districts, locate_districts
from nodegeo.outputs.layers import build_flow_layer, find_flow_ends
from nodegeo.results.allocation import Allocation, number_flow_ends

_COUNTS = ("workers", "jobs", "unmatched_workers", "unfilled_jobs")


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
    districts = Districts.of(zones)
    size, whole = len(districts.names), allocation.flows["flow"].dtype
    home, work = districts.of_zone[system.origins], districts.of_zone[system.destinations]
    origin, destination = number_flow_ends(allocation)

    def add_up_listed(amounts: pd.Series) -> sparse.csr_array:
        return sum_pairs(home[origin], work[destination], amounts.to_numpy(float), size)

    tables = {}
    parts = {"": allocation} | {f"_{name}": group for name, group in allocation.groups.items()}
    for suffix, part in parts.items():
        if (totals := part.basis.require_totals()) is None:
            tables[suffix] = add_up_listed(flows[f"flow{suffix}"])
        else:
            tables[suffix] = sum_all_flows(totals.flows, home, work, size)

    pairs = tables[""].tocoo()
    order = np.lexsort((pairs.col, pairs.row))
    order = order[pairs.data[order] > 0]
    start, end = pairs.row[order], pairs.col[order]
    names = pd.array(districts.names, dtype=str)

    def read(table: sparse.csr_array) -> Floats:
        return np.asarray(table[start, end]).ravel() if len(start) else np.empty(0)

    between = {"origin": names[start], "destination": names[end]}
    between["flow"] = read(tables[""]).astype(whole)
    between["share_of_origin"] = between["flow"] / tables[""].sum(axis=1)[start]
    between["share_of_destination"] = between["flow"] / tables[""].sum(axis=0)[end]
    # The costs of flows that are not listed are gone, and those of the largest would flatter.
    is_whole = not (allocation.flows_left_out or {}).get("pairs")
    for name in flows.columns.intersection(["cost", "km", "straight_km"]):
        sums = read(add_up_listed(flows["flow"] * flows[name])) if is_whole else np.nan
        between[f"mean_{name}"] = sums / between["flow"]
    between |= {f"flow{key}": read(table).astype(whole) for key, table in tables.items() if key}
    by_mode = [f"by_{mode}" for mode in MODES if f"by_{mode}" in flows]
    between |= {name: read(add_up_listed(flows[name])) if is_whole else np.nan for name in by_mode}

    columns = {"district": names, **_tabulate(districts, zones, tables[""], "", whole)}
    columns |= _describe_balance(columns) | access.average_by(districts)
    for side, table in (("destination", tables[""]), ("origin", tables[""].T)):
        partner, flow = find_main_partners(table)
        columns[f"main_{side}"] = pd.array(np.append(districts.names, None)[partner], dtype=str)
        columns[f"main_{side}_flow"] = flow.astype(whole)
    columns |= {"zones": np.bincount(districts.of_zone), "outside": districts.is_outside}
    for suffix in list(tables)[1:]:
        columns |= _tabulate(districts, zones, tables[suffix], suffix, whole)
    columns |= {name: districts.add_up(zones[name]) for name in by_mode}
    if observed is not None and observed.districts is None:
        rows = find_flow_ends(observed.flows, zones)
        counts = observed.flows["flow"].to_numpy(float) * (np.minimum(*rows) >= 0)
        seen = sum_pairs(districts.of_zone[rows[0]], districts.of_zone[rows[1]], counts, size)
        columns |= {f"observed_{key}": values for key, values in split_commuters(seen).items()}
        between["observed"] = read(seen)
    centres = locate_districts(districts, zones)
    shapes = draw_districts(districts, zones, centres, outlines)
    table = pd.concat([pd.DataFrame(columns), centres], axis=1)
    return {
        "districts": gpd.GeoDataFrame(table, geometry=shapes, crs=DEGREES),
        "district_flows": build_flow_layer(pd.DataFrame(between), centres, start, end),
    }


def _tabulate(
    districts: Districts, zones: pd.DataFrame, flows: sparse.csr_array, suffix: str, whole: np.dtype
) -> dict[str, Floats]:
    """Return everyone's figures, or a group's. One that shares its jobs has none of its own."""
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
