"""Make the model of each scenario from its parent's, before anything is run."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np

from nodegeo._utils.arrays import Ints, Mask
from nodegeo._utils.progress import Quiet, Reporter, ScenarioReporter
from nodegeo.config import Config
from nodegeo.config.network import NetworkSettings
from nodegeo.config.reader import validate_settings
from nodegeo.config.scenario import BASE, Scenario
from nodegeo.costs.modes.supply import ModeSupply, configure_mode
from nodegeo.costs.source import number_zones
from nodegeo.costs.street_supply import read_streets
from nodegeo.costs.streets import NetworkCosts
from nodegeo.errors import blame_on
from nodegeo.inputs.zones.land_use import find_named_rows
from nodegeo.model.loading import Model
from nodegeo.model.places import name_new_zones
from nodegeo.network.cuts import relocate_points
from nodegeo.network.model import Streets
from nodegeo.network.snapping.resnapping import resnap_zones
from nodegeo.results.comparison_files import name_folders
from nodegeo.results.summary import ScenarioEdits
from nodegeo.scenarios import EditReport
from nodegeo.scenarios.street_edits import edit_streets
from nodegeo.scenarios.supplies import edit_supplies, replace_streets
from nodegeo.scenarios.zone_edits import edit_zones

_PRICES = ("cost", "toll_per_km", "value_of_time")


class Case(NamedTuple):
    """The base or a scenario: its model, and how that came about."""

    model: Model
    reporter: Reporter
    #: The scenarios whose edits it has, in order; none for the base.
    chain: tuple[Scenario, ...] = ()
    edits: Sequence[EditReport] = ()
    #: If it starts from its parent's flows, the share of them that it releases.
    damping: float | None = None

    @property
    def name(self) -> str:
        return self.chain[-1].name if self.chain else BASE

    @property
    def parent(self) -> str:
        """The name of the case that it was edited from, and is compared with."""
        return self.chain[-1].after


def build_cases(base: Model, owner: str, reporter: Reporter) -> Iterator[Case]:
    """Make each edit in turn. A case is held only while a later scenario is to be made from it."""
    cases = {BASE: Case(base, reporter)}
    yield cases[BASE]._replace(model=_describe_case(cases[BASE], base))
    files = {} if base.streets is None else {base.settings.network.file: base.streets}
    for number, scenario in enumerate(base.settings.scenario, 1):
        parent = cases[scenario.after]
        branch = ScenarioReporter(reporter, scenario.name, parent.reporter.warnings)
        with blame_on(f"{owner}, [[scenario]] '{scenario.name}'"):
            model, edits = _edit_model(parent.model, scenario, files, branch)
        damping = parent.damping if scenario.damping is None else scenario.damping
        case = cases[scenario.name] = Case(model, branch, (*parent.chain, scenario), edits, damping)
        _warn_of_settings(parent, case)
        yield case._replace(model=_describe_case(case, base))
        later = base.settings.scenario[number:]
        cases = {each.after: cases[each.after] for each in later if each.after in cases}
        needed = {each.network for each in later if isinstance(each.network, Path)}
        files = {file: streets for file, streets in files.items() if file in needed}


def _edit_model(
    model: Model, scenario: Scenario, files: dict[Any, Streets], reporter: Reporter
) -> tuple[Model, list[EditReport]]:
    """Return a model with a scenario's edits. `files` keeps the streets that have been read."""
    before = model.settings
    edits: list[EditReport] = []
    allocation = before.allocation.model_copy(update=_get_given(scenario, "hazard"))
    changes = {"network": _reprice(before.network, scenario), "allocation": allocation}
    model = replace(model, settings=before.model_copy(update=changes), observed=None)
    if model.streets is not None and (not scenario.modes or _find_main(model) in scenario.modes):
        model, edits = _edit_street_supply(model, model.streets, scenario, files, reporter)
    zones, zone_edits = edit_zones(scenario, model.zones, model.streets, before.snapping, reporter)
    zones = name_new_zones(zones, model.streets, model.districts, reporter)
    model, supply_edits = edit_supplies(replace(model, zones=zones), scenario, edits, reporter)
    return model, [*supply_edits, *zone_edits, *_report_settings(scenario)]


def _find_main(model: Model) -> str | None:
    return model.supply.main if isinstance(model.supply, ModeSupply) else None


def _describe_case(case: Case, base: Model) -> Model:
    """Give a case's model its title and folder, and the record from which it can be repeated."""
    output, facts = base.settings.output, base.provenance.facts
    folders = name_folders([scenario.name for scenario in base.settings.scenario])
    changes: dict[str, object] = {"folder": output.folder / folders[case.name]}
    if case.chain:
        changes["title"] = f"{output.title}: {case.name}"
        edits = [{"kind": e.kind, "edit": e.edit, "touched": e.touched} for e in case.edits]
        about: ScenarioEdits = {
            "name": case.name,
            "compared_with": case.parent,
            "damping": case.damping,
            "edits": edits,
        }
        facts = {"scenario": about, **facts}
    settings = case.model.settings.model_copy(update={"output": output.model_copy(update=changes)})
    recorded = base.settings.model_copy(update={"scenario": case.chain})
    provenance = replace(base.provenance, settings=recorded, facts=facts)
    return replace(case.model, settings=settings, provenance=provenance)


def _edit_street_supply(
    model: Model, before: Streets, scenario: Scenario, files: dict[Any, Streets], reporter: Reporter
) -> tuple[Model, list[EditReport]]:
    main, zones = _find_main(model), model.zones
    settings = configure_mode(model.settings, main) if main else model.settings

    def read(source: object) -> Streets:
        if not isinstance(source, Path):
            return read_streets(source, settings.network, settings.download, reporter)
        if source not in files:
            files[source] = read_streets(source, settings.network, settings.download, reporter)
        return files[source]

    with blame_on(f"for {main} (the scenario's `modes` may name others)" if main else ""):
        streets, edits = edit_streets(scenario, before, settings, read, reporter)
    if streets is not before or scenario.snap_again:
        with blame_on("`snap_again`"):
            rows = find_named_rows(zones, "workers", scenario.snap_again or [], reporter)
        asked = zones["zone"].isin(zones["zone"].iloc[rows]).to_numpy()
        zones = carry_zones_over(zones, settings, before, streets, asked, reporter)
    return replace(model, zones=zones, supply=replace_streets(model.supply, streets)), edits


def carry_zones_over(
    zones: gpd.GeoDataFrame,
    settings: Config,
    before: Streets,
    after: Streets,
    asked: Mask,
    reporter: Reporter,
) -> gpd.GeoDataFrame:
    """Return zones as they are joined to edited streets. Those `asked` snap afresh."""
    reach = settings.snapping.max_distance
    moved, stranded = resnap_zones(zones, before, after, asked, reach, reporter)
    if len(stranded):
        return _lengthen_connectors(zones, settings, before, moved, after, stranded)
    return moved


def _lengthen_connectors(
    before: gpd.GeoDataFrame,
    settings: Config,
    streets: Streets,
    after: gpd.GeoDataFrame,
    edited: Streets,
    rows: Ints,
) -> gpd.GeoDataFrame:
    """See that zones gain nothing by being moved off a street that was cut off.

    Their `snap_distance` grows until no trip would cost less on the unedited streets.
    """
    network, snapping = settings.network, settings.snapping
    segment, position = (after[key].to_numpy()[rows] for key in ("snap_segment", "snap_position"))
    segment, position = relocate_points(edited, segment, position, streets)
    rows, moved = rows[segment >= 0], before.copy()  # a new street may well be a gain
    moved.loc[rows, "snap_segment"] = segment[segment >= 0]
    moved.loc[rows, "snap_position"] = position[segment >= 0]
    moved.loc[rows, "snap_distance"] = np.maximum(before["snap_distance"], after["snap_distance"])
    old, new = (
        NetworkCosts(number_zones(zones), streets, network, snapping, Quiet())
        for zones in (before, moved)
    )

    gain, origins, destinations = np.zeros(len(before)), old.zones.origins, old.zones.destinations
    for starts, ends, both_skims in (
        (origins, destinations, (old.skims, new.skims)),
        (destinations, origins, (old.skims.transposed(), new.skims.transposed())),
    ):
        stranded = np.flatnonzero(np.isin(starts, rows))
        was, now = (skims.block(stranded, np.arange(len(ends))) for skims in both_skims)
        saved = np.subtract(was, now, out=np.zeros_like(was), where=np.isfinite(was))
        np.maximum.at(gain, starts[stranded], saved.max(axis=1, initial=0))
    kmh = snapping.connector_speed(streets.mode)
    per_metre = (network.cost.time * 60 / kmh + network.cost.distance) / 1000
    lengthened = moved["snap_distance"] + np.ceil(gain / per_metre) + (gain > 0)
    is_moved = after.index.isin(rows)
    return after.assign(snap_distance=after["snap_distance"].mask(is_moved, lengthened))


def _get_given(scenario: Scenario, *keys: str) -> dict[str, Any]:
    return {key: value for key in keys if (value := getattr(scenario, key)) is not None}


def _reprice(before: NetworkSettings, scenario: Scenario) -> NetworkSettings:
    """A scenario's price of money, in either form, takes the place of the one before."""
    prices = {key: getattr(before, key) for key in _PRICES} | _get_given(scenario, *_PRICES)
    if scenario.value_of_time:
        prices["cost"] = prices["cost"].model_copy(update={"toll": 0.0})
    elif scenario.cost and scenario.cost.toll:
        prices["value_of_time"] = None
    validate_settings(NetworkSettings, prices, "with the settings of [network]")
    return before.model_copy(update=prices)


def _report_settings(scenario: Scenario) -> list[EditReport]:
    values = scenario.model_dump(mode="json", include={"hazard", *_PRICES}, exclude_none=True)
    return [
        EditReport(key, json.dumps(value).removesuffix(".0"), "It holds for every trip.")
        for key, value in values.items()
    ]


def _warn_of_settings(parent: Case, case: Case) -> None:
    warn, scenario, streets = case.reporter.warn, case.chain[-1], case.model.streets
    before, after = parent.model.settings.network, case.model.settings.network
    method = case.model.settings.allocation.chosen
    if not (case.edits or case.damping is not None or scenario.snap_again):
        warn(f"It has no edit, so it is the same as '{parent.name}'.")
    if scenario.hazard is not None and "hazard" not in method.settings:
        warn(
            f'`hazard` has no effect on the {method.name}. Set method = "expected" under '
            "[allocation]."
        )
    if scenario.value_of_time and streets and not streets.tolls(after.toll_per_km).any():
        warn("`value_of_time` turns tolls into minutes, and there are none, so it has no effect.")
    if (before.cost.time, before.cost.distance) != (after.cost.time, after.cost.distance):
        warn(
            f"Its costs have other weights than those of '{parent.name}', so costs saved and "
            "workers better off compare unlike things. Go by the minutes and kilometres."
        )
