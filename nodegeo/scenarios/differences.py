"""What changed between a run and the one that it is compared with: figures and layers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask
from nodegeo._utils.progress import Progress, Quiet, no_progress, part_of
from nodegeo.analysis.access import Reach
from nodegeo.analysis.changes import (
    KEEPING,
    SAVINGS,
    PairFigures,
    estimate_noise,
    measure_mean_change,
    measure_zone_gains,
    rematch_workers,
    subtract_figures,
)
from nodegeo.analysis.loads import align_loads
from nodegeo.analysis.newcomers import Trips, measure_newcomers
from nodegeo.costs.source import CostSource, Journeys
from nodegeo.errors import InputError
from nodegeo.network.geography import Plane
from nodegeo.network.snapping.connectors import get_zone_centres
from nodegeo.network.snapping.resnapping import mark_moved_connectors
from nodegeo.outputs.layers import (
    ZONE_COSTS,
    ZONE_COUNTS,
    add_both_ways,
    attach_zone_columns,
    build_empty_street_layer,
    build_flow_layer,
    find_zone_reasons,
    join_stretches,
)
from nodegeo.results.allocation import Allocation, number_flow_ends
from nodegeo.scenarios.access_changes import AccessChanges
from nodegeo.scenarios.district_changes import compare_districts
from nodegeo.scenarios.mode_changes import FeltGains, ModeChanges, get_mode_figures
from nodegeo.scenarios.newcomers import count_ends, list_parts, measure_newcomers_reach
from nodegeo.scenarios.runs import Run
from nodegeo.scenarios.traffic_changes import (
    add_traffic_columns,
    compare_street_traffic,
    compare_totals,
)
from nodegeo.traffic.figures import TrafficTotals

_WITH_NOISE = ("mean_cost_change", *(n + end for n in SAVINGS for end in (KEEPING, "")))


class Difference(NamedTuple):
    """One scenario's row of the table, its groups' rows, and its part of each layer."""

    figures: dict[str, Any]
    groups: dict[str, dict[str, Any]]
    zones: gpd.GeoDataFrame
    flows: gpd.GeoDataFrame
    streets: gpd.GeoDataFrame
    #: Any further layers, by their names in `CHANGE_LAYERS`.
    more: dict[str, gpd.GeoDataFrame]


class _Gains(NamedTuple):
    by_zone: dict[str, Floats]
    totals: dict[str, Any]


def get_run_figures(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the figures of the table that a run has by itself."""
    keys = ("cost_unit", "workers", "jobs", "matched", *ZONE_COUNTS[2:], "mean_cost")
    of_traffic = summary.get("traffic", {})
    totals = {key: of_traffic[key] for key in TrafficTotals.__annotations__ if of_traffic}
    return {key: summary[key] for key in keys} | totals | get_mode_figures(summary)


class _CommonPairs:
    """Every OD pair that either run or one of their other draws uses, in the later run's order.

    `flows` and `journeys` have an entry for the earlier run and one for the later. The first column
    of flows, and of loads, is the run's own, and the rest are its other draws.
    """

    def __init__(
        self, before: Run, after: Run, also: Sequence[Allocation], progress: Progress
    ) -> None:
        costs = after.result.costs
        self._origins, self._destinations = costs.workers.index, costs.jobs.index
        tables = [[run.result.allocation, *run.noise_draws] for run in (before, after)]
        allocations = [*tables[0], *tables[1], *also]
        self._numbers = np.unique(np.concatenate(list(map(self._number_pairs, allocations))))
        self.origin, self.destination = np.divmod(self._numbers, max(len(self._destinations), 1))
        #: The rows of the zones at the two ends.
        self.home = costs.zones.origins[self.origin]
        self.work = costs.zones.destinations[self.destination]
        self.flows = [np.column_stack(list(map(self.spread_flows, draws))) for draws in tables]
        self.journeys = (
            self._measure_journeys(before.result.costs, self.flows[0], part_of(progress, 0, 2)),
            self._measure_journeys(costs, self.flows[1], part_of(progress, 1, 2)),
        )
        #: With traffic: the later run's costs if everyone keeps their job.
        self.unmoved = None
        if keeping := after.traffic and after.traffic.keeping_jobs:
            kept = self._measure_journeys(keeping, self.flows[0][:, :1], no_progress)
            self.unmoved = PairFigures(self.flows[0][:, 0], kept.cost, kept.minutes)

    def spread_flows(self, allocation: Allocation) -> Floats:
        """Return an allocation's flow on each pair."""
        flow = np.zeros(len(self._numbers))
        positions = np.searchsorted(self._numbers, self._number_pairs(allocation))
        flow[positions] = allocation.flows["flow"]
        return flow

    def make_sides(self, before: Floats, after: Floats) -> tuple[PairFigures, PairFigures]:
        """Return two sets of flows with the costs of the earlier run and of the later."""
        old, new = self.journeys
        return PairFigures(before, old.cost, old.minutes), PairFigures(after, new.cost, new.minutes)

    def _number_pairs(self, allocation: Allocation) -> Ints:
        if (left_out := allocation.flows_left_out) and left_out["pairs"]:
            raise InputError(
                f"`compare` needs every flow, but `max_flows` leaves out {left_out['pairs']:,}. "
                "Remove it from [limits]."
            )
        origin, destination = number_flow_ends(allocation)
        origin = self._origins.get_indexer(allocation.workers.index)[origin]
        destination = self._destinations.get_indexer(allocation.jobs.index)[destination]
        return np.asarray(origin * len(self._destinations) + destination, dtype=np.int64)

    def _measure_journeys(self, costs: CostSource, flows: Floats, progress: Progress) -> Journeys:
        """Measure each OD pair in one run. A pair with a zone that the run lacks has no path."""
        origin = costs.workers.index.get_indexer(self._origins)[self.origin]
        destination = costs.jobs.index.get_indexer(self._destinations)[self.destination]
        known = (origin >= 0) & (destination >= 0)
        pairs = np.column_stack([origin, destination])[known]
        journeys = costs.measure_journeys(pairs, flows[known], progress)
        figures = np.zeros((4, len(known)))
        figures[0] = np.inf
        figures[:, known] = journeys.cost, journeys.minutes, journeys.km, journeys.toll
        cost, minutes, km, toll = figures
        return Journeys(cost, minutes, km, toll, journeys.loads)


class DifferenceFinder:
    """Compares a scenario with its parent. `control` is what it would give with no edit."""

    def __init__(
        self, parent: Run, run: Run, control: Allocation | None, progress: Progress
    ) -> None:
        self._runs, self._results = (parent, run), (parent.result, run.result)
        self._case, self._control = run.case, control
        self._paired = paired = _CommonPairs(parent, run, [control] if control else [], progress)
        self._modes, self._felt = ModeChanges(*self._results), None
        if run.case.model.settings.modes:
            self._felt = FeltGains(parent, run, paired.home, paired.work)
        self._size, self._draws = len(run.result.zones), run.result.allocation.draws
        columns = zip(*(flows.T for flows in paired.flows), strict=True)
        self._main, *self._noise_runs = (paired.make_sides(*pair) for pair in columns)
        self._access = AccessChanges(*self._results)

    def find(self) -> Difference:
        """Work out the figures and the layers."""
        grown = self._count_added_workers(*(result.allocation for result in self._results))
        by_zone, totals = self._sum_gains(*self._main, grown)
        noise_gains = [self._sum_gains(*sides, grown) for sides in self._noise_runs]
        zones = self._compare_zones(by_zone, [gains.by_zone for gains in noise_gains])
        figures = get_run_figures(self._results[1].summary) | totals | self._modes.figures
        knock_on = zones[zones["knock_on"] > 0]
        figures |= {
            "knock_on": knock_on["knock_on"].sum(),
            "knock_on_km": knock_on["km_from_edit"].max(),
            "changed_job_without_edit": self._count_moves_without_edit(),
        }
        for name, key in (("km", "km_change"), ("toll", "tolls_change")):
            before, after = (
                (side.flow * getattr(journeys, name)).sum()
                for side, journeys in zip(self._main, self._paired.journeys, strict=True)
            )
            figures[key] = subtract_figures(before, after)
        for name in _WITH_NOISE:
            by_seed = [gains.totals[name] for gains in noise_gains]
            figures[f"{name}_noise"] = self._measure_noise(figures[name], by_seed)
        if (parent := self._runs[0].traffic) and (traffic := self._runs[1].traffic):
            figures |= compare_totals(parent, traffic)
        figures |= self._access.summarise() | self._measure_newcomers()
        (groups, by_group), flows = self._compare_groups(), self._compare_flows()
        by_seed = [gains.by_zone for gains in noise_gains]
        more = compare_districts(*self._results, {"": by_zone} | by_group, by_seed)
        more |= self._modes.list_layers(more["district_changes"])
        more["district_changes"] = self._access.add_to_districts(more["district_changes"])
        return Difference(_make_plain(figures), groups, zones, flows, self._compare_streets(), more)

    def _measure_noise(self, change: Any, by_seed: Any) -> Any:
        if not self._noise_runs:
            return np.full(np.shape(change), np.nan)
        return estimate_noise(change, np.stack(by_seed, axis=-1), self._draws)

    def _count_added_workers(self, before: Allocation, after: Allocation) -> Floats:
        old, new = (
            np.bincount(result.costs.zones.origins, allocation.workers, self._size)
            for result, allocation in zip(self._results, (before, after), strict=True)
        )
        return subtract_figures(old.astype(float), new.astype(float))

    def _sum_gains(
        self, before: PairFigures, after: PairFigures, grown: Floats, group: str | None = None
    ) -> _Gains:
        home, threshold = self._paired.home, self._case.model.settings.comparison.threshold
        unmoved = self._paired.unmoved
        if self._felt:
            home, before, after, unmoved = self._felt.weigh(before.flow, after.flow, group)
        by_zone = measure_zone_gains(home, before, after, grown, threshold, unmoved)
        if self._felt:  # the mean commute itself is in real minutes
            before, after = (side._replace(cost=side.minutes) for side in (before, after))
            by_zone["mean_cost_change"] = measure_mean_change(home, len(grown), before, after)
        change = measure_mean_change(np.zeros_like(home), 1, before, after)
        sums = {name: values.sum() for name, values in by_zone.items() if "mean" not in name}
        return _Gains(by_zone, {"mean_cost_change": change[0], **sums})

    def _compare_groups(self) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, Floats]]]:
        before, after = (result.allocation.groups for result in self._results)
        figures, by_zone = {}, {}
        for name, group in after.items():
            sides = self._paired.make_sides(*map(self._paired.spread_flows, (before[name], group)))
            gains = self._sum_gains(*sides, self._count_added_workers(before[name], group), name)
            own = {"mean_cost": group.mean_cost} | gains.totals | self._access.summarise(name)
            figures[name] = _make_plain(own)
            by_zone[f"_{name}"] = gains.by_zone
        return figures, by_zone

    def _measure_newcomers(self) -> dict[str, Any]:
        paired, result, trips = self._paired, self._results[1], []
        for each, journeys in zip(self._results, paired.journeys, strict=True):
            flow = np.array(list(map(paired.spread_flows, list_parts(each.allocation))))
            ends = count_ends(
                each.allocation, each.costs.zones, paired.home, paired.work, self._size
            )
            trips.append(Trips(flow, journeys.cost, journeys.km, *ends))
        before, after = trips
        figures: dict[str, Any] = dict(measure_newcomers(before, after))
        if np.isnan([figures["new_workers"], figures["new_jobs"]]).all():
            return {}
        if access := result.summary.get("accessibility"):
            real = {"workers": after.workers.counted.sum(0), "jobs": after.jobs.counted.sum(0)}
            reach = Reach(tuple(access["within"]), access["half_life"])
            figures |= measure_newcomers_reach(before, after, result.costs, real, reach)
        return figures

    def _count_moves_without_edit(self) -> float:
        if self._control is None:
            return np.nan
        before = self._main[0]
        same = before._replace(flow=self._paired.spread_flows(self._control))
        moves = rematch_workers(self._paired.home, before, same)
        return float(moves.workers[moves.before != moves.after].sum())

    def _compare_zones(
        self, by_zone: dict[str, Floats], noise_gains: list[dict[str, Floats]]
    ) -> gpd.GeoDataFrame:
        after = self._results[1].zones
        before = self._results[0].zones.reindex(after.index)
        damping, earlier = self._case.damping, self._main[0]
        if damping is not None and damping < 1 and self._results[0].allocation.draws > 1:
            # The scenario keeps the mean flows, which reach as far as those of any one draw.
            used = earlier.flow > 0
            costs = pd.Series(earlier.cost[used])
            before["closure_cost"] = costs.groupby(self._paired.work[used]).max()
        columns: dict[str, Any] = {}
        for name in (*ZONE_COUNTS, *ZONE_COSTS):
            old, new = (zones[name].to_numpy(dtype=float) for zones in (before, after))
            old = np.nan_to_num(old) if name in ZONE_COUNTS else old
            change = subtract_figures(old, new)
            columns |= {f"{name}_base": old, name: new, f"{name}_change": change}
        columns |= {name: values.round(9) for name, values in by_zone.items()}
        for name in [name for name in by_zone if name.startswith("mean")]:
            by_seed = [gains[name] for gains in noise_gains]
            columns[f"{name}_noise"] = self._measure_noise(by_zone[name], by_seed)
        columns |= self._modes.zone_columns
        touched = self._mark_touched(columns["workers_change"] != 0, columns["jobs_change"] != 0)
        old, new = (run.case.model.zones for run in self._runs)
        moved = mark_moved_connectors(old, new.iloc[: len(old)])
        columns |= {
            "knock_on": np.where(touched, 0.0, columns["changed_job"]),
            "km_from_edit": self._measure_km_from_edit(get_zone_centres(after)),
            "snapped_again": np.pad(moved, (0, len(new) - len(old))),
            "reason": find_zone_reasons(after, self._results[1].residuals),
        }
        # Stacking the scenarios adds a column.
        zones = self._results[1].costs.zones.table
        access = pd.DataFrame(self._access.zone_columns, zones.index)
        return attach_zone_columns(zones, pd.DataFrame(columns), access, Quiet(), ["scenario"])

    def _mark_touched(self, other_workers: Mask, other_jobs: Mask) -> Mask:
        """Mark the zones that the edit reaches directly: by a cost, a count or the hazard."""
        (before, after), paired = self._main, self._paired
        old, new = (run.case.model.settings.allocation for run in self._runs)
        if "hazard" in new.chosen.settings and old.hazard != new.hazard:
            return np.ones(self._size, dtype=bool)
        is_used = before.flow + after.flow > 0
        reached = is_used & ((before.cost != after.cost) | other_jobs[paired.work])
        return np.asarray(other_workers | (np.bincount(paired.home, reached, self._size) > 0))

    def _measure_km_from_edit(self, places: Floats) -> Floats:
        edits, streets = self._case.edits, self._case.model.streets
        shapes = np.array([edit.shape for edit in edits if edit.shape], dtype=object)
        if len(shapes) == 0 or np.isnan(places).any():
            return np.full(len(places), np.nan)
        plane = Plane(*(places if streets is None else streets.places).T)
        tree = shapely.STRtree(shapely.get_parts(plane.flatten(shapes)))
        points = shapely.points(plane.metres(places))
        _, metres = tree.query_nearest(points, return_distance=True, all_matches=False)
        return np.asarray((metres / 1000).round(2))

    def _compare_flows(self) -> gpd.GeoDataFrame:
        paired, zones = self._paired, self._results[1].zones
        used = (paired.flows[0][:, 0] > 0) | (paired.flows[1][:, 0] > 0)
        home, work = paired.home[used], paired.work[used]
        table = pd.DataFrame(
            {
                "origin": zones["zone"].array[home],
                "destination": zones["zone"].array[work],
                **self._list_changes("flow", *(flows[used] for flows in paired.flows)),
            }
        )
        for name, side in zip(("cost_base", "cost"), self._main, strict=True):
            table[name] = np.where(np.isfinite(side.cost), side.cost, np.nan)[used]
        if all(result.flows["flow"].dtype.kind == "i" for result in self._results):
            table = table.astype(dict.fromkeys(["base", "flow", "change"], np.int64))
        return build_flow_layer(table, zones, home, work)

    def _compare_streets(self) -> gpd.GeoDataFrame:
        one, other = (journeys.loads for journeys in self._paired.journeys)
        if one is None or other is None:
            columns = "base", "load", "change", "noise", "change_forward", "change_backward"
            return build_empty_street_layer(*columns)
        of_traffic: dict[str, Floats] = {}
        if (parent := self._runs[0].traffic) and (traffic := self._runs[1].traffic):
            one = add_traffic_columns(one, parent, is_parent=True)
            other = add_traffic_columns(other, traffic, is_parent=False)
        stretches, before, after = align_loads(one, other)
        if parent:
            before, after, of_traffic = compare_street_traffic(stretches, before, after)
            stretches["delay_hours_change"] = of_traffic.pop("delay_hours_change")
        figures = self._list_changes("load", before.sum(axis=1), after.sum(axis=1))
        by_side = subtract_figures(before[:, :, 0], after[:, :, 0])
        figures |= {"change_forward": by_side[:, 0], "change_backward": by_side[:, 1]}
        used = (figures["base"] > 0) | (figures["load"] > 0)
        volumes = [name for name in ("volume_base", "volume", "volume_change") if of_traffic]
        for name in volumes:
            used |= of_traffic[name] != 0
        figures |= of_traffic
        streets = join_stretches(stretches[used], {k: v[used] for k, v in figures.items()})
        return add_both_ways(streets, ["base", "load", "change", *volumes])

    def _list_changes(self, name: str, before: Floats, after: Floats) -> dict[str, Floats]:
        """Compare the first columns, which are the runs' own. The other seeds give the noise."""
        change = subtract_figures(before, after)
        main = {"base": before[:, 0], name: after[:, 0], "change": change[:, 0]}
        return main | {"noise": self._measure_noise(change[:, 0], change.T[1:])}


def _make_plain(figures: dict[str, Any]) -> dict[str, Any]:
    """Return figures as JSON takes them, with None for what does not apply."""

    def convert(value: Any) -> Any:
        if isinstance(value, float | np.ndarray):
            return None if np.isnan(value) else round(float(value), 9) + 0.0
        return value

    return {name: convert(value) for name, value in figures.items()}
