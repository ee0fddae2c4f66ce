"""The calls that do a whole job from a configuration, and the one that opens its results again."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Literal

from nodegeo._utils.progress import CallReporter, ProgressCallback, Reporter
from nodegeo.api.sources import NetworkSource
from nodegeo.api.starter import find_sample
from nodegeo.config.arguments import DaskClient, Keys, TableSource
from nodegeo.config.reader import Flags, read_config
from nodegeo.config.types import FilePath, as_source
from nodegeo.errors import InputError
from nodegeo.inputs.files import expand_home
from nodegeo.model.calibrated_run import run_calibrated
from nodegeo.model.cluster import connect_cluster
from nodegeo.model.loading import Request
from nodegeo.model.path import run_base
from nodegeo.results.comparison import Comparison
from nodegeo.results.critical import CriticalLinks
from nodegeo.results.loading import load_saved
from nodegeo.results.result import Result
from nodegeo.results.shelf import Shelf
from nodegeo.scenarios.comparing import compare_scenarios
from nodegeo.scenarios.critical import find_critical_links


def run(
    config: FilePath | Keys | None = None,
    *,
    place: str | None = None,
    network: NetworkSource | None = None,
    zones: TableSource | None = None,
    costs: TableSource | None = None,
    scheduler: str | DaskClient | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Match workers to jobs, and assign their trips. Nothing is written until `Result.save`.

    Parameters
    ----------
    config : path or dict, optional
        A TOML file, or its tables as a dict, whose paths are then from the current folder.
    place : str, optional
        A place in the USA, whose census counts, shapes and streets are downloaded.
    network : Network, OSMnx graph, GeoDataFrame or path, optional
        Used in place of the streets that the configuration names.
    zones : GeoDataFrame, DataFrame or path, optional
        Used in place of the zones' file.
    costs : DataFrame or path, optional
        A skim matrix, as a long or square table or OMX, used in place of streets.
    scheduler : str or dask.distributed.Client, optional
        The address of a Dask scheduler, whose workers then share the work.
    progress : function, optional
        Called on the calling thread with a stage's name and the share of it that is done, from 0
        to 1. To cancel, raise an exception in it: the call stops, and raises that exception.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If a file, a setting or an argument is at fault.
    DownloadError
        If a server gives no usable answer.
    NodegeoError
        If the cluster fails.

    Examples
    --------
    >>> result = nodegeo.run("configs/coquimbo.toml")
    >>> result.summary["method"], result.summary["unmatched_workers"]
    ('sweep', 0)
    """
    with CallReporter(progress) as reporter:
        request = _read_request(
            config, {"census": {"place": place}}, network, zones, costs, reporter
        )
        with connect_cluster(scheduler, reporter) as cluster:
            return run_base(request, reporter, cluster, saves_place=place is not None)


def compare(
    config: FilePath | Keys,
    *,
    place: str | None = None,
    network: NetworkSource | None = None,
    zones: TableSource | None = None,
    costs: TableSource | None = None,
    scheduler: str | DaskClient | None = None,
    progress: ProgressCallback | None = None,
) -> Comparison:
    """Run the base and each ``[[scenario]]``. Nothing is written until `Comparison.save`.

    Each finished run is kept compactly, and builds its layers when they are first used.

    Parameters
    ----------
    config : path or dict
        In a dict, "scenario" is a list of dicts, and a GeoDataFrame, a Shapely shape or a
        DataFrame may stand wherever a scenario takes a file.
    place, network, zones, costs, scheduler, progress : optional
        As for `run`.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If there is no scenario, or a file, a setting or an edit is at fault.
    DownloadError, NodegeoError
        As for `run`.

    Examples
    --------
    >>> comparison = nodegeo.compare("configs/coquimbo_scenarios.toml")
    >>> bool(comparison.table.loc["New bridge", "mean_cost_change"] < 0)
    True
    """
    with CallReporter(progress) as reporter:
        request = _read_request(
            config, {"census": {"place": place}}, network, zones, costs, reporter
        )
        with connect_cluster(scheduler, reporter) as cluster:
            return compare_scenarios(request, reporter, cluster, Shelf())


def critical(
    config: FilePath | Keys | None = None,
    *,
    streets: Keys | Sequence[Keys | str | int] | str | None = None,
    busiest: int | Literal["all"] | None = None,
    confirm: int | None = None,
    place: str | None = None,
    network: NetworkSource | None = None,
    zones: TableSource | None = None,
    scheduler: str | DaskClient | None = None,
    progress: ProgressCallback | None = None,
) -> CriticalLinks:
    """Close each stretch of road in turn, and rank them by commuters cut off, then by hours lost.

    Everyone keeps their job. Nothing is written until `CriticalLinks.save`.

    Parameters
    ----------
    streets : dict or list, optional
        The streets to close, picked as for a scenario's edit: ``{"bridge": True}``. By default,
        those that carry commuters. This and the next two overrule ``[critical]``.
    busiest : int or "all", optional
        How many stretches to close. By default 500, or all that are picked.
    confirm : int, optional
        With ``[traffic]``: how many of the first, and of those that lose most hours, to close
        again in traffic. By default 5.
    config, place, network, zones, scheduler, progress : optional
        As for `run`.

    Returns
    -------
    CriticalLinks

    Raises
    ------
    InputError
        If the costs are not those of streets, or a file, a setting or a pick is at fault.
    DownloadError, NodegeoError
        As for `run`.

    Examples
    --------
    >>> found = nodegeo.critical("configs/coquimbo.toml", streets={"name": "Puente Fiscal"})
    >>> found.links["name"][0]
    'Puente Fiscal'
    """
    flags: Flags = {
        "census": {"place": place},
        "critical": {"streets": streets, "busiest": busiest, "confirm": confirm},
    }
    with CallReporter(progress) as reporter:
        request = _read_request(config, flags, network, zones, None, reporter)
        with connect_cluster(scheduler, reporter) as cluster:
            return find_critical_links(request, reporter, cluster)


def calibrate(
    config: FilePath | Keys | None = None,
    *,
    mean_cost: float | Mapping[str, float] | None = None,
    trip_lengths: TableSource | Sequence[Sequence[float]] | None = None,
    place: str | None = None,
    network: NetworkSource | None = None,
    zones: TableSource | None = None,
    costs: TableSource | None = None,
    scheduler: str | DaskClient | None = None,
    progress: ProgressCallback | None = None,
) -> Result:
    """Fit the hazard or the traffic, and run. `Result.save` also writes ``calibrated.toml``.

    With no target here or under ``[calibration]``, the hazard is fitted to the observed flows.
    With ``[traffic]``, the hazard is fitted to any observed flows, and then the traffic to any
    ``[counts]`` and to `mean_cost`.

    Parameters
    ----------
    mean_cost : float or dict, optional
        The mean commute to fit to, or one for each group. With ``[traffic]`` it is one travel
        time from door to door, which the speeds are fitted to.
    trip_lengths : DataFrame, path or rows, optional
        Trips by band of cost to fit to, such as ``[[0, 120], [10, 340]]``. Not with traffic.
    config, place, network, zones, costs, scheduler, progress : optional
        As for `run`. A cluster makes the whole runs, and not the trials of the fit.

    Returns
    -------
    Result
        The hazard is in ``summary["calibration"]``, and the rest under its "traffic".

    Raises
    ------
    InputError
        If there is nothing to fit to, the target is out of reach, or an input is at fault.
    DownloadError, NodegeoError
        As for `run`.

    Examples
    --------
    >>> result = nodegeo.calibrate("configs/coquimbo.toml", mean_cost=9)
    >>> round(result.summary["mean_cost"], 1)
    9.0
    """
    lengths = as_source(trip_lengths)
    if isinstance(lengths, Path):  # it is from the current folder, and not the configuration's
        lengths = lengths.absolute()
    flags: Flags = {
        "census": {"place": place},
        "calibration": {"mean_cost": mean_cost, "trip_lengths": lengths},
    }
    with CallReporter(progress) as reporter:
        request = _read_request(config, flags, network, zones, costs, reporter)
        with connect_cluster(scheduler, reporter) as cluster:
            return run_calibrated(request, reporter, cluster)


def demo(
    out: FilePath | None = None, *, traffic: bool = False, progress: ProgressCallback | None = None
) -> Result:
    """Run the bundled sample, with no connection.

    Its streets and population are real. Its workers and jobs are illustrative.

    Parameters
    ----------
    out : path, optional
        A folder to save it in. By default nothing is written.
    traffic : bool
        Whether to run `expected` with traffic, as ``nodegeo demo`` does, or the sweep without.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Result

    Raises
    ------
    InputError, OutputError
        As for `Result.save`.

    Examples
    --------
    >>> nodegeo.demo().summary["unmatched_workers"]
    0
    """
    result = run(find_sample(traffic=traffic), progress=progress)
    # Not the configuration's folder, which is inside the package.
    result.plan = result.plan._replace(folder=Path("nodegeo-demo"))
    if out is not None:
        result.save(out, progress=progress)
    return result


def load(
    folder: FilePath, *, progress: ProgressCallback | None = None
) -> Result | Comparison | CriticalLinks:
    """Open saved results, of this release or an earlier one, without their inputs.

    The tables, the summary, the map, the charts, exporting and saving all work. What needs the
    whole network, such as `Result.flows_using`, says so.

    Parameters
    ----------
    folder : path
        One that `run`, `calibrate` or `compare` wrote, or the summary or GeoPackage in it.
    progress : function, optional
        Called with a stage's name and its share done, as for `run`. Raise in it to cancel.

    Returns
    -------
    Result, Comparison or CriticalLinks
        A `Comparison` for the folder of `compare`. `CriticalLinks` for ``critical.json``, or for
        a folder that only `critical` wrote to.

    Raises
    ------
    InputError
        If the folder holds no results, is damaged, or is of a newer format.

    Examples
    --------
    >>> folder = nodegeo.demo().save("out")
    >>> nodegeo.load(folder).summary["method"]
    'sweep'
    """
    if not isinstance(folder, str | PathLike):
        raise InputError(f"load: `folder` is a {type(folder).__name__}. Give a path.")
    with CallReporter(progress) as reporter:
        return load_saved(expand_home(folder), reporter)


def _read_request(
    config: object, flags: Flags, network: object, zones: object, costs: object, reporter: Reporter
) -> Request:
    name, settings = read_config(config, reporter, flags)
    return Request(name, settings, as_source(network), as_source(zones), as_source(costs))
