"""What a scenario changes in access: by zone, for the mean worker, and for each group."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np

from nodegeo._utils.arrays import Floats
from nodegeo.analysis.changes import subtract_figures
from nodegeo.analysis.districts import Districts
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.model.access import Means, average_columns, count_unscaled, mix, split_by_car
from nodegeo.outputs.access_text import IF_CAR, IF_NO_CAR
from nodegeo.results.result import Result

_TIMES = {"minutes", "generalised minutes"}


def get_access_figures(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's own figures of access, as the table of scenarios has them."""
    access = summary.get("accessibility", {})
    endings = {"mean": "", "gini": "_gini", "gap": "_gap"}
    return {
        column + ending: value
        for key, ending in endings.items()
        for column, value in (access.get(key) or {}).items()
    }


class AccessChanges:
    """Sets a scenario's access against its parent's, where both have it in like units."""

    def __init__(self, before: Result, after: Result) -> None:
        self._results = before, after
        self._summary: Mapping[str, Any] = after.summary.get("accessibility", {})
        earlier: Mapping[str, Any] = before.summary.get("accessibility", {})
        units = {before.costs.unit, after.costs.unit}
        is_alike = earlier and (len(units) == 1 or units == _TIMES)
        self.zone_columns: dict[str, Floats] = {}
        #: A row for each kind of worker that `split_by_car` has.
        self._changes: dict[str, Floats] = {}
        endings = (IF_CAR, IF_NO_CAR) if after.costs.without_car else ("",)
        for name in self._summary.get("mean", ()) if is_alike else ():
            changes = {end: self._compare(name + end) for end in dict.fromkeys(("", *endings))}
            self._changes[f"{name}_change"] = np.array([changes[end] for end in endings])

    def summarise(self, group: str = "") -> Means:
        """Return the scenario's figures, of everyone or of a group, and the mean changes.

        A change is that of the workers who live in the same zone in both runs. So homes that are
        added where access is good are no gain to anyone else.
        """
        if not self._summary:
            return {}
        levels = get_access_figures(self._results[1].summary)
        levels = self._summary["groups"][group] if group else levels
        changes = {key: rows.ravel() for key, rows in self._changes.items()}
        return levels | average_columns(changes, self._count_staying(group).ravel())

    def add_to_districts(self, changes: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        """Return the districts' changes with each one's mean access, and its change as above."""
        before, after = (result.districts for result in self._results)
        assert before is not None and after is not None
        before = before.set_index("district").reindex(after["district"])
        districts, staying, columns = (
            Districts.of(self._results[1].zones),
            self._count_staying(),
            {},
        )
        for key, by_zone in self._changes.items():
            name = key.removesuffix("_change")
            columns[f"{name}_base"], columns[name] = before[name].to_numpy(), after[name].to_numpy()
            columns[key] = districts.average(mix(by_zone, staying), staying.sum(axis=0))
        return changes.assign(**columns)[[*changes.columns.drop("geometry"), *columns, "geometry"]]

    def _compare(self, name: str) -> Floats:
        before, after = (result.zones for result in self._results)
        old, new = before[name].reindex(after.index).to_numpy(), after[name].to_numpy()
        change = subtract_figures(old, new)
        self.zone_columns |= {f"{name}_base": old, name: new, f"{name}_change": change}
        return change

    def _count_staying(self, group: str = "") -> Floats:
        after = self._results[1]
        residents = np.zeros((2, 1 + bool(after.costs.without_car), len(after.zones)))
        for rows, result in zip(residents, self._results, strict=True):
            zones = result.costs.zones
            workers = count_unscaled(result.allocation, zones, "workers")
            rows[:, zones.origins] = split_by_car(workers, result.costs)[group]
        return np.asarray(residents.min(axis=0) * ~mark_outside(after.costs.zones.table))
