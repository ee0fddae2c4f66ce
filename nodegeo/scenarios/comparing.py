"""The call that runs the base and every scenario, and compares them."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from nodegeo._utils.progress import Reporter
from nodegeo.config import Config
from nodegeo.config_edits import BASE
from nodegeo.config_reader import read_config
from nodegeo.errors import InputError
from nodegeo.finishing.provenance import Recorder, input_files
from nodegeo.finishing.saving import check_destination
from nodegeo.inputs.files import from_home
from nodegeo.network.edits.selection import Selection
from nodegeo.pipeline import read_settings
from nodegeo.result import Result
from nodegeo.running.city import City, Given, read_city
from nodegeo.running.cluster import Cluster, connected
from nodegeo.running.loading import FilePath, as_source
from nodegeo.running.picking import selected
from nodegeo.scenarios.caveats import warn_of_difference
from nodegeo.scenarios.comparison import Comparison, files_of
from nodegeo.scenarios.differences import Differ, Difference
from nodegeo.scenarios.pairing import Paired
from nodegeo.scenarios.runs import Run, begin_world, finish_world, without_edit
from nodegeo.scenarios.touches import blamed_on
from nodegeo.scenarios.worlds import World, build_worlds
from nodegeo.stages import ZoneSource


def compare(
    config: FilePath | Mapping[str, Any],
    *,
    network: Any = None,
    zones: ZoneSource | None = None,
    costs: Any = None,
    scheduler: Any = None,
) -> Comparison:
    """Run the base and each ``[[scenario]]``. Nothing is written until `Comparison.save`.

    The arguments are those of `run`. In a dict, "scenario" is a list of dicts, and a GeoDataFrame,
    a Shapely shape or a DataFrame may stand wherever a scenario takes a file.
    """
    reporter = Reporter()
    name, settings = read_settings(config, reporter, {})
    given = Given(*map(as_source, (network, zones, costs)))
    with connected(scheduler, reporter) as cluster:
        return _compare(settings, name, given, reporter, cluster)


def compare_and_save(
    path: Path, out: Path | None, reporter: Reporter, scheduler: str | None
) -> tuple[Comparison, Path]:
    """Compare the scenarios of a file, and save to `out` or else the folder that it names."""
    config = read_config(path, reporter)
    folder, names = from_home(out or config.output.folder), [each.name for each in config.scenario]
    check_destination(
        folder, files_of(names, config.output.export), list(input_files(config).values())
    )
    with connected(scheduler, reporter) as cluster:
        comparison = _compare(config, path.name, Given(), reporter, cluster)
    with reporter.stage("Writing results"):
        return comparison, comparison.save(folder)


def _compare(
    config: Config, name: str, given: Given, reporter: Reporter, cluster: Cluster | None
) -> Comparison:
    if not config.scenario:
        raise InputError(
            f"{name} has no scenario to compare. Add one at its end:\n[[scenario]]\n"
            'name = "Bridge closed"\nclose = [{ name = "Old Bridge Road" }]'
        )
    city = read_city(config, name, given, reporter)
    config, worlds = city.config, build_worlds(city, name, reporter)
    every = [world.streets for world in worlds.values() if world.streets is not None]
    links = selected(config.output.select_links, every, reporter) or [None] * len(worlds)

    recorder, parents = Recorder(), {each.after for each in config.scenario}
    runs: dict[str, Run] = {}
    results: dict[str, Result] = {}
    differences: dict[str, Difference] = {}
    controls = {}
    in_order, ready = list(worlds.values()), {}
    for number, (world, own_links) in enumerate(zip(in_order, links, strict=True)):
        # A cluster is given later worlds too, but for those that wait for their parent's flows.
        for each in in_order[number : number + 1 + (cluster.slots() if cluster else 0)]:
            if each.name not in ready and (each.damping is None or each.parent in runs):
                with _blamed(name, each):
                    earlier = None if each.damping is None else runs[each.parent]
                    ready[each.name] = begin_world(each, earlier, city, cluster)
        parent = runs[world.parent] if world.chain else None
        with _blamed(name, world):
            run = finish_world(ready.pop(world.name), city, cluster)
            result = results[world.name] = _result(run, city, recorder, own_links)
        if world.name in parents:
            runs[world.name] = run
        if parent is None:
            continue
        with world.reporter.stage("Comparing") as progress:
            if (key := (world.parent, world.damping)) not in controls:
                controls[key] = without_edit(parent, world.damping, cluster)
            control = controls[key]
            paired = Paired(parent, run, [control] if control else [], progress)
            both, threshold = (results[world.parent], result), config.comparison.threshold
            found = Differ((parent, run), both, paired, control, threshold).difference()
        differences[world.name] = found
        warn_of_difference(world, found)
        result.summary["warnings"] = list(world.reporter.warnings)
    return Comparison(worlds, results, differences, config)


def _blamed(name: str, world: World) -> AbstractContextManager[None]:
    return blamed_on(f"{name}, [[scenario]] '{world.name}'" if world.chain else "")


def _result(run: Run, city: City, recorder: Recorder, links: dict[str, Selection] | None) -> Result:
    world, output = run.world, city.config.output
    record = city.facts | recorder.record(
        city.config.model_copy(update={"scenario": world.chain}), city.inputs
    )
    if world.name != BASE:
        output = output.model_copy(update={"title": f"{output.title}: {world.name}"})
        edits = [dict(zip(each._fields[:3], each, strict=False)) for each in world.touches]
        about = {"name": world.name, "compared_with": world.parent, "damping": world.damping}
        record = {"scenario": about | {"edits": edits}, **record}
    observed = city.observed if world.name == BASE else None
    limits = city.config.limits
    return Result(
        run.allocation, run.costs, output, record, world.reporter, links, observed, limits
    )
