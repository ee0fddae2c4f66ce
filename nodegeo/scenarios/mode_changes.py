"""What a scenario changes among the modes: who gains, who shifts, and the riders of each route."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats, Ints
from nodegeo._utils.text import counted, listing
from nodegeo.analysis.access import average_over_people
from nodegeo.analysis.changes import PairFigures, subtract_figures
from nodegeo.analysis.districts import Districts
from nodegeo.costs.modes.split import SplitCosts
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.mode_shares import MODES
from nodegeo.outputs.mode_text import NEW_LINE, list_access_limits, name_access
from nodegeo.results.result import Result
from nodegeo.scenarios.new_lines import DRAWN
from nodegeo.scenarios.runs import Run


class _RiderLayer(NamedTuple):
    """A run's layer, its figure, the columns that name its rows, and those that tell them apart."""

    layer: str
    figure: str
    labels: list[str]
    keys: list[str]


_RIDER_LAYERS = {
    "route_changes": _RiderLayer(
        "transit_routes", "riders", ["route", "long_name", "vehicle"], ["route_id"]
    ),
    "link_changes": _RiderLayer(
        "transit_links",
        "riders",
        ["route", "from_stop", "to_stop", "vehicle"],
        ["route_id", "from_stop_id", "to_stop_id"],
    ),
    "stop_changes": _RiderLayer("transit_stops", "boardings", ["stop"], ["stop_id"]),
}
# A zone gains or loses access if the jobs within its reach change by more than this share.
_NOTICED = 0.05


class FeltGains:
    """Measures gains by the logsum, on the OD pairs from zones `home` to zones `work`.

    A driver who turns to a new train has gained, or would not have turned, even if the train is
    slower. Real minutes would count that as a loss.
    """

    def __init__(self, parent: Run, run: Run, home: Ints, work: Ints) -> None:
        before, after = parent.result.costs, run.result.costs
        assert isinstance(before, SplitCosts) and isinstance(after, SplitCosts)
        keeping = run.traffic and run.traffic.modes and run.traffic.modes.keeping_jobs
        self._home, self._no_car = home, after.options.settings.no_car
        self._sides = [_measure_segments(costs, home, work) for costs in (before, after)]
        self._keeping = _measure_segments(keeping, home, work) if keeping else self._sides[1]

    def weigh(
        self, before: Floats, after: Floats, group: str | None
    ) -> tuple[Ints, PairFigures, PairFigures, PairFigures]:
        """Return the homes, and the pairs before, after and if nobody moves, with their logsums.

        The flows are a group's, or else everyone's: those of the segments then stand end to end.
        """

        def stack(segments: list[PairFigures], flow: Floats) -> PairFigures:
            if group is not None:
                return segments[group in self._no_car]._replace(flow=flow)
            parts = [each._replace(flow=each.flow * flow) for each in segments]
            return PairFigures._make(map(np.concatenate, zip(*parts, strict=True)))

        old, new = stack(self._sides[0], before), stack(self._sides[1], after)
        return np.resize(self._home, len(old.flow)), old, new, stack(self._keeping, before)


def _measure_segments(costs: SplitCosts, home: Ints, work: Ints) -> list[PairFigures]:
    """Return each segment's logsums and minutes, with its share of each pair's flow."""
    origin, destination = (
        pd.Index(rows).get_indexer(ends)
        for rows, ends in zip(costs.zones[1:], (home, work), strict=True)
    )
    is_known, figures = (origin >= 0) & (destination >= 0), []
    for segment, mix in enumerate(costs.find_mix(origin, destination)):
        logsum = np.where(is_known, costs.find_logsums(origin, destination, segment), np.inf)
        minutes = np.where(logsum < np.inf, costs.find_minutes(origin, destination, segment), 0.0)
        figures.append(PairFigures(mix, logsum, minutes))
    return figures


def get_mode_figures(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's own figures of modes and riders, as the table of scenarios has them."""
    figures: dict[str, Any] = {}
    for mode, own in summary.get("modes", {}).items():
        figures |= {f"by_{mode}": own["commuters"], f"share_by_{mode}": own["share"]}
    if riders := summary.get("ridership"):
        figures |= {key: riders[key] for key in ("riders", "boardings")}
    return {**figures, **summary.get("accessibility", {}).get("by_mode", {})}


def warn_of_idle_stops(run: Run) -> None:
    """Name the stops of drawn lines at which nobody gets on or off."""
    if (stops := run.result.transit_stops) is None or not run.case.chain[-1].add_line:
        return
    drawn = stops[stops["feed"] == DRAWN]
    if len(idle := drawn[drawn["boardings"] + drawn["alightings"] == 0]):
        run.case.reporter.warn(
            f"No commuter gets on or off at {len(idle)} of {counted(len(drawn), 'new stop')}: "
            f"{listing(idle['stop'], 4)}. Riders walk from a zone's centre, so use smaller zones "
            "there, or `new_zones` for what is planned; or raise `max_walk` in [transit]."
        )


class ModeChanges:
    """Sets a scenario's modes and riders against its parent's. All are empty if it has neither."""

    def __init__(self, before: Result, after: Result) -> None:
        self._results = before, after
        self.figures: dict[str, Any] = {}
        self.zone_columns: dict[str, Floats] = {}
        self._layers: dict[str, gpd.GeoDataFrame] = {}
        old, new = (get_mode_figures(result.summary) for result in self._results)
        for name in [name for name in new if not name.startswith("jobs")]:
            self.figures[f"{name}_change"] = subtract_figures(old.get(name, 0.0), new[name])
        modes = [mode for mode in MODES if f"by_{mode}" in new]
        for mode in modes:
            self._compare_zones(f"by_{mode}", f"by_{mode}" if f"by_{mode}" in old else None)
        for limit in list_access_limits(new):
            for mode in modes:
                # Where there was no transit, its riders had what they could walk to.
                earlier = [name_access(limit, each) for each in (mode, "walk")]
                self._compare_access(earlier[0], next((n for n in earlier if n in old), None))
        for name, kind in _RIDER_LAYERS.items():
            tables = [getattr(result, kind.layer) for result in self._results]
            if any(table is not None and len(table) for table in tables):
                self._layers[name] = _compare_riders(tables, kind)
        if (routes := self._layers.get("route_changes")) is not None:
            is_new = routes["vehicle"] == NEW_LINE
            self.figures["boardings_on_new_lines"] = float(routes["riders"][is_new].sum())

    def list_layers(self, changes: gpd.GeoDataFrame) -> dict[str, gpd.GeoDataFrame]:
        """Return the layers of riders, and the districts' `changes` with those by mode."""
        districts, table = Districts.of(self._results[1].zones), changes.drop(columns="geometry")
        counts = {n: districts.add_up(v) for n, v in self.zone_columns.items() if n[:3] == "by_"}
        changes = gpd.GeoDataFrame(table.assign(**counts), geometry=changes.geometry)
        return self._layers | {"district_changes": changes}

    def _compare_zones(self, name: str, earlier: str | None) -> Floats:
        before, after = (result.zones for result in self._results)
        old = np.zeros(len(after))
        if earlier:
            blank = 0.0 if name.startswith("by_") else np.nan
            old = before[earlier].reindex(after.index, fill_value=blank).to_numpy()
        new = after[name].to_numpy()
        change = subtract_figures(old, new)
        self.zone_columns |= {f"{name}_base": old, name: new, f"{name}_change": change}
        return change

    def _compare_access(self, name: str, earlier: str | None) -> None:
        change, (before, after) = self._compare_zones(name, earlier), self._results
        assert isinstance(after.costs, SplitCosts)
        residents = np.zeros(len(change))
        residents[after.costs.zones.origins] = after.costs.options.is_resident
        old = before.zones["workers"].reindex(after.zones.index, fill_value=0)
        staying = np.minimum(old, after.zones["workers"]).to_numpy() * residents
        least = _NOTICED * self.zone_columns[f"{name}_base"]
        self.figures |= {
            f"{name}_change": average_over_people(change, staying),
            f"{name}_gainers": float(staying[change > least].sum()),
            f"{name}_losers": float(staying[change < -least].sum()),
        }


def _compare_riders(tables: list[gpd.GeoDataFrame | None], kind: _RiderLayer) -> gpd.GeoDataFrame:
    """Match two runs' rows by their ids, which a swapped feed often keeps, unlike its name.

    Where feeds of one run share an id, their names must tell them apart.
    """
    _, figure, labels, keys = kind
    names, columns = (f"{figure}_base", figure), [*labels, *keys, "feed", "geometry"]
    parts = {
        name: pd.DataFrame(table[columns]).assign(**{name: table[figure]})
        for table, name in zip(tables, names, strict=True)
        if table is not None and len(table)
    }
    rows = pd.concat(parts, names=["run", "row"]).reindex(columns=[*columns, *names]).reset_index()
    ids = [labels[0], *keys]
    rows["feeds"] = rows.groupby(["run", *ids])["feed"].transform("nunique")
    rows["feed"] = rows["feed"].where(rows.groupby(ids)["feeds"].transform("max") > 1, "")
    alike = rows.groupby([*ids, "feed"], sort=False)
    latest = rows.index.to_series().groupby(alike.ngroup()).last()
    both = rows.loc[latest].assign(**{name: alike[name].sum().to_numpy() for name in names})
    both["change"] = subtract_figures(*(both[name].to_numpy(dtype=float) for name in names))
    both = both.sort_values("change", key=abs, ascending=False, kind="stable", ignore_index=True)
    table = both[[*labels, *names, "change", *keys]]
    return gpd.GeoDataFrame(table, geometry=list(both["geometry"]), crs=DEGREES)
