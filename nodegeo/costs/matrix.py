"""Costs between zones from the user's own skim matrix, in place of streets."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import listing
from nodegeo.config import Config
from nodegeo.config.limits import LimitSettings
from nodegeo.config.network import HALF_NEAREST, CostSettings
from nodegeo.costs.outside import extend_costs, select_inside
from nodegeo.costs.source import (
    CostSource,
    CostSummary,
    MatrixSummary,
    Supply,
    ZoneSystem,
    number_zones,
)
from nodegeo.errors import InputError
from nodegeo.inputs.ids import locate_ids
from nodegeo.inputs.skims.alignment import align_skim, clear_vast_costs, warn_of_odd_costs
from nodegeo.inputs.skims.reader import SkimOptions, SkimTable, read_skim
from nodegeo.inputs.tables.table import fold_name, limit_rows
from nodegeo.inputs.zones.land_use import find_rows_with
from nodegeo.inputs.zones.outside import mark_outside
from nodegeo.inputs.zones.zone_sets import make_bare_zones
from nodegeo.network.snapping.connectors import locate_zones_without_streets
from nodegeo.routing.skims import MatrixSkims

_UNITS = {
    **dict.fromkeys(["min", "mins", "minute", "minutes"], "minutes"),
    "generalized minutes": "generalised minutes",
}
# The names that r5py, r5r and ArcGIS give to their minutes.
_IN_MINUTES = ("minutes", "travel time", "travel time p50", "total traveltime", "total minutes")


class OwnCosts(CostSource):
    """Your own costs, lined up with zones by id. Made by `read_costs`, for `allocate`.

    Beyond the attributes below, only `matrix` is public.

    Attributes
    ----------
    workers, jobs : pandas.Series
        The zones' counts, by id.
    group_workers, group_jobs : pandas.DataFrame or None
        The same with a column for each group, if the zones were read with groups.
    unit : str
        The one that you gave, or that the column's name shows, or else "cost units".
    """

    def __init__(
        self, zones: ZoneSystem, table: SkimTable, settings: CostSettings, reporter: Reporter
    ) -> None:
        self.zones, self.unit = zones, _name_unit(settings, table)
        values = align_skim(table, self.workers, self.jobs, settings.unreachable, reporter)
        intrazonal, stated = zones.find_intrazonal_pairs(), settings.within_zone_cost
        if stated is not None:
            values[intrazonal] = np.inf
        warn_of_odd_costs(table.source, values, intrazonal, stated is None, reporter)
        clear_vast_costs(table.source, values, reporter)
        values *= settings.scale or 1
        if stated == HALF_NEAREST:
            values[intrazonal] = _halve_nearest(values)[intrazonal[0]]
        elif stated is not None:
            values[intrazonal] = stated
        self._source = MatrixSkims(values)
        self._figures: MatrixSummary = {
            "source": table.source,
            "cost": table.name,
            "pairs": values.size,
            "unreachable_pairs": int(np.isinf(values).sum()),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_zones" in state:  # a pickle of format 1
            self.zones = ZoneSystem(*map(state.pop, ("_zones", "_origins", "_destinations")))
        vars(self).update(state)

    @property
    def skims(self) -> MatrixSkims:
        return self._source

    def describe(self) -> CostSummary:
        return {"own_costs": self._figures}


@dataclass(frozen=True)
class MatrixSupply(Supply):
    """The table that ``[costs]`` names."""

    table: SkimTable

    @staticmethod
    def serves(config: Config) -> bool:
        return config.costs is not None

    @classmethod
    def read(
        cls, config: Config, zones: gpd.GeoDataFrame, network: object, reporter: Reporter
    ) -> Self:
        assert config.costs is not None
        for section in ("network", "snapping"):
            if keys := getattr(config, section).model_dump(exclude_defaults=True):
                named = listing(f"`{key}`" for key in keys)
                warning = f"{named} in [{section}] has no effect with [costs]."
                if "within_zone_cost" in keys:
                    warning += " It has a `within_zone_cost` of its own."
                reporter.warn(warning)
        return cls(read_skim_table(config.costs, zones, config.limits, reporter))

    def build_costs(self, zones: ZoneSystem, config: Config, reporter: Reporter) -> OwnCosts:
        assert config.costs is not None
        if not mark_outside(zones.table).any():
            return OwnCosts(zones, self.table, config.costs, reporter)
        inner = OwnCosts(select_inside(zones), self.table, config.costs, reporter)
        table = self.table._replace(values=extend_costs(inner, zones))
        return OwnCosts(zones, table, CostSettings(unit=inner.unit), Quiet())


def read_own_costs(
    settings: CostSettings,
    zones: gpd.GeoDataFrame | None,
    limits: LimitSettings,
    reporter: Reporter,
) -> OwnCosts:
    """Read the costs between zones. With none given, every id of the costs is a zone."""
    table = read_skim_table(settings, zones, limits, reporter)
    if zones is None:
        origins, destinations = (list(ids) for ids in table.values.axes)
        is_no_origin = locate_ids(destinations, origins, table.source, Quiet()) < 0
        zones = make_bare_zones([*origins, *table.values.columns[is_no_origin]])
    return OwnCosts(number_zones(locate_zones_without_streets(zones)), table, settings, reporter)


def read_skim_table(
    settings: CostSettings, zones: pd.DataFrame | None, limits: LimitSettings, reporter: Reporter
) -> SkimTable:
    """Read the costs that the settings name: those of the zones, if there are any yet."""
    if settings.file is None:
        raise InputError('[costs] names no file. Add file = "...", or remove the table.')
    origins, destinations = (
        [] if zones is None else list(zones["zone"].iloc[find_rows_with(zones, kind)])
        for kind in ("workers", "jobs")
    )
    name = settings.file.name if isinstance(settings.file, Path) else "The table of costs"

    def check_size(rows: int, columns: int) -> None:
        limits.check_pairs(rows, columns, name, "streets with the sweep")

    check_size(len(origins), len(destinations))
    keys = SkimOptions(
        settings.matrix or settings.cost,
        settings.lookup,
        settings.origin,
        settings.destination,
        [marker for marker in settings.unreachable if isinstance(marker, str)],
        limit_rows(settings.options, len(origins) * len(destinations) or limits.max_pairs / 2),
    )
    with reporter.stage("Reading costs"):
        return read_skim(settings.file, keys, (origins, destinations), check_size, reporter)


def _halve_nearest(values: Floats) -> Floats:
    """Return half of each origin's least cost. One that reaches no zone takes the median's."""
    nearest = values.min(axis=1, initial=np.inf)
    known = np.isfinite(nearest)
    return np.where(known, nearest, np.median(nearest[known]) if known.any() else np.inf) / 2


def _name_unit(settings: CostSettings, table: SkimTable) -> str:
    unit = settings.unit
    if unit is None and settings.scale in (None, 1):
        unit = table.unit or ("minutes" if fold_name(table.name) in _IN_MINUTES else None)
    return "cost units" if unit is None else _UNITS.get(unit.strip().lower(), unit.strip())
