"""All that a run reads: its zones, and the streets or the costs between them."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.config import Config, NetworkSettings, ZoneSettings
from nodegeo.config_lines import LineSettings
from nodegeo.config_reader import checked, name_of_setting
from nodegeo.config_sources import CostSettings, DownloadSettings
from nodegeo.costs import NetworkCosts, ZoneCosts
from nodegeo.errors import InputError
from nodegeo.finishing.provenance import input_files
from nodegeo.inputs.cost_cells import CostTable
from nodegeo.inputs.files import require_file
from nodegeo.inputs.land_use import KINDS, rows_with
from nodegeo.inputs.observed import Observed
from nodegeo.inputs.zone_sets import is_tidy
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import locate_zones_without_streets, snap_zones
from nodegeo.outputs.exports import FORMATS_WITH_SKIM
from nodegeo.own_costs import OwnCosts, read_table
from nodegeo.running import loading
from nodegeo.running.limits import check_files, check_method, check_pairs
from nodegeo.running.zoning import read_zoning
from nodegeo.stages import Network

_NO_STREETS = {"file": None, "place": None, "boundary": None}


class Given(NamedTuple):
    """What a call gave in place of the configuration's files."""

    network: Any = None
    zones: Any = None
    costs: Any = None


class City(NamedTuple):
    """The placed zones, either streets or a table of costs, and the settings really used."""

    config: Config
    zones: gpd.GeoDataFrame
    streets: Streets | None
    table: CostTable | None
    observed: Observed | None
    #: What the summary says of where the counts came from.
    facts: dict[str, Any]
    #: The inputs that the settings may not name; None for one that was given from memory.
    inputs: dict[str, Path | None]

    def costs(self, reporter: Reporter, earlier_zones: int = 0) -> ZoneCosts:
        """Prepare the costs between the zones."""
        config = self.config
        if self.streets is None:
            assert self.table is not None and config.costs is not None
            return OwnCosts(self.zones, self.table, config.costs, reporter, earlier_zones)
        with reporter.stage("Building the graph"):
            return NetworkCosts(
                self.zones, self.streets, config.network, config.snapping, reporter, earlier_zones
            )


def read_city(config: Config, name: str, given: Given, reporter: Reporter) -> City:
    """Read the zones, and either their costs or the streets to snap them to."""
    config = _with_given(config, name, given)
    for setting, path in input_files(config).items():
        try:
            require_file(path)
            check_files([path], config.limits)
        except InputError as error:
            raise InputError(f"{name}, {name_of_setting(config, setting)}: {error}") from None
    settings, network = config.allocation, config.network
    if settings.hazard is not None and "method" not in settings.model_fields_set:
        reporter.warn('`hazard` has no effect on the sweep. To use it, set method = "expected".')

    sources = config.costs, given.network, network.file, network.place, network.boundary
    around_zones = all(source is None for source in sources)
    config, zones, observed, facts, downloaded = read_zoning(
        config, name, given.zones, reporter, fetches_streets=around_zones
    )
    _check_size(config, zones)
    inputs = ({} if config.costs else {"network.file": network.file}) | dict(downloaded)
    if given.zones is not None and config.zones:
        inputs["zones.file"] = config.zones.file

    if config.costs is not None:
        _warn_of_street_settings(config, reporter)
        if not isinstance(config.costs.file, Path):
            inputs["costs.file"] = None
        table = read_table(config.costs, zones, config.limits, reporter)
        return City(
            config, locate_zones_without_streets(zones), None, table, observed, facts, inputs
        )
    if given.network is None and network.file is None:
        streets, inputs["network.file"] = loading.fetch_streets(
            network.boundary, zones, network, config.download, reporter
        )
    else:
        source = network.file if given.network is None else given.network
        streets = given_streets(source, network, config.download, reporter)
    with reporter.stage("Snapping zones"):
        rules = config.snapping
        zones = snap_zones(zones, streets, rules.max_distance, rules.centre, reporter)
    return City(config, zones, streets, None, observed, facts, inputs)


def given_streets(
    source: Any, settings: NetworkSettings, download: DownloadSettings, reporter: Reporter
) -> Streets:
    """Return the streets of a file, a graph, a layer or a `Network`."""
    if not isinstance(source, Network):
        return loading.read_streets(source, settings, download, reporter)
    if source.mode != settings.mode:
        raise InputError(f'The network was read for another mode. Use mode = "{settings.mode}".')
    for warning in source._warnings:
        reporter.warn(warning)
    return source._streets


def _check_size(config: Config, zones: gpd.GeoDataFrame) -> None:
    """Refuse a matrix that is past the limit before the streets are even read."""
    output, limits = config.output, config.limits
    rows, columns = (int((zones[kind] > 0).sum()) for kind in KINDS)
    check_method(config.allocation.method, rows, columns, limits)
    for key in ("optimum", "baselines", "trace"):
        if getattr(output, key) is True:
            check_pairs(rows, columns, f"{key} = true", f"{key} = false", limits)
    for kind in sorted({*output.export} & {*FORMATS_WITH_SKIM}):
        rows, columns = (len(rows_with(zones, each)) for each in KINDS)
        if kind == "omx":
            rows = columns = zones["zone"].nunique()
        check_pairs(rows, columns, f'export = "{kind}"', "take the flows from flows.csv", limits)


def _warn_of_street_settings(config: Config, reporter: Reporter) -> None:
    for table in ("network", "snapping"):
        if keys := getattr(config, table).model_dump(exclude_defaults=True):
            own = " It has a `within_zone_cost` of its own." * ("within_zone_cost" in keys)
            named = listing(f"`{key}`" for key in keys)
            reporter.warn(f"{named} in [{table}] has no effect with [costs].{own}")


def _with_given(config: Config, name: str, given: Given) -> Config:
    """Rewrite the configuration to say what is really used."""

    def file(source: Any) -> Path | None:
        return source.resolve() if isinstance(source, Path) else None

    network, zones, costs = given
    changes: dict[str, Any] = {}
    if network is not None and costs is not None:
        raise InputError("Both `network` and `costs` are given. Keep one.")
    if costs is not None:
        section = config.costs or CostSettings()
        changes["costs"] = section.model_copy(update={"file": file(costs) or costs})
        changes["network"] = config.network.model_copy(update=_NO_STREETS)
    if network is not None:
        streets: dict[str, Any] = _NO_STREETS | {"file": file(network)}
        if isinstance(network, Network):
            read_with = network._settings.model_dump(
                include={"mode", "speeds", *LineSettings.model_fields}
            )
            for key in sorted(config.network.model_fields_set & set(read_with)):
                if (asked := getattr(config.network, key)) != read_with[key]:
                    raise InputError(
                        f"The network was read with {key} = {json.dumps(read_with[key])}, but the "
                        f"configuration has {json.dumps(asked)}. Read it again with that."
                    )
            streets |= read_with
        changes |= {"network": config.network.model_copy(update=streets), "costs": None}
    if zones is not None:
        own = (config.zones or ZoneSettings()).model_copy(update={"file": file(zones)})
        if is_tidy(zones) and own.table is None:
            # Reading them has renamed the columns that were read, and projected the shapes.
            read_as = {"id": None, "workers": "workers", "jobs": "jobs"}
            gone = {
                key: each for key, each in read_as.items() if not _has(zones, getattr(own, key))
            }
            own = own.model_copy(update={**gone, "crs": None})
        changes |= {"zones": own, "origins": None, "destinations": None, "census": None}
    if not changes:
        return config
    return checked(
        Config, {key: getattr(config, key) for key in config.model_fields_set} | changes, name
    )


def _has(zones: gpd.GeoDataFrame, columns: Any) -> bool:
    return set(columns.values() if isinstance(columns, dict) else [columns]) <= set(zones.columns)
