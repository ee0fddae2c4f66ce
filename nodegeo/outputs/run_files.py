"""Draw and write all the files of one run, from its tables and its summary."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from nodegeo._utils.progress import Progress
from nodegeo.outputs.captions import list_pages
from nodegeo.outputs.destination import (
    CHART,
    FIT_CHART,
    FLOWS,
    GEOPACKAGE,
    MAP,
    PROJECT,
    SUMMARY,
    WORKBOOK,
    find_name,
)
from nodegeo.outputs.exports import EXPORT_FILES, Exported, write_export
from nodegeo.outputs.files import write_chart, write_csv, write_summary
from nodegeo.outputs.gis.geopackage import write_geopackage
from nodegeo.outputs.gis.project import write_project
from nodegeo.outputs.web.backdrop import Backdrop, DrawnStreets
from nodegeo.outputs.web.map_page import build_flow_map
from nodegeo.outputs.web.report import render_report
from nodegeo.outputs.workbook.sheets import write_results_workbook

if TYPE_CHECKING:
    import folium
    from matplotlib.figure import Figure


class RunOutputs(NamedTuple):
    """All that a run's files are made from."""

    #: Its `files` say which to write.
    summary: Mapping[str, Any]
    #: Those of the GeoPackage, which a user may have sorted, filtered or projected.
    layers: Mapping[str, pd.DataFrame]
    #: What else to write as CSV, by the name of the file.
    tables: Mapping[str, pd.DataFrame]
    #: The columns of the layer of flows that go in ``flows.csv``.
    flow_columns: Sequence[str]
    #: The listed flows as they were allocated.
    flows: pd.DataFrame
    #: The `flow` and `cost` of every commuter, listed or not. None if they are not known.
    trip_lengths: pd.DataFrame | None
    #: To draw behind the flows.
    streets: DrawnStreets
    is_placed: bool
    draw_closure_chart: Callable[[], "Figure"]
    #: Of the origins, and of the destinations.
    zone_ids: tuple[pd.Index, pd.Index]
    #: Gives the skim matrix. None if it is not known.
    skim: Callable[[], pd.DataFrame] | None

    def make_backdrop(self) -> Backdrop:
        """Return the shapes that the map and the report's chart of it share."""
        return Backdrop(self.layers["zones"], self.layers["streets"], self.streets)


def draw_map(run: RunOutputs, backdrop: Backdrop | None = None) -> "folium.Map":
    """Return the flow map."""
    return build_flow_map(run.layers, backdrop or run.make_backdrop(), run.summary)


def draw_charts(run: RunOutputs) -> dict[str, "Figure"]:
    """Return the Matplotlib charts, by name."""
    from nodegeo.outputs.charts.figures import Charts

    overview = {"map": _draw_overview(run, run.make_backdrop())} if run.is_placed else {}
    return Charts(overview | _draw_plots(run))


def write_run_files(run: RunOutputs, folder: Path, progress: Progress) -> None:
    """Write the files in an order that keeps two cores at work."""
    summary, backdrop = run.summary, run.make_backdrop() if run.is_placed else None
    with backdrop.simplify_in_background() if backdrop else nullcontext():
        write_chart(folder / CHART, run.draw_closure_chart())
        if FIT_CHART in summary["files"]:
            write_chart(folder / FIT_CHART, _draw_fit(summary))
        progress(0.25)
        write_geopackage(folder / GEOPACKAGE, run.layers, summary)
        write_csv(folder / FLOWS, run.layers["flows"].filter(run.flow_columns))
        for name, table in run.tables.items():
            write_csv(folder / name, table)
        write_summary(folder / SUMMARY, summary)
        if workbook := find_name(summary["files"], WORKBOOK):
            write_results_workbook(folder / workbook, run.layers, summary, GEOPACKAGE)
        if backdrop and (project := find_name(summary["files"], PROJECT)):
            write_project(folder / project, folder / GEOPACKAGE, summary, backdrop.view)
    progress(0.5)
    page = render_report(summary, run.layers, run.flows, run.trip_lengths, backdrop)
    (folder / list_pages(summary)["Report"]).write_text(page, encoding="utf-8")
    progress(0.75)
    if backdrop:
        (folder / MAP).write_text(draw_map(run, backdrop).get_root().render(), encoding="utf-8")
    write_exports(run, folder, list_exports(summary["files"]))


def list_exports(files: Collection[str]) -> list[str]:
    """Return the formats of export that are among a run's files."""
    return [kind for kind, names in EXPORT_FILES.items() if names[0] in files]


def write_exports(run: RunOutputs, folder: Path, kinds: Sequence[str]) -> None:
    """Write a run in some formats for other programs."""
    exported = Exported(run.layers, run.zone_ids, run.skim and cache(run.skim), run.summary)
    for kind in dict.fromkeys(kinds):
        write_export(kind, folder, exported)


def _draw_overview(run: RunOutputs, backdrop: Backdrop) -> "Figure":
    from nodegeo.outputs.charts.overview import draw_overview_chart  # Matplotlib is slow to load

    return draw_overview_chart(backdrop, run.flows, run.summary)


def _draw_fit(summary: Mapping[str, Any]) -> "Figure":
    from nodegeo.outputs.charts.trip_lengths import draw_fit_chart

    return draw_fit_chart(summary["fit"], summary["method"], summary["cost_unit"])


def _draw_plots(run: RunOutputs) -> dict[str, "Figure"]:
    from nodegeo.outputs.charts.counts import CHART_COLUMNS, draw_count_chart
    from nodegeo.outputs.charts.trip_lengths import draw_calibration_chart, draw_length_chart

    summary, unit, charts = run.summary, run.summary["cost_unit"], {}
    if run.trip_lengths is not None:
        charts["trip_lengths"] = draw_length_chart(run.trip_lengths, unit)
    charts["closure"] = run.draw_closure_chart()
    if FIT_CHART in summary["files"]:
        charts["fit"] = _draw_fit(summary)
    if summary["calibration"] and (chart := draw_calibration_chart(summary["calibration"], unit)):
        charts["calibration"] = chart
    if "counts" in summary and set(CHART_COLUMNS) <= set(run.layers.get("counts", ())):
        charts["counts"] = draw_count_chart(run.layers["counts"], summary["traffic"]["hours"])
    return charts
