"""Write the files of a result, in an order that keeps two cores at work."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from nodegeo.finishing.saving import (
    BASELINES,
    CHART,
    FIT_CHART,
    FLOWS,
    GEOPACKAGE,
    MAP,
    OBSERVED_FLOWS,
    REPORT,
    SUMMARY,
    report_in,
)
from nodegeo.outputs.exports import EXPORT_FILES, Exported, write_export
from nodegeo.outputs.files import write_chart, write_csv, write_summary
from nodegeo.outputs.gis.geopackage import write_geopackage
from nodegeo.outputs.web.report import render_report

if TYPE_CHECKING:
    from nodegeo.result import Result


def write_files(result: "Result", folder: Path, target: Path) -> None:
    """Write a result's files in `folder`, from where they will move to `target`."""
    report = report_in(target).name
    result.summary["files"] = [report if name == REPORT else name for name in result._files]
    backdrop = result._backdrop() if result._is_placed else None
    with backdrop.simplify_in_background() if backdrop else nullcontext():
        charts = result._plots()
        write_chart(folder / CHART, charts["closure"])
        if FIT_CHART in result._files:
            write_chart(folder / FIT_CHART, charts["fit"])
        _write_tables(result, folder)
    charts |= result._overview(backdrop)
    flows, lengths = result.allocation.flows, result.allocation._lengths
    page = render_report(result.summary, result._layers(), flows, lengths, charts)
    (folder / report).write_text(page, encoding="utf-8")
    if backdrop:
        (folder / MAP).write_text(result._map(backdrop).get_root().render(), encoding="utf-8")
    write_exports(
        result, folder, [k for k in result._export if EXPORT_FILES[k][0] in result._files]
    )


def _write_tables(result: "Result", folder: Path) -> None:
    extras = {"selected_flows": result.selected_flows, "trace": result.trace}
    if result.fit is not None:
        extras |= {"fit_flows": result.fit.flows, "fit_zones": result.fit.zones}
        if BASELINES in result._files:
            write_csv(folder / BASELINES, result.fit.baselines)
    layers = result._layers() | {name: each for name, each in extras.items() if each is not None}
    write_geopackage(folder / GEOPACKAGE, layers, result.summary)
    write_csv(folder / FLOWS, result.flows.filter(result._flow_columns))
    write_summary(folder / SUMMARY, result.summary)
    if OBSERVED_FLOWS in result._files:
        write_csv(folder / OBSERVED_FLOWS, result.observed)


def write_exports(result: "Result", folder: Path, kinds: Sequence[str]) -> None:
    """Write a result in some formats for other programs."""
    exported = Exported(result._layers(), cache(result.costs.matrix), result.summary)
    for kind in dict.fromkeys(kinds):
        write_export(kind, folder, exported)
