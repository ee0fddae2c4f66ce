"""Costs between zones from the user's own matrix, in place of streets."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo.config_sources import HALF_NEAREST, CostSettings, LimitSettings
from nodegeo.costs import ZoneCosts
from nodegeo.errors import InputError
from nodegeo.inputs.cost_cells import CostTable
from nodegeo.inputs.cost_checks import lined_up, warn_of_odd_costs
from nodegeo.inputs.cost_tables import CostKeys, read_cost_table
from nodegeo.inputs.land_use import rows_with
from nodegeo.inputs.tables.table import folded
from nodegeo.routing.costs import MatrixCosts
from nodegeo.running.limits import check_pairs

_UNITS = {
    **dict.fromkeys(["min", "mins", "minute", "minutes"], "minutes"),
    "generalized minutes": "generalised minutes",
}
# The names that r5py, r5r and ArcGIS give to their minutes.
_IN_MINUTES = ("minutes", "travel time", "travel time p50", "total traveltime", "total minutes")


class OwnCosts(ZoneCosts):
    """Your own costs, lined up with zones by id. Made by `read_costs`, for `allocate`.

    It has the attributes of `NetworkCosts`. Its `unit` is the one that you gave.
    """

    def __init__(
        self,
        zones: gpd.GeoDataFrame,
        table: CostTable,
        settings: CostSettings,
        reporter: Reporter,
        earlier_zones: int = 0,
    ) -> None:
        super().__init__(zones, _unit(settings, table), earlier_zones)
        values = lined_up(table, self.workers, self.jobs, settings.unreachable, reporter)
        _, rows, columns = np.intersect1d(self._origins, self._destinations, return_indices=True)
        own = settings.within_zone_cost
        if own is not None:
            values[rows, columns] = np.inf
        warn_of_odd_costs(table.source, values, (rows, columns), own is None, reporter)
        values *= settings.scale or 1
        if own is not None:
            values[rows, columns] = _half_nearest(values)[rows] if own == HALF_NEAREST else own
        self._source = MatrixCosts(values)
        self._figures = {
            "source": table.source,
            "cost": table.name,
            "pairs": values.size,
            "unreachable_pairs": int(np.isinf(values).sum()),
        }


def read_table(
    settings: CostSettings, zones: pd.DataFrame | None, limits: LimitSettings, reporter: Reporter
) -> CostTable:
    """Read the costs that the settings name: those of the zones, if there are any yet."""
    if settings.file is None:
        raise InputError('[costs] names no file. Add file = "...", or remove the table.')
    origins, destinations = (
        [] if zones is None else list(zones["zone"].iloc[rows_with(zones, kind)])
        for kind in ("workers", "jobs")
    )
    name = settings.file.name if isinstance(settings.file, Path) else "The table of costs"

    def check_size(rows: int, columns: int) -> None:
        check_pairs(rows, columns, name, "streets with the sweep", limits)

    check_size(len(origins), len(destinations))
    keys = CostKeys(
        settings.matrix or settings.cost,
        settings.lookup,
        settings.origin,
        settings.destination,
        [marker for marker in settings.unreachable if isinstance(marker, str)],
        settings.options,
    )
    with reporter.stage("Reading costs"):
        return read_cost_table(settings.file, keys, (origins, destinations), check_size, reporter)


def _half_nearest(values: Floats) -> Floats:
    """A zone that reaches no other can still be worked in by its own people."""
    nearest = values.min(axis=1, initial=np.inf)
    known = np.isfinite(nearest)
    return np.where(known, nearest, np.median(nearest[known]) if known.any() else np.inf) / 2


def _unit(settings: CostSettings, table: CostTable) -> str:
    unit = settings.unit
    if unit is None and settings.scale in (None, 1):
        unit = table.unit or ("minutes" if folded(table.name) in _IN_MINUTES else None)
    return "cost units" if unit is None else _UNITS.get(unit.strip().lower(), unit.strip())
