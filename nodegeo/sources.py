"""The calls that read census files and your own costs. Arguments are the configuration's keys."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nodegeo._utils.progress import Quiet, Reporter
from nodegeo.census import Census, CensusReader
from nodegeo.config import ZoneSettings
from nodegeo.config_reader import checked
from nodegeo.config_sources import CensusSettings, CostSettings, DownloadSettings, LimitSettings
from nodegeo.finishing.provenance import input_files
from nodegeo.inputs.ids import locate
from nodegeo.inputs.zones import bare_zones
from nodegeo.network.snapping.connectors import locate_zones_without_streets
from nodegeo.own_costs import OwnCosts, read_table
from nodegeo.running import loading
from nodegeo.running.limits import check_files
from nodegeo.running.loading import as_source
from nodegeo.stages import ZoneSource


def read_census(
    place: str | None = None,
    *,
    download: Mapping[str, Any] | None = None,
    limits: Mapping[str, float] | None = None,
    **keys: Any,
) -> Census:
    """Read a US area's zones, workers, jobs and flows from LODES, downloading what is not given.

    Parameters
    ----------
    download, limits : dict, optional
        Keys of the configuration's tables of these names.
    **keys
        Those of ``[census]``: `county`, `state`, `boundary`, `layer`, `crs`, `level`, `year`,
        `job_type`, `groups`, `cross_boundary`, `version`, `od`, `rac`, `wac`, `crosswalk` and
        `shapes`.
    """
    settings = checked(CensusSettings, {"place": place, **keys}, "read_census")
    bounds = checked(LimitSettings, limits or {}, "read_census")
    check_files(input_files(settings).values(), bounds)
    servers = checked(DownloadSettings, download or {}, "read_census")
    return CensusReader(settings, servers, bounds, Reporter()).read(None, placed=True)


def read_costs(
    source: Any,
    zones: ZoneSource | None = None,
    *,
    limits: Mapping[str, float] | None = None,
    **keys: Any,
) -> OwnCosts:
    """Read costs from OMX, or from a long or square table in a file or a DataFrame.

    Parameters
    ----------
    zones : GeoDataFrame, DataFrame or path, optional
        With `workers` and `jobs`, and with or without geometry. By default every id of the costs
        is a zone, with no counts.
    **keys
        Those of ``[costs]``: `matrix`, `lookup`, `origin`, `destination`, `cost`, `rows`,
        `unreachable`, `scale`, `unit`, `within_zone_cost`, `sheet`, `encoding` and `decimal`.
    """
    settings = checked(CostSettings, {**keys, "file": source}, "read_costs")
    bounds, reporter = checked(LimitSettings, limits or {}, "read_costs"), Reporter()
    check_files([settings.file, as_source(zones)], bounds)
    if zones is not None:
        how = replace(loading.zone_columns(ZoneSettings()), needs_shapes=False)
        zones = loading.load_zones(as_source(zones), None, how, reporter)
    table = read_table(settings, zones, bounds, reporter)
    if zones is None:
        origins, destinations = (list(ids) for ids in table.values.axes)
        others = locate(destinations, origins, table.source, Quiet()) < 0
        zones = bare_zones([*origins, *table.values.columns[others]])
    return OwnCosts(locate_zones_without_streets(zones), table, settings, reporter)
