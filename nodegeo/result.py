"""A finished run: its layers, its summary, its map and charts, and saving them."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount
from nodegeo.allocated import Allocation, Optimum
from nodegeo.allocation.problem import merged
from nodegeo.analysis.figures import headline
from nodegeo.analysis.optimum import is_cheap
from nodegeo.config import OutputSettings
from nodegeo.config_edits import StreetPick
from nodegeo.config_reader import checked
from nodegeo.config_sources import LimitSettings
from nodegeo.config_writer import copy_if_edited
from nodegeo.costs import NetworkCosts, ZoneCosts
from nodegeo.errors import InputError
from nodegeo.finishing.saving import (
    BASELINES,
    FIT_CHART,
    check_destination,
    check_names,
    earlier_files,
    files_of_run,
)
from nodegeo.finishing.summary import (
    cost_figures,
    reasons,
    totals_of_all,
    variant_figures,
    warn_of_flows_left_out,
    warn_of_totals,
)
from nodegeo.finishing.tables import every_trip, flow_figures, on_zones, trace_table, zone_figures
from nodegeo.finishing.trips import loads_in_pieces, street_loads
from nodegeo.finishing.writing import write_exports, write_files
from nodegeo.fitting import Fit
from nodegeo.inputs.files import from_home
from nodegeo.inputs.observed import Observed
from nodegeo.network.edits.selection import Selection
from nodegeo.outputs.captions import describe_method
from nodegeo.outputs.exports import EXPORT_FILES, FORMATS_WITH_SKIM
from nodegeo.outputs.layers import (
    build_empty_street_layer,
    build_fit_layers,
    build_flow_layer,
    build_residual_layer,
    build_street_layer,
    build_zone_layer,
    find_flow_ends,
)
from nodegeo.outputs.staging import staged
from nodegeo.outputs.web.backdrop import Backdrop
from nodegeo.running.limits import check_pairs
from nodegeo.running.picking import as_typed, flows_using, select
from nodegeo.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    import folium
    from matplotlib.figure import Figure

NO_MAP = (
    "There is no map, because the zones have no shapes or coordinates. For one, give [zones] a GIS "
    "`file` with the counts as its `table`, or columns `x` and `y`."
)

_ROWS_IN_EXCEL = 1_048_576


class Result:
    """What `run` returns.

    Attributes
    ----------
    flows, zones, residuals, streets : geopandas.GeoDataFrame
        The layers of ``results.gpkg``.
    selected_flows : geopandas.GeoDataFrame or None
        The flows that use each of `select_links`, if any were given.
    observed : pandas.DataFrame or None
        The observed `origin`, `destination` and `flow` between the zones.
    fit : Fit or None
        How near the flows come to those.
    costs : NetworkCosts or OwnCosts
    summary : dict
        The contents of ``summary.json``.
    allocation : Allocation
        The same flows with no geometry, and as a matrix.
    optimum : Optimum or None
        The least total cost, if the run found it.
    trace : pandas.DataFrame or None
        The sweep's steps, if they were asked for.
    """

    def __init__(
        self,
        allocation: Allocation,
        costs: ZoneCosts,
        output: OutputSettings,
        record: Mapping[str, Any],
        reporter: Reporter,
        links: dict[str, Selection] | None = None,
        observed: Observed | None = None,
        limits: LimitSettings | None = None,
    ) -> None:
        self.allocation, self.costs = allocation, costs
        self.observed = None if observed is None else observed.flows
        self._streets = costs._streets if isinstance(costs, NetworkCosts) else None
        self._folder, self._export = output.folder, output.export
        self._limits = limits or LimitSettings()
        #: Settings to save, by the name of their file: each gives its text for a folder.
        self._texts: dict[str, Callable[[Path], str]] = {}
        snapped, flows = costs._zones, flow_figures(allocation)
        origin, destination = find_flow_ends(flows, snapped)
        self.zones = build_zone_layer(snapped, zone_figures(allocation, costs))
        self.flows = build_flow_layer(flows, self.zones, origin, destination)
        self._flow_columns = list(flows.columns)
        self.residuals = build_residual_layer(
            self.zones,
            on_zones(allocation.unmatched_reasons, costs, ""),
            on_zones(allocation.unfilled_reasons, costs, ""),
        )
        self.streets = _street_layer(allocation, flows, costs, reporter)
        self.selected_flows = None if links is None else self._flows_using(links)
        self.optimum = _optimum(allocation, output.optimum, reporter)
        self.trace = _trace(allocation, reporter) if output.trace else None
        totals = headline(self.zones, flows, origin == destination) | totals_of_all(
            allocation, costs
        )
        warn_of_flows_left_out(allocation, reporter)
        warn_of_totals(allocation, totals, reporter)
        if len(flows) >= _ROWS_IN_EXCEL:
            reporter.warn(
                f"There are {len(flows):,} flows, more than Excel can open. Filter them in QGIS "
                "first, or use fewer zones or `max_cost`."
            )
        self._is_placed = bool(snapped.geometry.notna().all())
        if not self._is_placed:
            also = " Nor is there an export for flowmap.blue." * ("flowmap" in output.export)
            reporter.warn(NO_MAP + also)
        from_census = observed is not None and observed.source.table is observed.flows
        self.fit: Fit | None = None
        of_fit = []
        if observed is not None:
            fit = Fit(allocation, observed, output.baselines, reporter, self._limits.max_pairs)
            fit.flows, fit.zones = build_fit_layers(
                fit.flows, fit.zones, self.zones, observed.districts
            )
            tables = {FIT_CHART: fit.trip_lengths, BASELINES: fit.baselines}
            self.fit = fit
            of_fit = [name for name, table in tables.items() if table is not None]
        self._files = files_of_run(
            output.export, placed=self._is_placed, census=from_census, fit=of_fit
        )
        self.summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "title": output.title,
            "note": output.note,
            "method": allocation._settings.method,
            "method_note": describe_method(allocation._settings.method, allocation.draws),
            **totals,
            "cost_unit": costs.unit,
            **reasons(allocation),
            "balance": allocation._balance,
            **variant_figures(allocation, self.optimum),
            **cost_figures(costs),
            "fit": self.fit and self.fit.summary,
            **dict.fromkeys(["calibration", "census", "cross_boundary"]),
            "files": self._files,
            "warnings": list(reporter.warnings),
            **record,
        }

    def __repr__(self) -> str:
        matched, workers = (amount(self.summary[key]) for key in ("matched", "workers"))
        return f"<Result: {matched} of {workers} workers matched in {len(self.zones):,} zones>"

    def map(self) -> "folium.Map":
        """Return the flow map, which shows in a notebook."""
        if not self._is_placed:
            raise InputError(NO_MAP)
        return self._map(self._backdrop())

    def _map(self, backdrop: Backdrop) -> "folium.Map":
        from nodegeo.outputs.web.flow_map import build_flow_map  # folium is slow to load

        return build_flow_map(self._layers(), backdrop, self.summary)

    def _backdrop(self) -> Backdrop:
        return Backdrop(self.zones, self.streets, self._streets)

    def flows_using(self, name: str | None = None, **link: Any) -> gpd.GeoDataFrame:
        """Return the flows whose paths use a link, the largest first.

        The link is picked as for a scenario's edit: ``name="High Street"``, ``way=123``, and so on.
        """
        entry = checked(StreetPick, {"name": name, **link}, "flows_using")
        if self._streets is None:
            raise InputError("flows_using: this run was on your own costs, and has no streets.")
        return self._flows_using({as_typed(entry): select(entry, self._streets, Reporter())})

    def closure_chart(self) -> "Figure":
        """Return the closure chart, as a Matplotlib figure."""
        figure = self.allocation.closure_chart()
        if self.summary["note"]:
            note = textwrap.fill(self.summary["note"], 120, max_lines=4)
            figure.suptitle(note, x=0.01, ha="left", size=8.5, style="italic", parse_math=False)
        return figure

    def charts(self) -> dict[str, "Figure"]:
        """Return the report's charts as Matplotlib figures, by name.

        They are "trip_lengths" and "closure", and where they apply "map", "fit" and "calibration".
        """
        return self._overview(self._backdrop() if self._is_placed else None) | self._plots()

    def _overview(self, backdrop: Backdrop | None) -> dict[str, "Figure"]:
        from nodegeo.outputs.charts.overview import (
            draw_overview_chart,  # Matplotlib is slow to load
        )

        flows, matched = self.allocation.flows, self.summary["matched"]
        return {"map": draw_overview_chart(backdrop, flows, matched)} if backdrop else {}

    def _plots(self) -> dict[str, "Figure"]:
        from nodegeo.outputs.charts.trip_lengths import draw_calibration_chart, draw_length_chart

        unit, calibration = self.costs.unit, self.summary["calibration"]
        charts = {
            "trip_lengths": draw_length_chart(self.allocation._lengths, unit),
            "closure": self.closure_chart(),
            "fit": self.fit is not None and FIT_CHART in self._files and self.fit.chart(),
            "calibration": calibration and draw_calibration_chart(calibration, unit),
        }
        return {name: figure for name, figure in charts.items() if figure}

    def save(self, folder: str | PathLike[str] | None = None) -> Path:
        """Write the result's files, and return their folder.

        Earlier results there are replaced only once all the new files are complete. The folder
        is by default that of the configuration's ``[output]``.
        """
        target = self._folder if folder is None else from_home(folder)
        check_destination(target, self._files, self._inputs())
        self._save(target)
        return target

    def _save(self, target: Path) -> dict[str, str]:
        """Write the files, and return the name of any copy made of edited settings, by theirs."""
        inputs = self._inputs()
        # The caller has looked for open files, and `staged` will again before it replaces any.
        check_names(target, [*self._files, *self._texts], inputs)
        copies = {name: copy for name in self._texts if (copy := copy_if_edited(target / name))}
        with staged(target, earlier_files(target, inputs)) as scratch:
            write_files(self, scratch, target)
            for name, contents in copies.values():
                (scratch / name).write_bytes(contents)
            for name, text in self._texts.items():
                (scratch / name).write_text(text(target), encoding="utf-8")
        return {name: copy for name, (copy, _) in copies.items()}

    def export(
        self, formats: str | Sequence[str], folder: str | PathLike[str] | None = None
    ) -> Path:
        """Write the files of "omx", "parquet" or "flowmap" alone, and return their folder."""
        kinds = checked(OutputSettings, {"export": formats}, "export").export
        if "flowmap" in kinds and not self._is_placed:
            raise InputError(NO_MAP)
        if {*kinds} & {*FORMATS_WITH_SKIM}:
            size = len(self.costs.workers), len(self.costs.jobs)
            check_pairs(*size, "The export", "take the flows from `flows`", self._limits)
        target = self._folder if folder is None else from_home(folder)
        check_destination(target, [n for kind in kinds for n in EXPORT_FILES[kind]], self._inputs())
        with staged(target) as scratch:
            write_exports(self, scratch, kinds)
        return target

    def _inputs(self) -> list[Path]:
        return [Path(entry["file"]) for entry in self.summary["inputs"] if entry["file"]]

    def _layers(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("flows", "zones", "residuals", "streets")}

    def _flows_using(self, links: dict[str, Selection]) -> gpd.GeoDataFrame:
        flows = self.flows
        assert isinstance(self.costs, NetworkCosts)
        origin = self.allocation.workers.index.get_indexer(flows["origin"])
        destination = self.allocation.jobs.index.get_indexer(flows["destination"])
        return flows_using(links, flows, np.column_stack([origin, destination]), self.costs)


def _street_layer(
    allocation: Allocation, flows: pd.DataFrame, costs: ZoneCosts, reporter: Reporter
) -> gpd.GeoDataFrame:
    if not isinstance(costs, NetworkCosts):
        return build_empty_street_layer("cost", "load", "load_forward", "load_backward")
    groups = list(allocation.groups)
    with reporter.stage("Loading the streets") as progress:
        if allocation._of_all is not None:
            return build_street_layer(
                loads_in_pieces(costs, every_trip(allocation, progress)), groups
            )
        amounts = flows[["flow", *(f"flow_{name}" for name in groups)]].to_numpy(dtype=float)
        loads = street_loads(costs, np.column_stack(allocation._ends()), amounts, progress)
        return build_street_layer(loads, groups)


def _optimum(allocation: Allocation, wanted: bool | str, reporter: Reporter) -> Optimum | None:
    problems = allocation._problems
    if not (problems and wanted) or (wanted == "auto" and not is_cheap(merged(problems))):
        return None
    with reporter.stage("Finding the optimum") as progress:
        return allocation._optimum(progress)


def _trace(allocation: Allocation, reporter: Reporter) -> pd.DataFrame | None:
    if allocation._settings.method != "sweep":
        reporter.warn("`trace` has no effect: only the sweep opens pairs in steps.")
        return None
    if allocation._is_update:
        reporter.warn("`trace` has no effect: this sweep started from earlier flows.")
        return None
    with reporter.stage("Tracing the sweep"):
        return trace_table(allocation)
