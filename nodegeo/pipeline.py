"""The main job: every stage, in order, from one configuration."""

from collections.abc import Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from nodegeo._utils.progress import Reporter
from nodegeo.config import AllocationSettings, Config
from nodegeo.config_reader import checked, read_values
from nodegeo.config_sources import LimitSettings
from nodegeo.config_types import is_given
from nodegeo.config_writer import PLACE_FILE, as_toml
from nodegeo.costs import ZoneCosts
from nodegeo.errors import InputError
from nodegeo.finishing.provenance import Recorder, input_files
from nodegeo.finishing.saving import check_destination, files_of_run
from nodegeo.flags import Flags, as_options, folder_for, with_flags
from nodegeo.inputs.files import from_home
from nodegeo.inputs.flows import FlowSource
from nodegeo.network.edits.selection import Selection
from nodegeo.result import Result
from nodegeo.running.city import City, Given, read_city
from nodegeo.running.cluster import Cluster, connected
from nodegeo.running.limits import FOR_FILES, Listing
from nodegeo.running.loading import FilePath, as_source
from nodegeo.running.matching import match
from nodegeo.running.picking import selected
from nodegeo.running.priors import earlier_flows
from nodegeo.running.problems import Posed, pose
from nodegeo.running.spreading import spread
from nodegeo.stages import ZoneSource


def run(
    config: FilePath | Mapping[str, Any] | None = None,
    *,
    place: str | None = None,
    network: Any = None,
    zones: ZoneSource | None = None,
    costs: Any = None,
    scheduler: Any = None,
) -> Result:
    """Run the main job. Nothing is written until `Result.save`.

    Parameters
    ----------
    config : path or dict, optional
        A TOML file, or its tables as a dict, in which case paths are relative to the current
        folder.
    place : str, optional
        A place in the USA, whose census counts, shapes and streets are downloaded.
    network : Network, OSMnx graph, GeoDataFrame or path, optional
        Used in place of the streets that the configuration names.
    zones : GeoDataFrame, DataFrame or path, optional
        Used in place of the zones' file.
    costs : DataFrame or path, optional
        A long or square table, or OMX, used in place of streets.
    scheduler : str or dask.distributed.Client, optional
        The address of a Dask scheduler, whose workers then share the work.
    """
    reporter = Reporter()
    name, settings = read_settings(config, reporter, {"census": {"place": place}})
    given = Given(*map(as_source, (network, zones, costs)))
    with connected(scheduler, reporter) as cluster:
        return _run(settings, name, given, reporter, cluster, saves_settings=place is not None)


def run_and_save(
    path: Path | None, flags: Flags, out: Path | None, reporter: Reporter, scheduler: str | None
) -> tuple[Result, Path]:
    """Run a configuration, or flags, or both. Save to `out` or else the folder that they name."""
    try:
        name, config = read_settings(path, reporter, flags, "The command")
    except InputError as error:
        if path is not None:
            raise
        raise InputError(as_options(str(error))) from None
    folder = from_home(out or (config.output.folder if path else folder_for(flags)))
    is_saved_already = path is not None and path.resolve() == (folder / PLACE_FILE).resolve()
    saves_settings = any(map(is_given, flags["census"].values())) and not is_saved_already
    names = [*files_of_run(config.output.export), *[PLACE_FILE] * saves_settings]
    check_destination(folder, names, list(input_files(config).values()))
    with connected(scheduler, reporter) as cluster:
        result = _run(config, name, Given(), reporter, cluster, saves_settings=saves_settings)
    save(result, folder, reporter)
    return result, folder


def save(result: Result, folder: Path, reporter: Reporter) -> None:
    """Write a result, and say what became of any settings there that had been edited."""
    with reporter.stage("Writing results"):
        copies = result._save(folder)
    for name, copy in copies.items():
        reporter.show(f"Your edited {name} is kept as {copy}.")


def read_settings(
    config: Any, reporter: Reporter, flags: Flags, name: str = "The configuration"
) -> tuple[str, Config]:
    """Return what to call a configuration in messages, and its settings with the flags."""
    folder = Path()
    if isinstance(config, str | PathLike):
        path = as_source(config)
        name, folder, config = path.name, path.parent, read_values(path, reporter)
    elif not (config is None or isinstance(config, Mapping)):
        raise InputError(f"`config` is a {type(config).__name__}. Give a TOML file or a dict.")
    return name, checked(Config, with_flags(config or {}, flags), name, folder)


def _run(
    config: Config,
    name: str,
    given: Given,
    reporter: Reporter,
    cluster: Cluster | None,
    *,
    saves_settings: bool,
) -> Result:
    if config.calibration and config.allocation.hazard is None:
        reporter.show("This fits no hazard. For [calibration], use `nodegeo calibrate`.")
    city, links = read_base(config, name, given, reporter)
    costs, settings = city.costs(reporter), city.config.allocation
    prior = earlier_flows(settings.prior, city.observed)
    posed = pose_on(costs, settings, config.limits, prior, reporter)
    result = finish(city, posed, links, reporter, cluster)
    if saves_settings:
        whole = city.config.model_copy(update={"scenario": config.scenario})
        result._texts[PLACE_FILE] = partial(as_toml, whole, PLACE_FILE, ())
    return result


def read_base(
    config: Config, name: str, given: Given, reporter: Reporter
) -> tuple[City, dict[str, Selection] | None]:
    """Read all that a run needs, without its scenarios; and pick its `select_links`."""
    if scenarios := config.scenario:
        reporter.show("This runs the base alone. For the scenarios, use `nodegeo compare`.")
    city, links = read_city(config.model_copy(update={"scenario": ()}), name, given, reporter), None
    if city.streets is not None:
        (links,) = selected(config.output.select_links, [city.streets], reporter, bool(scenarios))
    return city, links


def finish(
    city: City,
    posed: Posed,
    links: dict[str, Selection] | None,
    reporter: Reporter,
    cluster: Cluster | None = None,
) -> Result:
    """Match workers to jobs, and make the result."""
    config, allocation = city.config, match(posed, reporter, spread(posed, cluster))
    record = city.facts | Recorder().record(config, city.inputs)
    assert posed.network is not None
    rest = record, reporter, links, city.observed, config.limits
    return Result(allocation, posed.network, config.output, *rest)


def pose_on(
    costs: ZoneCosts,
    settings: AllocationSettings,
    limits: LimitSettings,
    prior: FlowSource | None,
    reporter: Reporter,
    auto: Listing = FOR_FILES,
) -> Posed:
    """Pose the problem of the costs' own zones."""
    workers = costs.workers if costs.group_workers is None else costs.group_workers
    jobs = costs.jobs if costs.group_jobs is None else costs.group_jobs
    return pose(workers, jobs, costs, settings.barred, settings, limits, reporter, prior, auto)
