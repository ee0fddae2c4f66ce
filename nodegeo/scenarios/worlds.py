"""The zones, streets and settings of the base and of each scenario, before anything is run."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd

from nodegeo._utils.progress import Branch, Reporter
from nodegeo._utils.text import listing
from nodegeo.config import AllocationSettings, Config, NetworkSettings
from nodegeo.config_edits import BASE, Scenario
from nodegeo.config_reader import checked
from nodegeo.config_sources import CostSettings, LimitSettings
from nodegeo.config_types import is_given
from nodegeo.inputs.cost_cells import CostTable
from nodegeo.inputs.land_use import rows_named
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import resnap_zones
from nodegeo.own_costs import read_table
from nodegeo.running import loading
from nodegeo.running.city import City, given_streets
from nodegeo.running.picking import shown
from nodegeo.scenarios.stranding import without_gain
from nodegeo.scenarios.street_edits import edit_streets
from nodegeo.scenarios.touches import Touch, blamed_on
from nodegeo.scenarios.zone_edits import edit_zones

_PRICES = ("cost", "toll_per_km", "value_of_time")


class World(NamedTuple):
    """All that a run needs."""

    #: The scenarios whose edits it has, in order; none for the base.
    chain: tuple[Scenario, ...]
    #: Its parent's, in the same rows, and then any new ones.
    zones: gpd.GeoDataFrame
    streets: Streets | None
    network: NetworkSettings
    #: In place of the streets.
    table: CostTable | None
    costs: CostSettings | None
    allocation: AllocationSettings
    #: If it starts from its parent's flows, the share of them that it releases.
    damping: float | None
    touches: list[Touch]
    reporter: Reporter

    @property
    def name(self) -> str:
        return self.chain[-1].name if self.chain else BASE

    @property
    def parent(self) -> str:
        """The name of the world that it was edited from, and is compared with."""
        return self.chain[-1].after


def build_worlds(city: City, owner: str, reporter: Reporter) -> dict[str, World]:
    """Make every edit, so that a fault in the last is found before the first is run."""
    config = city.config
    base = World(
        (),
        city.zones,
        city.streets,
        config.network,
        city.table,
        config.costs,
        config.allocation,
        None,
        [],
        reporter,
    )
    worlds = {BASE: base}
    files = {} if city.streets is None else {config.network.file: city.streets}
    for scenario in config.scenario:
        parent = worlds[scenario.after]
        own = Branch(reporter, scenario.name, parent.reporter.warnings)
        with blamed_on(f"{owner}, [[scenario]] '{scenario.name}'"):
            worlds[scenario.name] = _edited(parent, scenario, city, files, own)
    return worlds


def _edited(
    parent: World, scenario: Scenario, city: City, files: dict[Any, Streets], reporter: Reporter
) -> World:
    world = parent._replace(
        chain=(*parent.chain, scenario),
        network=_network_settings(parent.network, scenario),
        allocation=parent.allocation.model_copy(update=_given(scenario, "hazard")),
        damping=parent.damping if scenario.damping is None else scenario.damping,
        touches=[],
        reporter=reporter,
    )
    rules = city.config.snapping
    if world.streets is not None:
        world = _with_street_edits(world, world.streets, city.config, files)
    zones, more = edit_zones(scenario, world.zones, world.streets, rules, reporter)
    world = world._replace(zones=zones, touches=world.touches + more + _setting_touches(scenario))
    if world.costs is not None and (scenario.costs or scenario.new_zones):
        world = _with_own_costs(world, world.costs, city.config.limits)
    _warn_of_settings(parent, world, scenario)
    return world


def _with_street_edits(
    world: World, before: Streets, config: Config, files: dict[Any, Streets]
) -> World:
    scenario, network, reporter, zones = world.chain[-1], world.network, world.reporter, world.zones
    rules = config.snapping

    def read(source: Any) -> Streets:
        if not isinstance(source, Path):
            return given_streets(source, network, config.download, reporter)
        if source not in files:
            files[source] = loading.read_streets(source, network, config.download, reporter)
        return files[source]

    streets, touches = edit_streets(scenario, before, network, read, reporter)
    if streets is not before or scenario.snap_again:
        with blamed_on("`snap_again`"):
            rows = rows_named(zones, "workers", scenario.snap_again or [], reporter)
        asked = zones["zone"].isin(zones["zone"].iloc[rows]).to_numpy()
        zones, stranded = resnap_zones(zones, before, streets, asked, rules.max_distance, reporter)
        zones = without_gain(world.zones, zones, stranded, (before, streets), network, rules)
    return world._replace(zones=zones, streets=streets, touches=touches)


def _with_own_costs(world: World, before: CostSettings, limits: LimitSettings) -> World:
    """A scenario's keys overrule those of the costs before it, and the rest hold."""
    own = world.chain[-1].costs or CostSettings()
    keys = {key: value for key, value in own if is_given(value)}
    renamed = {"matrix": None, "cost": None} if own.matrix or own.cost else {}
    settings = before.model_copy(update=renamed | keys)
    table = read_table(settings, world.zones, limits, world.reporter)
    typed = listing(f"{key} = {shown(value)}" for key, value in keys.items())
    touches = [Touch("costs", typed, f"Costs are those of {table.source}.")] * bool(keys)
    return world._replace(table=table, costs=settings, touches=world.touches + touches)


def _given(scenario: Scenario, *keys: str) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(scenario, key)) is not None}


def _network_settings(before: NetworkSettings, scenario: Scenario) -> NetworkSettings:
    """A scenario's price of money, in either form, takes the place of the one before."""
    prices = {key: getattr(before, key) for key in _PRICES} | _given(scenario, *_PRICES)
    if scenario.value_of_time:
        prices["cost"] = prices["cost"].model_copy(update={"toll": 0.0})
    elif scenario.cost and scenario.cost.toll:
        prices["value_of_time"] = None
    checked(NetworkSettings, prices, "with the settings of [network]")
    return before.model_copy(update=prices)


def _setting_touches(scenario: Scenario) -> list[Touch]:
    values = scenario.model_dump(mode="json", include={"hazard", *_PRICES}, exclude_none=True)
    return [
        Touch(key, json.dumps(value).removesuffix(".0"), "It holds for every trip.")
        for key, value in values.items()
    ]


def _warn_of_settings(parent: World, world: World, scenario: Scenario) -> None:
    warn, before, after = world.reporter.warn, parent.network, world.network
    if not (world.touches or world.damping is not None or scenario.snap_again):
        warn(f"It has no edit, so it is the same as '{parent.name}'.")
    if scenario.hazard is not None and world.allocation.method == "sweep":
        warn('`hazard` has no effect on the sweep. Set method = "expected" under [allocation].')
    if (
        scenario.value_of_time
        and world.streets
        and not world.streets.tolls(after.toll_per_km).any()
    ):
        warn("`value_of_time` turns tolls into minutes, and there are none, so it has no effect.")
    if (before.cost.time, before.cost.distance) != (after.cost.time, after.cost.distance):
        warn(
            f"Its costs have other weights than those of '{parent.name}', so costs saved and "
            "workers better off compare unlike things. Go by the minutes and kilometres."
        )
