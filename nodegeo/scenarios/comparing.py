"""Run the base and every scenario, and compare each with its parent."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, cast

import geopandas as gpd
import pandas as pd

from nodegeo._utils.progress import Reporter, ScenarioReporter
from nodegeo.config import Config
from nodegeo.config.scenario import BASE, ComparisonSettings
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.gis import DEGREES
from nodegeo.model.cluster import Cluster
from nodegeo.model.loading import Request, load_model
from nodegeo.model.path import BegunRun
from nodegeo.model.problems import Forecast
from nodegeo.outputs.comparison_table import describe_loss
from nodegeo.outputs.gis.geopackage import Layer
from nodegeo.results.allocation import Allocation
from nodegeo.results.change_layers import CHANGE_LAYERS, LONG_LAYERS, LayerParts, stack_layers
from nodegeo.results.comparison import Comparison
from nodegeo.results.comparison_files import name_folders
from nodegeo.results.result import Result, shelve_result
from nodegeo.results.shelf import Shelf
from nodegeo.results.summary import ComparisonSummary, Heading
from nodegeo.scenarios import EditReport
from nodegeo.scenarios.access_changes import get_access_figures
from nodegeo.scenarios.candidates import load_candidates
from nodegeo.scenarios.cautions import warn_of_difference
from nodegeo.scenarios.differences import Difference, DifferenceFinder, get_run_figures
from nodegeo.scenarios.mode_changes import warn_of_idle_stops
from nodegeo.scenarios.models import Case, build_cases
from nodegeo.scenarios.runs import Run, begin_case, finish_case, run_without_edit
from nodegeo.scenarios.sites import SiteRanking, rank_sites
from nodegeo.scenarios.waiting import WaitingCase, shelve_cases


def compare_scenarios(
    request: Request, reporter: Reporter, cluster: Cluster | None, shelf: Shelf
) -> Comparison:
    """Take the one path for the base and for each scenario, and set each against its parent.

    What is finished goes on the `shelf`. Only a parent's run is held, until its last scenario.
    """
    if not (request.settings.scenario or request.settings.sites):
        raise InputError(
            f"{request.name} has no scenario to compare. Add one at its end:\n[[scenario]]\n"
            'name = "Bridge closed"\nclose = [{ name = "Old Bridge Road" }]'
        )
    base = load_model(request, reporter)
    candidates, of_sites = None, ScenarioReporter(reporter, "Sites", [])
    if base.settings.sites:
        with blame_on(f"{request.name}, [sites]"):
            candidates = load_candidates(base, base.settings.sites, of_sites)
    # Every edit is made now, so that a fault in the last is found before the first is run.
    cases = shelve_cases(build_cases(base, request.name, reporter), base, shelf, reporter)
    findings = _Findings([scenario.name for scenario in base.settings.scenario], shelf)
    runner = _Runner(cases, request.name, cluster, shelf)
    while runner.has_cases:
        findings.add(*runner.run_next())
    ranking = candidates and rank_sites(candidates, runner.forecast, of_sites)
    return findings.build_comparison(base.settings, ranking)


class _Runner:
    """Runs the cases one by one, and holds nothing that those still to come do not need."""

    def __init__(
        self, cases: list[WaitingCase], owner: str, cluster: Cluster | None, shelf: Shelf
    ) -> None:
        self._waiting, self._owner, self._cluster, self._shelf = cases, owner, cluster, shelf
        #: What was settled on the base, once that has run.
        self.forecast: Forecast | None = None
        self._begun: dict[str, tuple[Case, BegunRun]] = {}
        self._parents: dict[str, Run] = {}
        #: What a parent gives with no edit, by its name and the damping.
        self._controls: dict[tuple[str, float | None], Allocation | None] = {}

    @property
    def has_cases(self) -> bool:
        return bool(self._waiting)

    def run_next(self) -> tuple[Case, Result, Difference | None]:
        """Return the next case, its shelved result, and how a scenario differs from its parent."""
        self._begin_cases()
        case, begun = self._begun.pop(self._waiting.pop(0).name)
        with self._blame(case):
            run = finish_case(case, begun, self._find_parent(case), self._cluster)
        if not case.chain:
            self.forecast = run.distribution.forecast
        elif any(edit.shape for edit in case.edits):
            run.result.edits = _draw_edits(case.edits)
        # The two share one summary. The lines of the flows are most of a run, and not compared.
        result = shelve_result(run.result, self._shelf)
        run.result.flows = run.result.flows.take([])
        difference = self._compare_with_parent(run) if case.chain else None
        needed = {later.parent for later in self._waiting}
        runs = self._parents | {case.name: run}
        self._parents = {name: runs[name] for name in runs if name in needed}
        self._controls = {key: flows for key, flows in self._controls.items() if key[0] in needed}
        return case, result, difference

    def _begin_cases(self) -> None:
        """Begin the next case. A cluster gets later ones too, unless they wait for their parent."""
        for ahead in self._waiting[: 1 + (self._cluster.count_slots() if self._cluster else 0)]:
            is_ready = not ahead.starts_from_parent or ahead.parent in self._parents
            if is_ready and ahead.name not in self._begun:
                case = ahead.build()
                with self._blame(case):
                    begun = begin_case(case, self._find_parent(case), self._cluster)
                self._begun[case.name] = case, begun

    def _compare_with_parent(self, run: Run) -> Difference:
        case, parent = run.case, self._parents[run.case.parent]
        with case.reporter.stage("Comparing") as progress:
            if (key := (case.parent, case.damping)) not in self._controls:
                self._controls[key] = run_without_edit(parent, case.damping, self._cluster)
            difference = DifferenceFinder(parent, run, self._controls[key], progress).find()
        warn_of_difference(case, difference)
        warn_of_idle_stops(run)
        run.result.summary["warnings"] = list(case.reporter.warnings)
        if caution := describe_loss(difference.figures):
            run.result.summary["scenario"]["caution"] = caution
        return difference

    def _find_parent(self, case: Case) -> Run | None:
        return self._parents.get(case.parent) if case.chain else None

    def _blame(self, case: Case) -> AbstractContextManager[None]:
        return blame_on(f"{self._owner}, [[scenario]] '{case.name}'" if case.chain else "")


class _Findings:
    """What is kept of the finished cases. `names` are the scenarios', in their order."""

    def __init__(self, names: list[str], shelf: Shelf) -> None:
        self._names, self._shelf = names, shelf
        self._results: dict[str, Result] = {}
        self._figures: dict[str, dict[str, Any]] = {}
        self._long_layers = {name: LayerParts() for name in LONG_LAYERS}
        self._short_layers: dict[str, dict[str, gpd.GeoDataFrame]] = defaultdict(dict)

    def add(self, case: Case, result: Result, difference: Difference | None) -> None:
        """Keep a case's result and figures, and shelve its part of each long layer."""
        name = case.name
        self._results[name] = result
        if difference is None:
            return
        self._figures[name] = difference.figures | {"groups": difference.groups or None}
        parts = difference.zones, difference.flows, difference.streets, _draw_edits(case.edits)
        for layer, rows in (
            dict(zip(CHANGE_LAYERS, parts, strict=False)) | difference.more
        ).items():
            rows.insert(0, "scenario", pd.Series(name, rows.index, dtype=str))
            if layer in LONG_LAYERS:
                self._long_layers[layer].add(name, rows, self._shelf)
            else:
                self._short_layers[layer][name] = rows

    def build_comparison(self, settings: Config, ranking: SiteRanking | None) -> Comparison:
        """Return the comparison, in the order of the configuration."""
        layers: dict[str, Layer] = dict(self._long_layers)
        for parts in self._long_layers.values():
            parts.sort(self._names)
        for layer, by_scenario in self._short_layers.items():
            layers[layer] = stack_layers(by_scenario[n] for n in self._names if n in by_scenario)
        results = {name: self._results[name] for name in (BASE, *self._names)}
        summary = self._summarise(settings.comparison)
        if ranking is not None:
            layers["sites"], summary["sites"] = ranking
        return Comparison(results, layers, summary, settings.output.folder)

    def _summarise(self, settings: ComparisonSettings) -> ComparisonSummary:
        base: Mapping[str, Any] = self._results[BASE].summary
        folders, scenarios = name_folders(self._names), []
        for name in self._names:
            summary = self._results[name].summary
            warnings = [text for text in summary["warnings"] if text not in base["warnings"]]
            row = {**summary["scenario"], "folder": folders[name], **self._figures[name]}
            scenarios.append(row | {"warnings": warnings})
        heading = {key: base[key] for key in Heading.__annotations__}
        of_base = get_run_figures(base) | get_access_figures(base)
        figures = {**settings.model_dump(), BASE: of_base, "scenarios": scenarios}
        figures |= {key: base[key] for key in ["accessibility"] if key in base}
        return cast(ComparisonSummary, heading | figures)


def _draw_edits(edits: Sequence[EditReport]) -> gpd.GeoDataFrame:
    rows = [(edit.kind, edit.edit, edit.touched) for edit in edits]
    texts = pd.DataFrame(rows, columns=["kind", "edit", "touched"], dtype=str)
    return gpd.GeoDataFrame(texts, geometry=[edit.shape for edit in edits], crs=DEGREES)
