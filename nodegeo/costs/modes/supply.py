"""Read each mode's streets, timetable or matrix, and the shares that they are to give."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter, ScenarioReporter, no_progress
from nodegeo._utils.text import listing, suggestion
from nodegeo.config import Config
from nodegeo.config.modes import CARS_PER_CAR_COMMUTER, DRIVE, TRANSIT_CONSTANT, ModeSettings
from nodegeo.config.network import NetworkSettings, SnappingSettings
from nodegeo.config.transit import TRANSIT, TransitSettings
from nodegeo.costs.matrix import MatrixSupply
from nodegeo.costs.modes.options import GivenShares, Held, ModeCosts, ModeSkims
from nodegeo.costs.source import CostSource, Supply, ZoneSystem
from nodegeo.costs.street_supply import Network, StreetSupply
from nodegeo.costs.transit.costs import TransitCosts
from nodegeo.costs.transit.supply import TransitSupply
from nodegeo.errors import InputError
from nodegeo.inputs.groups import get_group_counts
from nodegeo.inputs.mode_shares import read_zone_shares
from nodegeo.inputs.zones.land_use import find_rows_with
from nodegeo.inputs.zones.outside import OUTSIDE, mark_outside
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import describe_zones, find_connectors

_IN_MINUTES = ("minutes", "generalised minutes")
# Even where many share a ride, a commuter who goes by car has more of one than this.
_FEWEST_CARS = 0.8


@dataclass(frozen=True)
class ModeSupply(Supply):
    """What ``[modes]`` needs. The zones are connected to the first, which is the main mode's."""

    #: Transit is last if only a scenario has any.
    supplies: Mapping[str, Supply]
    given: GivenShares
    held: Held | None = None

    @staticmethod
    def serves(config: Config) -> bool:
        return config.modes is not None

    @classmethod
    def read(
        cls, config: Config, zones: gpd.GeoDataFrame, network: object, reporter: Reporter
    ) -> Self:
        assert config.modes is not None
        size = (len(find_rows_with(zones, kind)) for kind in ("workers", "jobs"))
        config.limits.check_pairs(next(size), next(size), "[modes]", "run one mode at a time")
        _check_no_car(config.modes, zones)
        given = _read_shares(config, zones, reporter)
        modes = list(given.overall.index)
        _check_modes(modes, config)
        if config.modes.no_car and TRANSIT in modes and "walk" not in modes:
            reporter.warn(
                f"{config.modes.source} gives walk no share, so workers with no car take no job "
                "on foot, even in their own zone. Add today's share of walking."
            )
        if TRANSIT not in modes and any(scenario.transit_edits for scenario in config.scenario):
            modes.append(TRANSIT)
        if isinstance(network, Network) and modes != [network.mode]:
            raise InputError(
                f'The network was read for mode = "{network.mode}" alone, and [modes] needs '
                f"{listing(modes)}. Give the file or the layer itself."
            )
        supplies = {}
        for mode in modes:
            own = configure_mode(config, mode)
            kinds: list[type[Supply]] = [MatrixSupply, TransitSupply, StreetSupply]
            kind = next(kind for kind in kinds if kind.serves(own))
            told = reporter if mode == modes[0] else _ModeReporter(reporter, mode)
            supplies[mode] = kind.read(own, zones, network, told)
        return cls(supplies, given)

    @property
    def main(self) -> str:
        """The mode that a run's streets and connectors are of."""
        return next(iter(self.supplies))

    @property
    def streets(self) -> Streets | None:
        """The main mode's, if it has any."""
        return getattr(self.supplies[self.main], "streets", None)

    def connect(
        self, zones: gpd.GeoDataFrame, config: Config, reporter: Reporter
    ) -> gpd.GeoDataFrame:
        return self.supplies[self.main].connect(zones, configure_mode(config, self.main), reporter)

    def build_costs(self, zones: ZoneSystem, config: Config, reporter: Reporter) -> ModeCosts:
        assert config.modes is not None
        by_mode = {}
        for mode, supply in self.supplies.items():
            if isinstance(supply, TransitSupply) and mode not in self.given.overall:
                if supply.timetable.trips.empty:
                    continue
                _warn_of_assumed_constant(config.modes, reporter)
            own, system, told = configure_mode(config, mode), zones, reporter
            if mode != self.main:
                told = _ModeReporter(reporter, mode)
                system = _connect_again(zones, supply, own.snapping, told)
            source: CostSource
            base = self.held.transit if self.held else None
            if isinstance(supply, TransitSupply) and isinstance(base, TransitCosts):
                source = supply.build_costs(system, own, told, base)
            else:
                source = supply.build_costs(system, own, told)
            with told.stage("Finding the costs"):
                by_mode[mode] = _skim_mode(mode, source, config.modes)
        return ModeCosts(zones, by_mode, config.modes, self.given, self.held)

    def list_inputs(self) -> dict[str, Path | None]:
        inputs: dict[str, Path | None] = {}
        for mode, supply in self.supplies.items():
            for setting, file in supply.list_inputs().items():
                is_new = inputs.get(setting, file) != file  # each mode has its own download
                inputs[f"{setting}.{mode}" if is_new else setting] = file
        return inputs


class _ModeReporter(ScenarioReporter):
    """Passes on, under a mode's name, the warnings that no other mode has given."""

    def __init__(self, base: Reporter, mode: str) -> None:
        super().__init__(base, f"By {mode}", base.warnings)

    def show(self, message: str) -> None:
        self._base.warn(f"{self._name}: {message}")


def count_cars_once(config: Config, reporter: Reporter) -> Config:
    """Give `cars_per_commuter` its default for [modes], where it is of those who go by car."""
    if config.modes is None or (traffic := config.traffic) is None:
        return config
    if "cars_per_commuter" not in traffic.model_fields_set:
        traffic = traffic.model_copy(update={"cars_per_commuter": CARS_PER_CAR_COMMUTER})
    elif traffic.cars_per_commuter < _FEWEST_CARS:
        reporter.warn(
            f"With [modes], cars_per_commuter = {traffic.cars_per_commuter:g} is for each commuter "
            "who goes by car, so it may leave the other modes out twice. Unless it was fitted to "
            f"counts, remove it: the default is then {CARS_PER_CAR_COMMUTER}."
        )
    return config.model_copy(update={"traffic": traffic})


def configure_mode(config: Config, mode: str) -> Config:
    """Return the configuration of a run by one mode alone. Speeds and prices are the car's."""
    assert config.modes is not None
    if mode == DRIVE:
        return config.model_copy(update={"modes": None, "transit": None})
    plain = NetworkSettings(mode=mode)
    changes: dict[str, object] = {"modes": None, "traffic": None, "costs": None, "transit": None}
    if matrix := getattr(config.modes.costs, mode):
        changes |= {"costs": matrix, "network": NetworkSettings(), "snapping": SnappingSettings()}
        return config.model_copy(update=changes)
    keys = ("mode", "speeds", "cost", "toll_per_km", "value_of_time")
    changes["network"] = config.network.model_copy(update={k: getattr(plain, k) for k in keys})
    changes["snapping"] = config.snapping.model_copy(
        update={"access_speed": None, "within_zone_cost": None}
    )
    if mode == TRANSIT:
        changes["transit"] = config.transit or TransitSettings()
    return config.model_copy(update=changes)


def _read_shares(config: Config, zones: gpd.GeoDataFrame, reporter: Reporter) -> GivenShares:
    assert config.modes is not None
    shares, homes = config.modes.shares, zones.iloc[find_rows_with(zones, "workers")]
    if isinstance(shares, Mapping):
        return GivenShares(pd.Series(shares))
    id_columns = [each.id for each in (config.zones, config.origins) if each and each.id]
    table = read_zone_shares(
        shares, list(homes["zone"]), id_columns, config.modes.options, reporter
    )
    table = table.set_axis(find_rows_with(zones, "workers"))
    totals = table.mul(homes["workers"].to_numpy() + 1e-9, axis=0).sum()
    return GivenShares(totals[totals > 0] / totals.sum(), table)


def _check_no_car(settings: ModeSettings, zones: pd.DataFrame) -> None:
    counts = get_group_counts(zones, "workers")
    groups = [] if counts is None else list(counts.columns)
    for name in settings.no_car:
        if name not in groups:
            known = f"The groups are {listing(groups)}" if groups else "The workers have no groups"
            raise InputError(
                f"`no_car` in [modes] names '{name}', which is not a group."
                f"{suggestion(name, groups)} {known}. Give [zones] a column for each, as in "
                'workers = { car = "with_car", no_car = "without_car" }.'
            )


def _check_modes(modes: list[str], config: Config) -> None:
    """Refuse a share that nothing supplies, and a supply that has no share."""
    assert config.modes is not None
    source, matrices = config.modes.source, config.modes.costs
    supplied = {mode: f"`{mode}` in [modes.costs]" for mode, matrix in matrices if matrix}
    if config.transit and config.transit.feeds:
        supplied[TRANSIT] = "`feeds` in [transit]"
    if config.costs or config.traffic:
        supplied[DRIVE] = "[costs]" if config.costs else "[traffic]"
    for mode, setting in supplied.items():
        if mode not in modes:
            raise InputError(
                f"{source} gives {mode} no share, but there is {setting}. Give today's share of "
                "that mode, or remove it."
            )
    for mode in modes:
        if mode not in supplied and (mode == TRANSIT or config.costs):
            lack = "[costs] has no streets" if config.costs else "there is no timetable"
            cure = "Give" if config.costs else 'Add [transit] with feeds = ["gtfs.zip"], or give'
            raise InputError(
                f"{source} gives {mode} a share, but {lack} to find its times on. {cure} its "
                f'minutes as {mode} = "{mode}.csv" in [modes.costs]; or leave the mode out.'
            )
    if config.modes.no_car and modes == [DRIVE] and not config.scenario:
        raise InputError(f"{source} has only {DRIVE}, so `no_car` has no way to work. Add another.")


def _warn_of_assumed_constant(settings: ModeSettings, reporter: Reporter) -> None:
    if settings.transit_constant is None:
        reporter.warn(
            "The base has no transit share to fit to, so the riders rest on an assumption: that "
            f"transit draws as many as the main mode where it is {TRANSIT_CONSTANT:g} minutes "
            "quicker. Try other values of `transit_constant` in [modes], and quote a range."
        )


def _connect_again(
    zones: ZoneSystem, supply: Supply, rules: SnappingSettings, reporter: Reporter
) -> ZoneSystem:
    """Join the zones' centres to another mode's streets. Nobody walks or cycles in from outside."""
    if (streets := getattr(supply, "streets", None)) is None:
        return zones
    table, is_inside = zones.table.copy(), ~mark_outside(zones.table)
    columns = find_connectors(table[is_inside], streets, rules.max_distance, None).columns
    table["snap_segment"] = -1
    for name, values in columns.items():
        if name.startswith("snap_") or table[name][is_inside].isna().all():
            table.loc[is_inside, name] = values
    if len(
        far := table[is_inside & (table["snap_segment"] < 0) & (zones.table["snap_segment"] >= 0)]
    ):
        reporter.warn(
            f"No option, as more than {rules.max_distance:,.0f} m from a street that it may use: "
            f"{describe_zones(far)}: {listing(far['zone'])}."
        )
    return zones._replace(table=table if is_inside.all() else table.drop(columns=OUTSIDE))


def skim_minutes(source: CostSource, costs: Floats) -> Floats:
    """Return the real minutes behind a source's matrix of costs, as far as it knows them."""
    if source.unit == "minutes":
        return costs
    pairs, minutes = np.argwhere(np.isfinite(costs)), costs.copy()
    measured = source.measure_journeys(pairs, np.zeros((len(pairs), 1)), no_progress).minutes
    minutes[*pairs.T] = np.where(np.isnan(measured), costs[*pairs.T], measured)
    return minutes


def _skim_mode(mode: str, source: CostSource, settings: ModeSettings) -> ModeSkims:
    if source.unit not in _IN_MINUTES:
        raise InputError(
            f"[modes] weighs the modes in minutes, but the costs by {mode} are in {source.unit}. "
            'Give a matrix unit = "minutes", with any `scale`; and for streets, leave out `cost`.'
        )
    costs = source.matrix().to_numpy()
    minutes = skim_minutes(source, costs)
    if mode == DRIVE:
        return ModeSkims(source, costs, minutes)
    is_option = minutes <= (np.inf if mode == TRANSIT else settings.max_minutes)
    if isinstance(source, TransitCosts):  # or those who walk all the way would count as riders
        is_option = source.rides
    felt = np.where(is_option, costs * getattr(settings.weights, mode), np.inf)
    return ModeSkims(source, felt, minutes)
