"""The main job: every stage, in order, from one configuration."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd

from nodegeo import loading
from nodegeo.config import AllocationSettings, Config, NetworkSettings, ZoneFile, ZoneSettings
from nodegeo.config_reader import checked, name_of_setting, read_config
from nodegeo.config_types import OBSERVED
from nodegeo.costs import NetworkCosts
from nodegeo.errors import InputError
from nodegeo.inputs.files import require_file
from nodegeo.inputs.flows import FlowSource
from nodegeo.inputs.zone_sets import combine_zones, is_tidy
from nodegeo.loading import FilePath, as_source
from nodegeo.matching import match
from nodegeo.network.model import Streets
from nodegeo.network.snapping import snap_zones
from nodegeo.outputs.staging import check_destination
from nodegeo.picking import selected
from nodegeo.priors import earlier_flows
from nodegeo.problems import Posed, pose
from nodegeo.provenance import Recorder, input_files
from nodegeo.reporting import Reporter
from nodegeo.result import FILES, Result
from nodegeo.stages import Network, ZoneSource


class City(NamedTuple):
    """The snapped zones and the streets, and the settings that are really used."""

    config: Config
    zones: gpd.GeoDataFrame
    streets: Streets
    #: The inputs that the settings may not name; None for one that was given from memory.
    inputs: dict[str, Path | None]


def run(
    config: FilePath | Mapping[str, Any] | None = None,
    *,
    network: Any = None,
    zones: ZoneSource | None = None,
) -> Result:
    """Run the main job. Nothing is written until `Result.save`.

    Parameters
    ----------
    config : path or dict, optional
        A TOML file, or its tables as a dict, in which case paths are relative to the current
        folder.
    network : Network, OSMnx graph or path, optional
        Used in place of the streets that the configuration names.
    zones : GeoDataFrame, DataFrame or path, optional
        Used in place of the zones' file.
    """
    reporter = Reporter()
    name, settings = read_settings(config, reporter)
    return _run(settings, name, as_source(network), as_source(zones), reporter)


def run_and_save(path: Path, out: Path | None, reporter: Reporter) -> tuple[Result, Path]:
    """Run a configuration file, and save to `out` or else the folder that it names."""
    config = read_config(path, reporter)
    folder = out or config.output.folder
    check_destination(folder, FILES, list(input_files(config).values()))
    result = _run(config, path.name, None, None, reporter)
    with reporter.stage("Writing results"):
        return result, result.save(folder)


def read_settings(config: Any, reporter: Reporter) -> tuple[str, Config]:
    """Return what to call a configuration in messages, and its settings."""
    if isinstance(config, str | PathLike):
        return Path(config).name, read_config(as_source(config), reporter)
    if config is None or isinstance(config, Mapping):
        return "The configuration", checked(Config, config or {}, "The configuration")
    raise InputError(f"`config` is a {type(config).__name__}. Give a TOML file or a dict.")


def _run(config: Config, name: str, network: Any, zones: Any, reporter: Reporter) -> Result:
    if has_scenarios := bool(config.scenario):
        reporter.show("This runs the base alone. For the scenarios, use `nodegeo compare`.")
    city = read_city(config.model_copy(update={"scenario": ()}), name, network, zones, reporter)
    config = city.config
    (links,) = selected(config.output.select_links, [city.streets], reporter, has_scenarios)
    with reporter.stage("Building the graph"):
        costs = NetworkCosts(city.zones, city.streets, config.network, config.snapping, reporter)
    prior = earlier_flows(config.allocation.prior, config.observed)
    allocation = match(pose_on(costs, config.allocation, prior, reporter), reporter)
    record = Recorder().record(config, city.inputs)
    return Result(allocation, costs, config.output, record, reporter, links)


def read_city(
    config: Config, name: str, network: Any, given_zones: Any, reporter: Reporter
) -> City:
    """Read the zones and the streets, and snap the one to the other."""
    config = _with_given(config, network, given_zones)
    for setting, path in input_files(config).items():
        try:
            require_file(path)
        except InputError as error:
            raise InputError(f"{name}, {name_of_setting(config, setting)}: {error}") from None
    settings = config.allocation
    if settings.hazard is not None and "method" not in settings.model_fields_set:
        reporter.warn('`hazard` has no effect on the sweep. To use it, set method = "expected".')
    if config.observed and settings.prior is not OBSERVED:
        reporter.warn(f'[observed] has no effect. To start from it, set prior = "{OBSERVED}".')

    with reporter.stage("Reading zones"):
        zones = _zones(config, name, given_zones, reporter)
    streets, origin = _streets(config, network, zones, reporter)
    inputs = {"network.file": origin}
    if given_zones is not None and config.zones:
        inputs["zones.file"] = config.zones.file
    with reporter.stage("Snapping zones"):
        rules = config.snapping
        zones = snap_zones(zones, streets, rules.max_distance, rules.centre, reporter)
    return City(config, zones, streets, inputs)


def pose_on(
    costs: NetworkCosts, settings: AllocationSettings, prior: FlowSource | None, reporter: Reporter
) -> Posed:
    """Pose the problem of the costs' own zones."""
    workers = costs.workers if costs.group_workers is None else costs.group_workers
    jobs = costs.jobs if costs.group_jobs is None else costs.group_jobs
    return pose(workers, jobs, costs, settings.barred, settings, reporter, prior)


def _with_given(config: Config, network: Any, zones: Any) -> Config:
    """Rewrite the configuration to say what is really used."""

    def file(given: Any) -> Path | None:
        return given.resolve() if isinstance(given, Path) else None

    changes: dict[str, Any] = {}
    if network is not None:
        streets = {"file": file(network), "place": None, "boundary": None}
        if isinstance(network, Network):
            read_with = network._settings.model_dump(include={"mode", "speeds"})
            for key in sorted(config.network.model_fields_set & set(read_with)):
                if (asked := getattr(config.network, key)) != read_with[key]:
                    raise InputError(
                        f"The network was read with {key} = {json.dumps(read_with[key])}, but the "
                        f"configuration has {json.dumps(asked)}. Read it again with that."
                    )
            streets |= read_with
        changes["network"] = config.network.model_copy(update=streets)
    if zones is not None:
        section = (config.zones or ZoneSettings()).model_copy(update={"file": file(zones)})
        if is_tidy(zones) and section.table is None:
            # Reading them has renamed the columns that were read, and projected the shapes.
            read_as = {"id": None, "workers": "workers", "jobs": "jobs"}
            gone = {k: name for k, name in read_as.items() if not _has(zones, getattr(section, k))}
            section = section.model_copy(update={**gone, "crs": None})
        changes |= {"zones": section, "origins": None, "destinations": None}
    return config.model_copy(update=changes)


def _has(zones: gpd.GeoDataFrame, columns: Any) -> bool:
    return set(columns.values() if isinstance(columns, dict) else [columns]) <= set(zones.columns)


def _zones(config: Config, name: str, given: Any, reporter: Reporter) -> gpd.GeoDataFrame:
    def read(table: str, section: ZoneFile | None) -> gpd.GeoDataFrame:
        if section is None or (given is None and section.file is None):
            raise InputError(f'{name} names no {table}. Add file = "..." under [{table}].')
        source = section.file if given is None else given
        named = config.allocation.origin_multiplier, config.allocation.destination_multiplier
        how = loading.zone_columns(section, [name for name in named if isinstance(name, str)])
        return loading.load_zones(source, section.table, how, reporter)

    if config.origins:
        return combine_zones(
            read("origins", config.origins), read("destinations", config.destinations), reporter
        )
    return read("zones", config.zones)


def _streets(
    config: Config, given: Any, zones: gpd.GeoDataFrame, reporter: Reporter
) -> tuple[Streets, Path | None]:
    """Return the streets, and the file that they came from."""
    settings = config.network
    if given is None and settings.file is None:
        return loading.fetch_streets(settings.boundary, zones, settings, config.download, reporter)
    return given_streets(
        settings.file if given is None else given, settings, reporter
    ), settings.file


def given_streets(source: Any, settings: NetworkSettings, reporter: Reporter) -> Streets:
    """Return the streets of a file, a graph or a `Network`."""
    if not isinstance(source, Network):
        return loading.read_streets(source, settings, reporter)
    if source.mode != settings.mode:
        raise InputError(f'The network was read for another mode. Use mode = "{settings.mode}".')
    for warning in source._warnings:
        reporter.warn(warning)
    return source._streets
