"""The calls that read the inputs: zones, the census, streets, and costs of your own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias, cast

import geopandas as gpd

from nodegeo._utils.progress import CallReporter, ProgressCallback
from nodegeo.config.arguments import (
    FilePaths,
    JobType,
    Keys,
    Mode,
    Projection,
    ShapeSource,
    StreetGraph,
    TableSource,
)
from nodegeo.config.download import DownloadSettings
from nodegeo.config.limits import LimitSettings
from nodegeo.config.network import CostSettings, NetworkSettings
from nodegeo.config.reader import validate_arguments, validate_settings
from nodegeo.config.types import FilePath, as_source
from nodegeo.config.zones import CensusSettings, ZoneSettings
from nodegeo.costs.matrix import OwnCosts, read_own_costs
from nodegeo.costs.street_supply import Network, fetch_streets, read_streets
from nodegeo.errors import InputError
from nodegeo.inputs.zones import zone_sets
from nodegeo.model.census import Census, CensusReader
from nodegeo.model.zones import load_zones
from nodegeo.network.lines.layers import JOIN_METRES
from nodegeo.network.lines.link_tables import list_gmns_files

NetworkSource: TypeAlias = Network | FilePath | StreetGraph | gpd.GeoDataFrame | gpd.GeoSeries


def read_zones(
    source: TableSource,
    *,
    id: str | None = None,
    workers: str | Mapping[str, str] | Sequence[str] | None = "workers",
    jobs: str | Mapping[str, str] | Sequence[str] | None = "jobs",
    x: str | None = None,
    y: str | None = None,
    crs: Projection | None = None,
    layer: str | None = None,
    table: TableSource | None = None,
    table_id: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    suppressed: Mapping[Any, float] | None = None,
    limits: Keys | None = None,
    progress: ProgressCallback | None = None,
) -> gpd.GeoDataFrame:
    """Read zones with their workers and jobs.

    Parameters
    ----------
    source : path, GeoDataFrame or DataFrame
        Polygons or points, or a table with coordinates.
    id, x, y : str, optional
        The columns of ids, and of a table's coordinates. The usual names are found.
    workers, jobs : str, dict, list or None
        The column, or one for each group: ``{"low": "CE01", "high": "CE03"}``. None for a set of
        zones that has only the other; see `combine_zones`.
    crs, layer : optional
        The coordinate system, if the file has none, and the layer, if it has several.
    table, table_id : optional
        A table that holds the counts, and its column of ids.
    sheet, encoding, decimal : str, optional
        How to read a table, where that is not detected.
    suppressed : dict, optional
        The count that each mark for a hidden one stands for: ``{"*": 1.5, "-": 0}``.
    limits : dict, optional
        Keys of ``[limits]``.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    geopandas.GeoDataFrame
        `zone` (text), `role`, `workers`, `jobs` and the source's other columns, in degrees.

    Raises
    ------
    InputError
        If a file cannot be read, or a column, an id or a count is at fault.

    Examples
    --------
    >>> counts = {"workers": "illustrative_workers", "jobs": "illustrative_jobs"}
    >>> len(nodegeo.read_zones("sample_data/coquimbo_zones.gpkg", **counts))
    133
    """
    if workers is None and jobs is None:
        raise InputError("read_zones: `workers` and `jobs` are both None. Name a column for one.")
    unchecked = {"crs": None, "table": None, "workers": workers or None, "jobs": jobs or None}
    how = validate_arguments(ZoneSettings, locals(), "read_zones", **unchecked).to_columns()
    how = replace(
        how,
        workers=how.workers if workers else None,
        jobs=how.jobs if jobs else None,
        crs=cast(str, crs),
    )
    sources = as_source(source), as_source(table)
    validate_settings(LimitSettings, limits or {}, "read_zones").check_files(*sources)
    with CallReporter(progress) as reporter, reporter.stage("Reading zones"):
        return load_zones(*sources, how, reporter)


def combine_zones(
    origins: gpd.GeoDataFrame,
    destinations: gpd.GeoDataFrame,
    *,
    progress: ProgressCallback | None = None,
) -> gpd.GeoDataFrame:
    """Join a set of zones with workers and a set with jobs.

    Parameters
    ----------
    origins, destinations : geopandas.GeoDataFrame
        From `read_zones`, with ``jobs=None`` and with ``workers=None``.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    geopandas.GeoDataFrame
        As from `read_zones`.

    Raises
    ------
    InputError
        If a set lacks its counts.

    Examples
    --------
    >>> homes = pd.DataFrame({"id": ["A"], "lon": [-71.25], "lat": [-29.91], "workers": [10]})
    >>> works = pd.DataFrame({"id": ["B"], "lon": [-71.26], "lat": [-29.92], "jobs": [10]})
    >>> sets = nodegeo.read_zones(homes, jobs=None), nodegeo.read_zones(works, workers=None)
    >>> nodegeo.combine_zones(*sets)["role"].tolist()
    ['origin', 'destination']
    """
    with CallReporter(progress) as reporter, reporter.stage("Reading zones"):
        sets = read_zones(origins, jobs=None), read_zones(destinations, workers=None)
        return zone_sets.combine_zones(*sets, reporter)


def read_census(
    place: str | None = None,
    *,
    county: str | Sequence[str] = (),
    state: str | Sequence[str] = (),
    boundary: ShapeSource | None = None,
    layer: str | None = None,
    crs: str | int | None = None,
    level: Literal["tract", "block group", "block"] = "tract",
    year: int | None = None,
    job_type: JobType = "all",
    groups: Literal["none", "earnings", "age", "industry"] = "none",
    cross_boundary: Literal["drop", "keep", "model"] | None = None,
    version: Literal[7, 8] | None = None,
    od: FilePaths = (),
    rac: FilePaths = (),
    wac: FilePaths = (),
    crosswalk: FilePaths = (),
    shapes: FilePaths = (),
    download: Keys | None = None,
    limits: Keys | None = None,
    progress: ProgressCallback | None = None,
) -> Census:
    """Read a US area's zones, workers, jobs and flows from LODES, downloading what is not given.

    Parameters
    ----------
    place, county, state, boundary : optional
        The area: a name, five-digit FIPS codes, states' names or codes, or polygons. Give one;
        `state` may also narrow a place or a boundary.
    layer, crs : optional
        Those of `boundary`.
    level : {"tract", "block group", "block"}
        The zones.
    year, job_type, version : optional
        What to download: by default all jobs of the latest year of LODES 8.
    groups : {"none", "earnings", "age", "industry"}
        How to split the workers and jobs.
    cross_boundary : {"drop", "keep", "model"}, optional
        What becomes of those who commute in or out. By default they are dropped. "model" adds a
        few zones for them, marked in the column `outside`.
    od, rac, wac, crosswalk, shapes : path or list of paths, optional
        LODES and TIGER files on disk.
    download, limits : dict, optional
        Keys of ``[download]`` and ``[limits]``.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Census

    Raises
    ------
    InputError
        If the area is unknown or empty, or a file is at fault.
    DownloadError
        If a server gives no usable answer.

    Examples
    --------
    >>> census = nodegeo.read_census(county="44009", groups="earnings")
    >>> census.summary["census"]["states"]
    ['RI']
    """
    settings = validate_arguments(CensusSettings, locals(), "read_census")
    bounds = validate_settings(LimitSettings, limits or {}, "read_census")
    bounds.check_files(*settings.list_files().values())
    servers = validate_settings(DownloadSettings, download or {}, "read_census")
    with CallReporter(progress) as reporter:
        return CensusReader(settings, servers, bounds, reporter).read_whole()


def read_network(
    source: FilePath | StreetGraph | gpd.GeoDataFrame | gpd.GeoSeries,
    *,
    mode: Mode = "drive",
    speeds: Mapping[str, float] | None = None,
    layer: str | None = None,
    crs: Projection | None = None,
    encoding: str | None = None,
    speed: str | Sequence[str] | None = None,
    speed_unit: Literal["km/h", "mph"] | None = None,
    time: str | Sequence[str] | None = None,
    time_unit: Literal["minutes", "seconds", "hours"] | None = None,
    direction: str | None = None,
    directions: Mapping[Any, Literal["both", "forward", "backward", "closed"]] | None = None,
    highway: str | None = None,
    classes: Mapping[Any, str] | None = None,
    join_distance: float = JOIN_METRES,
    lanes: str | Sequence[str] | None = None,
    capacity: str | Sequence[str] | None = None,
    alpha: str | None = None,
    beta: str | None = None,
    limits: Keys | None = None,
    download: Keys | None = None,
    progress: ProgressCallback | None = None,
) -> Network:
    """Read the streets that one mode can use.

    Parameters
    ----------
    source : path, OSMnx graph, GeoDataFrame or GeoSeries
        ``.osm.pbf``, ``.osm``, ``.graphml``; or any layer of lines or GMNS tables, which the
        arguments from `layer` to `beta` are for.
    mode : {"drive", "bike", "walk"}
        The way of travelling.
    speeds : dict, optional
        km/h by `highway` class. For cars they apply where no limit is tagged.
    layer, crs, encoding : optional
        How to read the file, where it does not say.
    speed, time : str or pair of str, optional
        The column of speeds or of times, or one for each direction.
    speed_unit, time_unit : str, optional
        By default what the column's name shows, or else km/h and minutes.
    direction, highway : str, optional
        The columns of directions and of classes. `direction` may also be "forward" or "both", for
        every line.
    directions, classes : dict, optional
        Your codes in those: as directions, and as OpenStreetMap's classes, "connector" or "closed".
    join_distance : float
        Metres by which a line's end may miss another line and still join it.
    lanes, capacity : str or pair of str, optional
        The column, or one for each direction. One column of lanes counts both directions of a
        two-way line; one of capacity is the vehicles an hour in each. The usual names are found.
    alpha, beta : str, optional
        The columns of the delay curve's two numbers.
    limits, download : dict, optional
        Keys of ``[limits]``, and those of ``[download]`` for the cache.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If the source cannot be read, or has no street for the mode.

    Examples
    --------
    >>> nodegeo.read_network("sample_data/coquimbo_streets.osm.pbf", mode="bike").mode
    'bike'
    """
    settings = validate_arguments(NetworkSettings, locals(), "read_network")
    bounds = validate_settings(LimitSettings, limits or {}, "read_network")
    bounds.check_files(as_source(source), *list_gmns_files(as_source(source)))
    caching = validate_settings(DownloadSettings, download or {}, "read_network")
    with CallReporter(progress) as reporter:
        streets = read_streets(as_source(source), settings, caching, reporter)
        return Network(streets, settings, reporter.warnings)


def fetch_network(
    place: str | None = None,
    *,
    boundary: ShapeSource | None = None,
    zones: TableSource | None = None,
    buffer: float = 2000.0,
    mode: Mode = "drive",
    speeds: Mapping[str, float] | None = None,
    download: Keys | None = None,
    progress: ProgressCallback | None = None,
) -> Network:
    """Fetch streets from OpenStreetMap.

    Parameters
    ----------
    place, boundary, zones : optional
        The area. Give one: a name, polygons (a Shapely one in degrees), or zones.
    buffer : float
        Metres to fetch beyond the area.
    mode, speeds : optional
        As for `read_network`.
    download : dict, optional
        Keys of ``[download]``.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If there is not one area, or it is unknown or too large.
    DownloadError
        If a server gives no usable answer.

    Examples
    --------
    >>> nodegeo.fetch_network("Westerly, Rhode Island").mode
    'drive'
    """
    settings = validate_arguments(NetworkSettings, locals(), "fetch_network", boundary=None)
    if [place is None, boundary is None, zones is None].count(False) != 1:
        raise InputError("fetch_network: give one of `place`, `boundary` and `zones`.")
    servers = validate_settings(DownloadSettings, download or {}, "fetch_network")
    around = None if zones is None else read_zones(zones)
    with CallReporter(progress) as reporter:
        streets, _ = fetch_streets(as_source(boundary), around, settings, servers, reporter)
        return Network(streets, settings, reporter.warnings)


def read_costs(
    source: TableSource,
    zones: TableSource | None = None,
    *,
    matrix: str | None = None,
    lookup: str | None = None,
    origin: str | None = None,
    destination: str | None = None,
    cost: str | None = None,
    rows: Literal["origins", "destinations"] | None = None,
    unreachable: float | str | Sequence[float | str] = (),
    scale: float | None = None,
    unit: str | None = None,
    within_zone_cost: float | Literal["half nearest"] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    max_rows: int | None = None,
    limits: Keys | None = None,
    progress: ProgressCallback | None = None,
) -> OwnCosts:
    """Read a skim matrix of your own.

    Parameters
    ----------
    source : path or DataFrame
        OMX, or a long or square table.
    zones : GeoDataFrame, DataFrame or path, optional
        With `workers` and `jobs`, and with or without geometry. By default every id of the costs
        is a zone, with no counts.
    matrix, lookup : str, optional
        Those of an OMX file, if it has several.
    origin, destination, cost : str, optional
        The columns of a long table. The usual names are found.
    rows : {"origins", "destinations"}, optional
        What the rows of a square table or a matrix are. By default, origins.
    unreachable : float, str or list, optional
        What stands for no path, such as 9999 or ``">= 9999"``.
    scale, unit : optional
        What to multiply each cost by, and the unit after that.
    within_zone_cost : float or "half nearest", optional
        The intrazonal cost, in place of the diagonal.
    sheet, encoding, decimal : str, optional
        How to read a table, where that is not detected.
    max_rows : int, optional
        The most rows that a file may have. By default 26 million, or twice the pairs of zones.
    limits : dict, optional
        Keys of ``[limits]``.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    OwnCosts

    Raises
    ------
    InputError
        If the source cannot be read, lacks the zones, or passes `max_pairs`.

    Examples
    --------
    >>> skims = pd.DataFrame([[0, 6], [7, 0]], index=["A", "B"], columns=["A", "B"])
    >>> nodegeo.read_costs(skims, unit="minutes", within_zone_cost=2)
    <OwnCosts: 2 by 2 zones, in minutes>
    """
    settings = validate_arguments(CostSettings, locals(), "read_costs", file=source)
    bounds, tidy = validate_settings(LimitSettings, limits or {}, "read_costs"), None
    bounds.check_files(settings.file, as_source(zones))
    with CallReporter(progress) as reporter:
        if zones is not None:
            how = replace(ZoneSettings().to_columns(), needs_shapes=False)
            tidy = load_zones(as_source(zones), None, how, reporter)
        return read_own_costs(settings, tidy, bounds, reporter)
