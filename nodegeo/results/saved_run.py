"""A run's zones, costs and allocation, as far as its saved layers and summary give them back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo.config.allocation import AllocationSettings
from nodegeo.costs.source import CostSource, CostSummary, ZoneSystem, number_zones
from nodegeo.errors import InputError
from nodegeo.inputs.groups import name_group_column
from nodegeo.inputs.zones.zone_sets import CORE_COLUMNS
from nodegeo.network.snapping.connectors import SNAP_COLUMNS
from nodegeo.outputs.layers import (
    CENTRE_COLUMNS,
    find_zone_reasons,
)
from nodegeo.results.allocation import (
    DESTINATION_RANGES,
    ORIGIN_RANGES,
    POOL_COLUMNS,
    RANGE_ENDS,
    Allocation,
    label_steps,
)
from nodegeo.results.basis import NOT_SAVED, Basis, SavedTotals
from nodegeo.results.summary import GroupSummary, Summary
from nodegeo.routing.skims import MatrixSkims, Skims


class SavedCosts(CostSource):
    """The zones and the unit of a saved run, and its skim matrix if that was exported."""

    def __init__(self, layer: gpd.GeoDataFrame, summary: Summary) -> None:
        self.zones, self.unit = _restore_zones(layer, summary), summary["cost_unit"]
        self.mode = network["mode"] if (network := summary["network"]) else self.mode
        self._description = {key: summary.get(key) for key in CostSummary.__annotations__}
        self.has_skims = False

    def take_skims(self, values: Floats) -> None:
        """Hold the costs from the origins to the destinations, in their order."""
        self._skims, self.has_skims = MatrixSkims(values), True

    @property
    def skims(self) -> Skims:
        if not self.has_skims:
            raise InputError(
                "The cost of every OD pair needs the streets or costs of the run, and this result "
                f'was loaded from its saved files. {NOT_SAVED} With export = "omx" or "parquet", '
                "the costs are saved too."
            )
        return self._skims

    def describe(self) -> CostSummary:
        return cast(CostSummary, {key: value for key, value in self._description.items() if value})


def _restore_zones(layer: gpd.GeoDataFrame, summary: Summary) -> ZoneSystem:
    """Return the layer's zones as they were before the run, but with the balanced counts."""
    users_own = layer.loc[:, CENTRE_COLUMNS[-1] :].columns
    table = layer.loc[:, layer.columns.isin([*CORE_COLUMNS, *SNAP_COLUMNS, *users_own])]
    is_left_out = table["snap_lon"].isna() & bool(summary["network"])
    added = {"snap_segment": np.where(is_left_out, -1, 0)}
    for name, group in (summary["groups"] or {}).items():
        for kind in ("workers",) if group["jobs"] is None else ("workers", "jobs"):
            added[name_group_column(kind, name)] = layer[f"{kind}_{name}"]
    return number_zones(table.assign(**added))


def restore_allocation(
    layers: Mapping[str, pd.DataFrame], costs: SavedCosts, summary: Summary
) -> Allocation:
    """Read an allocation, and each group's, out of the columns of the layers."""
    zones = pd.DataFrame(layers["zones"]).assign(**_split_reasons(layers, summary))
    origins = zones.iloc[costs.zones.origins].set_index("zone").rename_axis("origin")
    destinations = zones.iloc[costs.zones.destinations].set_index("zone").rename_axis("destination")
    settings = AllocationSettings(method=summary["method"])
    flows, left_out = pd.DataFrame(layers["flows"]), summary["flows_left_out"]

    def restore(suffix: str, figures: Summary | GroupSummary, pairs: float) -> Allocation:
        def take(table: pd.DataFrame, name: str) -> pd.Series:
            """A group that shares its jobs has the figures of the pool."""
            is_of_pool = figures["jobs"] is None and name.startswith(POOL_COLUMNS)
            return table[name if is_of_pool else name + suffix].rename(name)

        def take_ranges(table: pd.DataFrame, *names: str) -> pd.DataFrame | None:
            columns = [f"{name}_{end}" for name in names for end in RANGE_ENDS]
            if summary["draws"] == 1:
                return None
            return pd.concat([take(table, column) for column in columns], axis=1)

        listed = flows[["origin", "destination", "flow", "cost"]].assign(flow=take(flows, "flow"))
        listed = pd.concat([listed, take_ranges(flows, "flow")], axis=1)
        unmatched = take(origins, "unmatched_workers")
        unfilled = take(destinations, "unfilled_jobs")
        totals = SavedTotals(pairs, figures["matched"], figures["mean_cost"] or 0.0)
        ends = figures["mean_cost_range"]
        return Allocation(
            listed[listed["flow"] > 0].reset_index(drop=True),
            take(origins, "workers"),
            take(destinations, "jobs"),
            unmatched,
            unfilled,
            origins["workers:reason"].where(unmatched > 0, "").rename("reason"),
            destinations["jobs:reason"].where(unfilled > 0, "").rename("reason"),
            take(destinations, "closure_cost"),
            Basis(
                settings,
                summary["balance"],
                costs,
                totals=totals if left_out else None,
                is_loaded=True,
            ),
            draws=summary["draws"],
            origin_ranges=take_ranges(origins, *ORIGIN_RANGES),
            destination_ranges=take_ranges(destinations, *DESTINATION_RANGES),
            mean_cost_range=(ends[0], ends[1]) if ends else None,
        )

    everyone = restore("", summary, len(flows) + (left_out["pairs"] if left_out else 0))
    groups = {
        name: restore(f"_{name}", figures, np.nan)
        for name, figures in (summary["groups"] or {}).items()
    }
    shares = summary["matched_by_step"]
    by_step = None if shares is None else label_steps(shares)
    return replace(everyone, groups=groups, matched_by_step=by_step)


def _split_reasons(layers: Mapping[str, pd.DataFrame], summary: Summary) -> dict[str, list[str]]:
    """Return each zone's reasons for its workers and for its jobs, which are saved in one text."""
    zones = layers["zones"]
    of_workers = {part for text in summary["unmatched_by_reason"] for part in text.split("; ")}
    of_jobs = {part for text in summary["unfilled_by_reason"] for part in text.split("; ")}
    has_both = (zones["unmatched_workers"] > 0) & (zones["unfilled_jobs"] > 0)
    reasons = list(find_zone_reasons(zones, layers["residuals"]))
    workers, jobs = reasons.copy(), reasons.copy()
    for row in np.flatnonzero(has_both):
        parts = reasons[row].split("; ")
        for cut in range(1, len(parts)):
            if of_workers.issuperset(parts[:cut]) and of_jobs.issuperset(parts[cut:]):
                workers[row], jobs[row] = "; ".join(parts[:cut]), "; ".join(parts[cut:])
    return {"workers:reason": workers, "jobs:reason": jobs}
