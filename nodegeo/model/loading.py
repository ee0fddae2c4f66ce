"""The `Model`: all that a run reads, and the record of where it came from."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd

from nodegeo._utils.progress import Reporter
from nodegeo.config import Config
from nodegeo.config.hazard import AUTO, choose_default_hazard
from nodegeo.config.network import CostSettings, LineSettings, NetworkSettings
from nodegeo.config.reader import name_setting, validate_settings
from nodegeo.config.transit import TRANSIT
from nodegeo.config.zones import ZoneSettings
from nodegeo.costs import SUPPLIES
from nodegeo.costs.modes.supply import count_cars_once
from nodegeo.costs.source import Supply
from nodegeo.costs.street_picks import pick_select_links
from nodegeo.costs.street_supply import Network
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.files import require_file
from nodegeo.inputs.flows.observed import Observed
from nodegeo.inputs.flows.od_tables import FlowSource
from nodegeo.inputs.gdal_paths import list_sidecar_files
from nodegeo.inputs.groups import KINDS
from nodegeo.inputs.zones.land_use import find_rows_with
from nodegeo.inputs.zones.zone_sets import is_tidy
from nodegeo.model.access import read_counted_columns
from nodegeo.model.counts import MatchedCounts, load_counts
from nodegeo.model.places import DistrictRule, add_default_title, name_zones
from nodegeo.model.tables import read_prior
from nodegeo.model.zones import extend_zone_data, read_zone_data
from nodegeo.network.edits.selection import Selection
from nodegeo.network.lines.link_tables import find_link_table, list_companion_files, list_gmns_files
from nodegeo.network.model import Streets
from nodegeo.outputs.exports import FORMATS_WITH_SKIM
from nodegeo.results.summary import InputFile, Record
from nodegeo.traffic.other_trips import GivenTraffic, read_given_traffic

_NO_STREETS = {"file": None, "place": None, "boundary": None}
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg", ".dat", ".map", ".id", ".mid")
_find_version = cache(version)
# Those whose versions can move a number: the random draws, the snapping and the projections.
_LIBRARIES = ("numpy", "numba", "shapely", "pyproj")


class Request(NamedTuple):
    """A configuration, and what a call gave in place of its files."""

    #: What to call the configuration in messages.
    name: str
    settings: Config
    network: object = None
    zones: object = None
    costs: object = None


@dataclass(frozen=True)
class Provenance:
    """What is needed to repeat a run."""

    #: For a scenario these are the base's, with the scenarios that lead to it.
    settings: Config
    #: The inputs that the settings may not name; None for one that was given from memory.
    inputs: Mapping[str, Path | None]
    #: What the summary says of the counts, the calibration and the scenario.
    facts: Record
    #: Scenarios share these with the base, so that each file is read once.
    checksums: dict[Path, str] = field(default_factory=dict)

    def record(self) -> Record:
        """Return the facts, the full settings, and a checksum of each file that was read."""
        config, mode = self.settings, self.settings.network.mode
        idle = set() if config.scenario else {"scenario", "comparison"}
        idle |= {"network", "snapping"} if config.costs else set()
        settings = config.model_dump(mode="json", exclude_none=True, exclude=idle)
        hazard = choose_default_hazard(config.allocation.chosen, "drive" if config.costs else mode)
        settings["allocation"].setdefault("hazard", hazard)
        if config.costs is None:
            kmh = config.snapping.connector_speed(mode)
            if config.transit and mode == TRANSIT:
                kmh = config.transit.walk_speed
            settings["snapping"].setdefault("access_speed", kmh)
        inputs: list[InputFile] = []
        for setting, path in {**config.list_files(), **self.inputs}.items():
            if path is None:
                inputs.append({"setting": setting, "file": None, "sha256": None})
            for file in _list_dataset_files(path) if path else ():
                checksum = self._hash_file(file)
                inputs.append({"setting": setting, "file": str(file), "sha256": checksum})
        libraries = {name: _find_version(name) for name in _LIBRARIES}
        return {**self.facts, "settings": settings, "inputs": inputs, "libraries": libraries}

    def _hash_file(self, file: Path) -> str:
        if file not in self.checksums:
            with file.open("rb") as stream:
                self.checksums[file] = hashlib.file_digest(stream, "sha256").hexdigest()
        return self.checksums[file]


@dataclass(frozen=True)
class Model:
    """All that a run needs. A scenario, or a calibration, makes one model from another."""

    #: As they are really used.
    settings: Config
    #: Connected to the supply. A scenario has the base's first, and then any new ones.
    zones: gpd.GeoDataFrame
    base_zones: int
    supply: Supply
    #: The flows to measure the run against, and those to start from.
    observed: Observed | None
    prior: FlowSource | None
    provenance: Provenance
    #: What `select_links` picks, by label.
    links: dict[str, Selection] | None = None
    given_traffic: GivenTraffic = field(default_factory=GivenTraffic)
    #: They are of the streets as they are today, so only the base is measured against them.
    counts: MatchedCounts | None = None
    districts: DistrictRule | None = None

    @property
    def streets(self) -> Streets | None:
        """The streets, if the costs come from any."""
        return getattr(self.supply, "streets", None)


def load_model(request: Request, reporter: Reporter) -> Model:
    """Read the zones and the supply, and connect the one to the other."""
    name, config = request.name, _apply_given_inputs(request).with_default_hazard()
    config = count_cars_once(config, reporter)
    for setting, path in config.list_files().items():
        with blame_on(f"{name}, {name_setting(config, setting)}"):
            require_file(path)
            is_of_streets = "network" in setting.split(".")
            config.limits.check_files(path, *(list_gmns_files(path) if is_of_streets else ()))
    settings, network = config.allocation, config.network
    if settings.hazard not in (None, AUTO) and "method" not in settings.model_fields_set:
        reporter.warn('`hazard` has no effect on the sweep. To use it, set method = "expected".')
    if config.transit and not (config.modes or network.mode == TRANSIT):
        reporter.warn(
            f'[transit] has no effect with mode = "{network.mode}". Set mode = "{TRANSIT}" in '
            "[network], or add [modes] to run both."
        )

    sources = config.costs, request.network, network.file, network.place, network.boundary
    fetches_streets = all(source is None for source in sources)
    data = read_zone_data(config, name, request.zones, reporter, fetches_streets=fetches_streets)
    config, zones = data.config, data.zones
    _check_size(config, zones)
    if config.accessibility:  # a fault in these is found before the streets are read
        with blame_on(f"{name}, [accessibility]"):
            read_counted_columns(zones, config.accessibility.count, reporter)
    kind = next(kind for kind in SUPPLIES if kind.serves(config))
    supply = kind.read(config, zones, request.network, reporter)
    data = extend_zone_data(data, getattr(supply, "streets", None), reporter)
    config, zones, observed, facts, downloaded, _, passing = data
    zones = supply.connect(zones, config, reporter)
    zones, districts = name_zones(zones, getattr(supply, "streets", None), config, reporter)
    config = add_default_title(config, zones, districts)
    facts["districts"] = districts.summary

    inputs = supply.list_inputs() | dict(downloaded)
    if request.zones is not None and config.zones:
        inputs["zones.file"] = config.zones.file
    if config.costs and not isinstance(config.costs.file, Path):
        inputs["costs.file"] = None
    prior, provenance = (
        read_prior(config.allocation.prior, observed),
        Provenance(config, inputs, facts),
    )
    model = Model(
        config, zones, len(zones), supply, observed, prior, provenance, districts=districts
    )
    if config.traffic is None or model.streets is None:
        return model
    given = read_given_traffic(config.traffic, zones, model.streets, reporter)
    counts = load_counts(config.counts, model.streets, reporter) if config.counts else None
    return replace(model, given_traffic=given._replace(passing=passing), counts=counts)


def load_base(request: Request, reporter: Reporter) -> Model:
    """Load the model of a configuration without its scenarios, and pick its `select_links`."""
    if has_scenarios := bool(request.settings.scenario):
        reporter.show("This runs the base alone. For the scenarios, use `nodegeo compare`.")
    elif request.settings.sites:
        reporter.show("This runs the base alone. To rank the sites, use `nodegeo compare`.")
    settings = request.settings.model_copy(update={"scenario": ()})
    model = load_model(request._replace(settings=settings), reporter)
    if model.streets is None:
        return model
    picks = settings.output.select_links
    (links,) = pick_select_links(picks, [model.streets], reporter, has_more=has_scenarios)
    return replace(model, links=links)


def _check_size(config: Config, zones: gpd.GeoDataFrame) -> None:
    """Refuse a matrix that is past the limit before the streets are even read."""
    output, limits = config.output, config.limits
    rows, columns = (int((zones[kind] > 0).sum()) for kind in KINDS)
    limits.check_method(config.allocation.chosen, rows, columns)
    if config.traffic:
        size = (len(find_rows_with(zones, kind)) for kind in KINDS)
        limits.check_pairs(next(size), next(size), "[traffic]", "run without it")
    for key in ("optimum", "baselines", "trace"):
        if getattr(output, key) is True:
            limits.check_pairs(rows, columns, f"{key} = true", f"{key} = false")
    for export in sorted(set(output.export) & set(FORMATS_WITH_SKIM)):
        rows, columns = (len(find_rows_with(zones, kind)) for kind in KINDS)
        if export == "omx":
            rows = columns = zones["zone"].nunique()
        limits.check_pairs(rows, columns, f'export = "{export}"', "take the flows from flows.csv")


def _apply_given_inputs(request: Request) -> Config:
    """Rewrite the configuration to say what is really used."""

    def find_file(source: object) -> Path | None:
        return source.resolve() if isinstance(source, Path) else None

    name, config, network, zones, costs = request
    changes: dict[str, Any] = {}
    if network is not None and costs is not None:
        raise InputError("Both `network` and `costs` are given. Keep one.")
    if costs is not None:
        section = config.costs or CostSettings()
        changes["costs"] = section.model_copy(update={"file": find_file(costs) or costs})
        changes["network"] = config.network.model_copy(update=_NO_STREETS)
    if network is not None:
        streets: dict[str, Any] = _NO_STREETS | {"file": find_file(network)}
        if isinstance(network, Network):
            streets |= _adopt_reading_settings(network, config.network)
        changes |= {"network": config.network.model_copy(update=streets), "costs": None}
    if zones is not None:
        given = (config.zones or ZoneSettings()).model_copy(update={"file": find_file(zones)})
        if is_tidy(zones) and given.table is None:
            # Reading them has renamed the columns that were read, and projected the shapes.
            read_as = {"id": None, "workers": "workers", "jobs": "jobs"}
            gone = [key for key in read_as if not _has_columns(zones, getattr(given, key))]
            given = given.model_copy(update={key: read_as[key] for key in gone} | {"crs": None})
        changes |= {"zones": given, "origins": None, "destinations": None, "census": None}
    if not changes:
        return config
    values = {key: getattr(config, key) for key in config.model_fields_set}
    return validate_settings(Config, values | changes, name)


def _adopt_reading_settings(network: Network, asked: NetworkSettings) -> dict[str, Any]:
    """Return the settings that a network was read with, unless the configuration has others."""
    keys = {"mode", "speeds", *LineSettings.model_fields}
    read_with = network.basis.settings.model_dump(include=keys)
    if asked.street_mode == network.mode:  # as streets for walking serve transit
        read_with["mode"] = asked.mode
    for key in sorted(asked.model_fields_set & keys):
        if getattr(asked, key) != read_with[key]:
            raise InputError(
                f"The network was read with {key} = {json.dumps(read_with[key])}, but the "
                f"configuration has {json.dumps(getattr(asked, key))}. Read it again with that."
            )
    return read_with


def _has_columns(zones: gpd.GeoDataFrame, columns: Any) -> bool:
    return set(columns.values() if isinstance(columns, dict) else [columns]) <= set(zones.columns)


def _list_dataset_files(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    if "link" in path.stem.lower() and find_link_table(path):
        return [path, *list_companion_files(path).values()]
    if path.suffix.lower() not in (".shp", ".tab", ".mif"):
        return [path]
    companions = [file for file in list_sidecar_files(path) if file.suffix.lower() in _COMPANIONS]
    return [path, *companions]
