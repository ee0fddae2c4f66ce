"""A finished run: its layers, its summary, its map, and saving them."""

import textwrap
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import folium
import geopandas as gpd
import numpy as np
import pandas as pd

from nodegeo.allocated import Allocation, Optimum
from nodegeo.allocation.problem import merged
from nodegeo.analysis.figures import headline, snapping_figures
from nodegeo.analysis.optimum import is_cheap
from nodegeo.config import OutputSettings
from nodegeo.config_edits import StreetPick
from nodegeo.config_reader import checked
from nodegeo.costs import NetworkCosts
from nodegeo.errors import amount
from nodegeo.inputs.files import from_home
from nodegeo.network.selection import Selection
from nodegeo.outputs.files import write_chart, write_csv, write_geopackage, write_summary
from nodegeo.outputs.flow_map import flow_map
from nodegeo.outputs.layers import flow_ends, flow_layer, residual_layer, zone_layer
from nodegeo.outputs.staging import check_destination, staged
from nodegeo.outputs.street_layers import street_layer
from nodegeo.picking import as_typed, flows_using, select
from nodegeo.reporting import Progress, Reporter
from nodegeo.summary import reasons, variant_figures, warn_of_totals
from nodegeo.tables import flow_figures, on_zones, trace_table, zone_figures
from nodegeo.trips import street_loads
from nodegeo.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("results.gpkg", "flows.csv", "summary.json", "map.html", "closure_chart.png")

_ROWS_IN_EXCEL = 1_048_576


class Result:
    """What `run` returns.

    Attributes
    ----------
    flows, zones, residuals, streets : geopandas.GeoDataFrame
        The layers of ``results.gpkg``.
    selected_flows : geopandas.GeoDataFrame or None
        The flows that use each of `select_links`, if any were given.
    costs : NetworkCosts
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
        costs: NetworkCosts,
        output: OutputSettings,
        record: Mapping[str, Any],
        reporter: Reporter,
        links: dict[str, Selection] | None = None,
    ) -> None:
        self.allocation, self.costs = allocation, costs
        self._streets, self._folder = costs._streets, output.folder
        snapped, flows = costs._zones, flow_figures(allocation)
        origin, destination = flow_ends(flows, snapped)
        self.zones = zone_layer(snapped, zone_figures(allocation, costs))
        self.flows = flow_layer(flows, self.zones, origin, destination)
        self._flow_columns = list(flows.columns)
        self.residuals = residual_layer(
            self.zones,
            on_zones(allocation.unmatched_reasons, costs, ""),
            on_zones(allocation.unfilled_reasons, costs, ""),
        )
        with reporter.stage("Loading the streets") as progress:
            self.streets = _street_layer(allocation, flows, costs, progress)
            self.selected_flows = None if links is None else self._flows_using(links)
        self.optimum = _optimum(allocation, output.optimum, reporter)
        self.trace = _trace(allocation, reporter) if output.trace else None
        totals = headline(self.zones, flows, origin == destination)
        warn_of_totals(allocation, totals, reporter)
        if len(flows) >= _ROWS_IN_EXCEL:
            reporter.warn(
                f"There are {len(flows):,} flows, more than Excel can open. Filter them in QGIS "
                "first, or use fewer zones or `max_cost`."
            )
        self.summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "title": output.title,
            "note": output.note,
            "method": allocation._settings.method,
            **totals,
            "cost_unit": costs.unit,
            **reasons(allocation),
            "balance": allocation._balance,
            **variant_figures(allocation, self.optimum),
            "network": {
                "mode": self._streets.mode,
                "kilometres": round(self._streets.kilometres, 3),
                "guessed_speed_share": round(self._streets.guessed_speed_share, 4),
            },
            "snapping": snapping_figures(snapped),
            "warnings": list(reporter.warnings),
            **record,
        }

    def __repr__(self) -> str:
        matched, workers = (amount(self.summary[key]) for key in ("matched", "workers"))
        return f"<Result: {matched} of {workers} workers matched in {len(self.zones):,} zones>"

    def map(self) -> folium.Map:
        """Return the flow map, which shows in a notebook."""
        return flow_map(self._layers(), self._streets, self.summary)

    def flows_using(self, name: str | None = None, **link: Any) -> gpd.GeoDataFrame:
        """Return the flows whose paths use a link, the largest first.

        The link is picked as for a scenario's edit: ``name="High Street"``, ``way=123``, and so on.
        """
        entry = checked(StreetPick, {"name": name, **link}, "flows_using")
        return self._flows_using({as_typed(entry): select(entry, self._streets, Reporter())})

    def closure_chart(self) -> "Figure":
        """Return the closure chart, as a Matplotlib figure."""
        figure = self.allocation.closure_chart()
        if self.summary["note"]:
            note = textwrap.fill(self.summary["note"], 120, max_lines=4)
            figure.suptitle(note, x=0.01, ha="left", size=8.5, style="italic", parse_math=False)
        return figure

    def save(self, folder: str | PathLike[str] | None = None) -> Path:
        """Write the result's files, and return their folder.

        Earlier results there are replaced only once all the new files are complete. The folder
        is by default that of the configuration's ``[output]``.
        """
        target = self._folder if folder is None else from_home(folder)
        check_destination(target, FILES, self._inputs())
        with staged(target) as scratch:
            self._write(scratch)
        return target

    def _inputs(self) -> list[Path]:
        return [Path(entry["file"]) for entry in self.summary["inputs"] if entry["file"]]

    def _write(self, folder: Path) -> None:
        geopackage, table, summary, page, chart = (folder / name for name in FILES)
        extras = {"selected_flows": self.selected_flows, "trace": self.trace}
        layers = self._layers() | {name: each for name, each in extras.items() if each is not None}
        write_geopackage(geopackage, layers, self.summary["note"])
        write_csv(table, self.flows.filter(self._flow_columns))
        write_summary(summary, self.summary)
        page.write_text(self.map().get_root().render(), encoding="utf-8")
        write_chart(chart, self.closure_chart())

    def _layers(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("flows", "zones", "residuals", "streets")}

    def _flows_using(self, links: dict[str, Selection]) -> gpd.GeoDataFrame:
        flows = self.flows
        origin = self.allocation.workers.index.get_indexer(flows["origin"])
        destination = self.allocation.jobs.index.get_indexer(flows["destination"])
        return flows_using(links, flows, np.column_stack([origin, destination]), self.costs)


def _street_layer(
    allocation: Allocation, flows: pd.DataFrame, costs: NetworkCosts, progress: Progress
) -> gpd.GeoDataFrame:
    groups = list(allocation.groups)
    amounts = flows[["flow", *(f"flow_{name}" for name in groups)]].to_numpy(dtype=float)
    loads = street_loads(costs, np.column_stack(allocation._ends()), amounts, progress)
    return street_layer(loads, groups)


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
