"""A finished run: its layers, its summary, its map, and saving them."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import folium
import numpy as np
import pandas as pd

from nodegeo.analysis.figures import by_reason, headline, mean_by_zone, snapping_figures
from nodegeo.config import OutputSettings
from nodegeo.costs import NetworkCosts
from nodegeo.errors import amount, counted
from nodegeo.inputs.files import from_home
from nodegeo.matching import Allocation
from nodegeo.outputs.files import write_flows_csv, write_geopackage, write_summary
from nodegeo.outputs.flow_map import flow_map
from nodegeo.outputs.layers import flow_ends, flow_layer, residual_layer, zone_layer
from nodegeo.outputs.staging import check_destination, staged
from nodegeo.reporting import Reporter
from nodegeo.version import FORMAT_VERSION, __version__

FILES = ("results.gpkg", "flows.csv", "summary.json", "map.html")


class Result:
    """What `run` returns.

    Attributes
    ----------
    flows, zones, residuals : geopandas.GeoDataFrame
        The layers of ``results.gpkg``.
    summary : dict
        The contents of ``summary.json``.
    allocation : Allocation
        The same flows with no geometry, and as a matrix.
    """

    def __init__(
        self,
        allocation: Allocation,
        costs: NetworkCosts,
        output: OutputSettings,
        record: Mapping[str, Any],
        reporter: Reporter,
    ) -> None:
        self.allocation = allocation
        self._streets, self._folder = costs._streets, output.folder
        snapped, flows = costs._zones, allocation.flows
        origin, destination = flow_ends(flows, snapped)

        def on_zones(values: pd.Series, otherwise: Any) -> pd.Series:
            rows = costs._origins if values.index.name == "origin" else costs._destinations
            return values.set_axis(rows).reindex(snapped.index, fill_value=otherwise)

        figures = {
            "workers": on_zones(allocation.workers, 0),
            "jobs": on_zones(allocation.jobs, 0),
            "mean_cost": mean_by_zone(origin, flows, len(snapped)),
            "mean_cost_in": mean_by_zone(destination, flows, len(snapped)),
            "closure_cost": on_zones(allocation.closure_costs, np.nan),
            "filled": on_zones(allocation.filled, True),
            "unmatched_workers": on_zones(allocation.unmatched_workers, 0),
            "unfilled_jobs": on_zones(allocation.unfilled_jobs, 0),
        }
        self.zones = zone_layer(snapped, pd.DataFrame(figures))
        self.flows = flow_layer(flows, self.zones, origin, destination)
        self.residuals = residual_layer(
            self.zones,
            on_zones(allocation.unmatched_reasons, ""),
            on_zones(allocation.unfilled_reasons, ""),
        )
        totals = headline(self.zones, flows, origin == destination)
        _warn_of_totals(totals, allocation._balance, reporter)
        self.summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "version": __version__,
            "title": output.title,
            "note": output.note,
            "method": allocation._settings.method,
            **totals,
            "cost_unit": costs.unit,
            "unmatched_by_reason": by_reason(
                allocation.unmatched_workers, allocation.unmatched_reasons
            ),
            "unfilled_by_reason": by_reason(allocation.unfilled_jobs, allocation.unfilled_reasons),
            "balance": allocation._balance,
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

    def save(self, folder: str | PathLike[str] | None = None) -> Path:
        """Write the result's files, and return their folder.

        Earlier results there are replaced only once all the new files are complete. The folder
        is by default that of the configuration's ``[output]``.
        """
        target = self._folder if folder is None else from_home(folder)
        inputs = [Path(entry["file"]) for entry in self.summary["inputs"] if entry["file"]]
        check_destination(target, FILES, inputs)
        with staged(target) as scratch:
            geopackage, table, summary, page = (scratch / name for name in FILES)
            write_geopackage(geopackage, self._layers(), self.summary["note"])
            write_flows_csv(table, self.flows)
            write_summary(summary, self.summary)
            page.write_text(self.map().get_root().render(), encoding="utf-8")
        return target

    def _layers(self) -> dict[str, Any]:
        return {"flows": self.flows, "zones": self.zones, "residuals": self.residuals}


def _warn_of_totals(
    totals: Mapping[str, Any], balance: Mapping[str, Any] | None, reporter: Reporter
) -> None:
    workers, jobs = totals["workers"], totals["jobs"]
    if balance and balance["factor"] != 1:
        kind = balance["scaled"]
        reporter.warn(
            f"The {kind} were scaled by {balance['factor']:.6g}, from "
            f"{amount(balance['total_before'])} to {amount(totals[kind])}, as `balance` asks."
        )
    elif not balance and not np.isclose(workers, jobs, rtol=1e-9, atol=0):
        more, other = ("workers", "jobs") if workers > jobs else ("jobs", "workers")
        reporter.warn(
            f"There are {counted(workers, 'worker')} for {counted(jobs, 'job')}. The excess of "
            f"{amount(abs(workers - jobs))} {more} is left as residuals, and the costliest "
            f'commutes go unmade. To scale {other} to {more}, set balance = "{other}".'
        )
