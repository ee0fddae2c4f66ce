"""Run the base and every scenario, compare them, and say what must be known before quoting that."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, cast

import geopandas as gpd
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.config.scenario import BASE, ComparisonSettings
from nodegeo.costs.street_picks import pick_select_links
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.gis import DEGREES
from nodegeo.model.cluster import Cluster
from nodegeo.model.loading import Request, load_model
from nodegeo.model.problems import TripDistribution
from nodegeo.results.allocation import Allocation
from nodegeo.results.comparison import Comparison, name_folders
from nodegeo.results.result import Result
from nodegeo.results.summary import ComparisonSummary, Heading
from nodegeo.scenarios import EditReport
from nodegeo.scenarios.differences import Difference, DifferenceFinder, get_run_figures
from nodegeo.scenarios.models import Case, build_cases
from nodegeo.scenarios.runs import Run, begin_case, finish_case, run_without_edit


def compare_scenarios(request: Request, reporter: Reporter, cluster: Cluster | None) -> Comparison:
    """Take the one path for the base and for each scenario, and set each against its parent."""
    if not request.settings.scenario:
        raise InputError(
            f"{request.name} has no scenario to compare. Add one at its end:\n[[scenario]]\n"
            'name = "Bridge closed"\nclose = [{ name = "Old Bridge Road" }]'
        )
    base = load_model(request, reporter)
    cases = _pick_links(build_cases(base, request.name, reporter), reporter)
    results: dict[str, Result] = {}
    differences: dict[str, Difference] = {}
    controls: dict[tuple[str, float | None], Allocation | None] = {}
    for parent, run in _run_in_order(cases, request.name, cluster):
        case = run.case
        results[case.name] = run.result
        if parent is None:
            continue
        with case.reporter.stage("Comparing") as progress:
            if (key := (case.parent, case.damping)) not in controls:
                controls[key] = run_without_edit(parent, case.damping, cluster)
            differences[case.name] = DifferenceFinder(parent, run, controls[key], progress).find()
        _warn_of_difference(case, differences[case.name])
        run.result.summary["warnings"] = list(case.reporter.warnings)
    by_layer = {
        "zone_changes": {name: change.zones for name, change in differences.items()},
        "flow_changes": {name: change.flows for name, change in differences.items()},
        "street_changes": {name: change.streets for name, change in differences.items()},
        "edits": {case.name: _draw_edits(case.edits) for case in cases[1:]},
    }
    layers = {name: _stack_layers(by_scenario) for name, by_scenario in by_layer.items()}
    summary = _summarise(results, differences, base.settings.comparison)
    return Comparison(results, layers, summary, base.settings.output.folder)


def _pick_links(cases: list[Case], reporter: Reporter) -> list[Case]:
    """Pick `select_links` in every case's streets. A link that a scenario adds is not in all."""
    networks = [case.model.streets for case in cases if case.model.streets is not None]
    if not networks:
        return cases
    picked = pick_select_links(cases[0].model.settings.output.select_links, networks, reporter)
    return [
        case._replace(model=replace(case.model, links=links))
        for case, links in zip(cases, picked, strict=True)
    ]


def _run_in_order(
    cases: list[Case], owner: str, cluster: Cluster | None
) -> Iterator[tuple[Run | None, Run]]:
    """Yield each case's run after that of its parent, which is None for the base."""

    def blame(case: Case) -> AbstractContextManager[None]:
        return blame_on(f"{owner}, [[scenario]] '{case.name}'" if case.chain else "")

    def find_earlier(case: Case) -> Run | None:
        return None if case.damping is None else parents[case.parent]

    parents: dict[str, Run] = {}
    begun: dict[str, TripDistribution] = {}
    for number, case in enumerate(cases):
        # A cluster is given later cases too, but for those that wait for their parent's flows.
        for ahead in cases[number : number + 1 + (cluster.count_slots() if cluster else 0)]:
            if ahead.name not in begun and (ahead.damping is None or ahead.parent in parents):
                with blame(ahead):
                    begun[ahead.name] = begin_case(ahead, find_earlier(ahead), cluster)
        with blame(case):
            run = finish_case(case, begun.pop(case.name), find_earlier(case), cluster)
        if any(later.parent == case.name for later in cases[1:]):
            parents[case.name] = run
        yield parents[case.parent] if case.chain else None, run


def _summarise(
    results: Mapping[str, Result],
    differences: Mapping[str, Difference],
    settings: ComparisonSettings,
) -> ComparisonSummary:
    base: Mapping[str, Any] = results[BASE].summary
    folders, scenarios = name_folders(list(differences)), []
    for name, difference in differences.items():
        summary = results[name].summary
        warnings = [text for text in summary["warnings"] if text not in base["warnings"]]
        row = {**summary["scenario"], "folder": folders[name], **difference.figures}
        scenarios.append(row | {"groups": difference.groups or None, "warnings": warnings})
    heading = {key: base[key] for key in Heading.__annotations__}
    figures = {**settings.model_dump(), BASE: get_run_figures(base), "scenarios": scenarios}
    return cast(ComparisonSummary, heading | figures)


def _stack_layers(layers: Mapping[str, gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    # An empty part would have a say in the columns' types.
    parts = {name: layer for name, layer in layers.items() if len(layer)} or layers
    stacked = pd.concat(parts, names=["scenario", None]).reset_index(level=0)
    return stacked.astype({"scenario": str}).reset_index(drop=True)


def _draw_edits(edits: Sequence[EditReport]) -> gpd.GeoDataFrame:
    rows = [(edit.kind, edit.edit, edit.touched) for edit in edits]
    texts = pd.DataFrame(rows, columns=["kind", "edit", "touched"], dtype=str)
    return gpd.GeoDataFrame(texts, geometry=[edit.shape for edit in edits], crs=DEGREES)


def _warn_of_difference(case: Case, difference: Difference) -> None:
    """Warn of workers cut off, links that nobody uses, reshuffling and noise."""
    figures, warn = difference.figures, case.reporter.warn
    settings = case.model.settings.allocation
    if figures["cut_off"]:
        zones = difference.zones.sort_values("cut_off", ascending=False, kind="stable")
        cure = ""
        if any(pick.across is None for pick in case.chain[-1].close):
            cure = " To close a road at one place only, draw a line `across` it."
        warn(
            f"{counted(round(figures['cut_off'], 1), 'worker')} can no longer reach the job they "
            f"had, most of all from {listing(zones['zone'][zones['cut_off'] > 0], 3)}. They are "
            f"not in the time saved with everyone keeping their job.{cure}"
        )
    if figures["lost_job"] >= 0.5:
        warn(
            f"{figures['lost_job']:,.0f} of the workers who had a job are left without one. They "
            "are not among those worse off, or in the time saved after re-matching. So a shorter "
            "mean commute need not be a gain."
        )
    used = set(difference.streets["way"][difference.streets["load"] > 0])
    links = [edit for edit in case.edits if edit.way is not None]
    if idle := [link.edit for link in links if link.way not in used]:
        warn(
            f"No commuter uses {len(idle)} of {counted(len(links), 'new link')} ({idle[0]}). If "
            "some should, check its speed and direction, and that what it joins is not one-way, "
            "private or behind a gate."
        )
    moved, anyway = (figures[key] for key in ("changed_job", "changed_job_without_edit"))
    if settings.is_random and moved:
        warn(_describe_noise(figures))
    if not settings.is_random and (anyway or 0) >= 0.5:
        warn(
            f"With damping = {case.damping:g}, {anyway:,.0f} would change job with no edit at "
            f"all, beside {moved:,.0f} with it. To see the edit alone, put `prior` and `damping` "
            "under [allocation] instead."
        )
    elif settings.chosen.has_steps and figures["knock_on"]:
        far = f", up to {km:,.1f} km from it" if (km := figures["knock_on_km"]) else ""
        warn(
            f"The {settings.method} reshuffles: {amount(figures['knock_on'])} of the "
            f"{amount(moved)} workers who change job live in zones whose own commutes the edit "
            f"does not touch{far}. Trust totals more than single flows, or use "
            'method = "expected".'
        )


def _describe_noise(figures: Mapping[str, Any]) -> str:
    cure = 'Raise `draws`, or use method = "expected", which has none.'
    if figures["changed_job_without_edit"] is None:
        return f"Its differences include noise, which noise_runs = 0 leaves unmeasured. {cure}"
    text = (
        f"Noise: another seed alone changes the job of {figures['changed_job_without_edit']:,.0f} "
        f"workers. With the same seed, this scenario changes that of {figures['changed_job']:,.0f}."
    )
    change, spread = figures["mean_cost_change"], figures["mean_cost_change_noise"]
    if change is not None and spread is not None:
        verdict = "more than" if abs(change) > spread else "within"
        text += f" The mean commute changes by {change:+.3f}, {verdict} its noise of {spread:.3f}."
    return f"{text} {cure}"
