"""What changed between a run and the one that it is compared with: figures and layers."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Mask
from nodegeo.allocated import Allocation
from nodegeo.analysis.changes import (
    KEEPING,
    SAVINGS,
    Side,
    difference,
    mean_change,
    noise,
    rematched,
    zone_gains,
)
from nodegeo.analysis.loads import side_by_side
from nodegeo.inputs.vectors import DEGREES
from nodegeo.network.geography import Plane
from nodegeo.network.snapping.connectors import get_zone_centres, mark_moved_connectors
from nodegeo.outputs.layers import (
    ZONE_COSTS,
    ZONE_COUNTS,
    build_empty_street_layer,
    build_flow_layer,
    find_zone_reasons,
    join_stretches,
    rename_user_columns,
)
from nodegeo.result import Result
from nodegeo.scenarios.pairing import Paired
from nodegeo.scenarios.runs import Run

_WITH_NOISE = ("mean_cost_change", *(n + end for n in SAVINGS for end in (KEEPING, "")))


class Difference(NamedTuple):
    """One scenario's row of the table, its groups' rows, and its part of each layer."""

    figures: dict[str, Any]
    groups: dict[str, dict[str, Any]]
    zones: gpd.GeoDataFrame
    flows: gpd.GeoDataFrame
    streets: gpd.GeoDataFrame


def run_figures(result: Result) -> dict[str, Any]:
    """Return the figures of the table that a run has by itself."""
    keys = ("cost_unit", "workers", "jobs", "matched", *ZONE_COUNTS[2:], "mean_cost")
    return {key: result.summary[key] for key in keys}


class Differ:
    """Compares a scenario with its parent. `control` is what it would give with no edit."""

    def __init__(
        self,
        runs: tuple[Run, Run],
        results: tuple[Result, Result],
        paired: Paired,
        control: Allocation | None,
        threshold: float,
    ) -> None:
        self._runs, self._results, self._paired = runs, results, paired
        self._control, self._threshold = control, threshold
        self._size, self._draws = len(results[1].zones), runs[1].allocation.draws
        columns = zip(*(flows.T for flows in paired.flows), strict=True)
        self._own, *self._others = (paired.sides(*pair) for pair in columns)

    def difference(self) -> Difference:
        """Work everything out."""
        grown = self._more_workers(*(run.allocation for run in self._runs))
        by_zone, *others = (self._by_zone(*sides, grown) for sides in (self._own, *self._others))
        zones = self._zones(by_zone, others)
        figures = run_figures(self._results[1]) | self._totals(by_zone, *self._own)
        knock_on = zones[zones["knock_on"] > 0]
        figures |= {
            "knock_on": knock_on["knock_on"].sum(),
            "knock_on_km": knock_on["km_from_edit"].max(),
            "changed_job_without_edit": self._changed_job_without_edit(),
        }
        for name, key in (("km", "km_change"), ("toll", "tolls_change")):
            before, after = (
                (side.flow * getattr(trips, name)).sum()
                for side, trips in zip(self._own, self._paired.trips, strict=True)
            )
            figures[key] = difference(before, after)
        totals = [self._totals(each, *own) for each, own in zip(others, self._others, strict=True)]
        for name in _WITH_NOISE:
            figures[f"{name}_noise"] = self._noise(figures[name], [each[name] for each in totals])
        return Difference(_plain(figures), self._groups(), zones, self._flows(), self._streets())

    def _noise(self, change: Any, others: Any) -> Any:
        if not self._others:
            return np.full(np.shape(change), np.nan)
        return noise(change, np.stack(others, axis=-1), self._draws)

    def _more_workers(self, before: Allocation, after: Allocation) -> Floats:
        old, new = (
            np.bincount(run.costs._origins, own.workers, self._size)
            for run, own in zip(self._runs, (before, after), strict=True)
        )
        return difference(old.astype(float), new.astype(float))

    def _by_zone(self, before: Side, after: Side, grown: Floats) -> dict[str, Floats]:
        return zone_gains(self._paired.home, before, after, grown, self._threshold)

    def _totals(self, by_zone: dict[str, Floats], before: Side, after: Side) -> dict[str, Any]:
        change = mean_change(np.zeros_like(self._paired.home), 1, before, after)
        sums = {name: values.sum() for name, values in by_zone.items() if "mean" not in name}
        return {"mean_cost_change": change[0], **sums}

    def _groups(self) -> dict[str, dict[str, Any]]:
        before, after = (run.allocation.groups for run in self._runs)
        figures = {}
        for name in after:
            sides = self._paired.sides(*(self._paired.spread(own[name]) for own in (before, after)))
            by_zone = self._by_zone(*sides, self._more_workers(before[name], after[name]))
            figures[name] = _plain(
                {"mean_cost": after[name].mean_cost} | self._totals(by_zone, *sides)
            )
        return figures

    def _changed_job_without_edit(self) -> float:
        if self._control is None:
            return np.nan
        before = self._own[0]
        same = before._replace(flow=self._paired.spread(self._control))
        moves = rematched(self._paired.home, before, same)
        return float(moves.workers[moves.before != moves.after].sum())

    def _zones(
        self, by_zone: dict[str, Floats], others: list[dict[str, Floats]]
    ) -> gpd.GeoDataFrame:
        after = self._results[1].zones
        before = self._results[0].zones.reindex(after.index)
        damping, earlier = self._runs[1].world.damping, self._own[0]
        if damping is not None and damping < 1 and self._runs[0].allocation.draws > 1:
            # The scenario keeps the mean flows, which reach as far as those of any one draw.
            used = earlier.flow > 0
            before["closure_cost"] = (
                pd.Series(earlier.cost[used]).groupby(self._paired.work[used]).max()
            )
        columns = {"zone": after["zone"], "role": after["role"]}
        for name in (*ZONE_COUNTS, *ZONE_COSTS):
            old, new = (zones[name].to_numpy(dtype=float) for zones in (before, after))
            old = np.nan_to_num(old) if name in ZONE_COUNTS else old
            columns |= {f"{name}_base": old, name: new, f"{name}_change": difference(old, new)}
        columns |= {name: values.round(9) for name, values in by_zone.items()}
        for name in [name for name in by_zone if name.startswith("mean")]:
            columns[f"{name}_noise"] = self._noise(by_zone[name], [each[name] for each in others])
        touched = self._touched(columns["workers_change"] != 0, columns["jobs_change"] != 0)
        old, new = (run.world.zones for run in self._runs)
        moved = mark_moved_connectors(old, new.iloc[: len(old)])
        columns |= {
            "knock_on": np.where(touched, 0.0, columns["changed_job"]),
            "km_from_edit": self._km_from_edit(get_zone_centres(after)),
            "snapped_again": np.pad(moved, (0, len(new) - len(old))),
            "reason": find_zone_reasons(after, self._results[1].residuals),
        }
        # Stacking the scenarios adds a column.
        theirs = rename_user_columns(self._runs[1].costs._zones, [*columns, "scenario"])
        table = pd.concat([pd.DataFrame(columns), theirs], axis=1)
        return gpd.GeoDataFrame(table, geometry=after.geometry.to_numpy(), crs=DEGREES)

    def _touched(self, other_workers: Mask, other_jobs: Mask) -> Mask:
        """Mark the zones that the edit reaches directly: by a cost, a count or the hazard."""
        (before, after), paired = self._own, self._paired
        old, new = (run.world.allocation for run in self._runs)
        if new.method != "sweep" and old.hazard != new.hazard:
            return np.ones(self._size, dtype=bool)
        reached = ((before.cost != after.cost) | other_jobs[paired.work]) & (
            before.flow + after.flow > 0
        )
        return np.asarray(other_workers | (np.bincount(paired.home, reached, self._size) > 0))

    def _km_from_edit(self, places: Floats) -> Floats:
        world = self._runs[1].world
        shapes = np.array([touch.shape for touch in world.touches if touch.shape], dtype=object)
        if len(shapes) == 0 or np.isnan(places).any():
            return np.full(len(places), np.nan)
        plane = Plane(*(places if world.streets is None else world.streets.places).T)
        tree = shapely.STRtree(shapely.get_parts(plane.flatten(shapes)))
        points = shapely.points(plane.metres(places))
        _, metres = tree.query_nearest(points, return_distance=True, all_matches=False)
        return np.asarray((metres / 1000).round(2))

    def _flows(self) -> gpd.GeoDataFrame:
        paired, zones = self._paired, self._results[1].zones
        used = (paired.flows[0][:, 0] > 0) | (paired.flows[1][:, 0] > 0)
        home, work = paired.home[used], paired.work[used]
        table = pd.DataFrame(
            {
                "origin": zones["zone"].array[home],
                "destination": zones["zone"].array[work],
                **self._changes("flow", *(flows[used] for flows in paired.flows)),
            }
        )
        for name, side in zip(("cost_base", "cost"), self._own, strict=True):
            table[name] = np.where(np.isfinite(side.cost), side.cost, np.nan)[used]
        if all(result.flows["flow"].dtype.kind == "i" for result in self._results):
            table = table.astype(dict.fromkeys(["base", "flow", "change"], np.int64))
        return build_flow_layer(table, zones, home, work)

    def _streets(self) -> gpd.GeoDataFrame:
        one, other = (trips.loads for trips in self._paired.trips)
        if one is None or other is None:
            return build_empty_street_layer(
                "base", "load", "change", "noise", "change_forward", "change_backward"
            )
        stretches, before, after = side_by_side(one, other)
        figures = self._changes("load", before.sum(axis=1), after.sum(axis=1))
        by_side = difference(before[:, :, 0], after[:, :, 0])
        figures |= {"change_forward": by_side[:, 0], "change_backward": by_side[:, 1]}
        used = (figures["base"] > 0) | (figures["load"] > 0)
        return join_stretches(stretches[used], {k: v[used] for k, v in figures.items()})

    def _changes(self, name: str, before: Floats, after: Floats) -> dict[str, Floats]:
        """The first column is the run's own, and the others are of other seeds."""
        change = difference(before, after)
        own = {"base": before[:, 0], name: after[:, 0], "change": change[:, 0]}
        return own | {"noise": self._noise(change[:, 0], change.T[1:])}


def _plain(figures: dict[str, Any]) -> dict[str, Any]:
    """Return figures as JSON takes them, with None for what does not apply."""

    def plain(value: Any) -> Any:
        if isinstance(value, float | np.ndarray):
            return None if np.isnan(value) else round(float(value), 9) + 0.0
        return value

    return {name: plain(value) for name, value in figures.items()}
