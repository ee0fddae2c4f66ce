"""Which files a run writes, and which of an earlier run's they outdate."""

import json
from collections.abc import Collection, Iterable
from pathlib import Path

from nodegeo.outputs.exports import EXPORT_FILES

GEOPACKAGE, FLOWS, SUMMARY = "results.gpkg", "flows.csv", "summary.json"
MAP, CHART, OBSERVED_FLOWS = "map.html", "closure_chart.png", "observed.csv"
FIT_CHART, BASELINES = "fit_chart.png", "baselines.csv"


def files_of_run(
    export: Iterable[str], *, placed: bool = True, census: bool = False, fit: Iterable[str] = ()
) -> list[str]:
    """Return a run's files. Zones that are not `placed` can be on no kind of map."""
    exports = [kind for kind in dict.fromkeys(export) if placed or kind != "flowmap"]
    return [
        *(GEOPACKAGE, FLOWS, SUMMARY, *[MAP] * placed, CHART, *[OBSERVED_FLOWS] * census),
        *fit,
        *(name for kind in exports for name in EXPORT_FILES[kind]),
    ]


def earlier_files(folder: Path, inputs: Collection[Path]) -> list[str]:
    """Return what the run before wrote, which would be taken for this one's if it stayed."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        listed = summary.get("files", files_of_run(())) if "format_version" in summary else []
        every = files_of_run(EXPORT_FILES, census=True, fit=(FIT_CHART, BASELINES))
        ours = [name for name in every if name in listed]
    except (OSError, ValueError, TypeError, AttributeError):
        return []
    return [n for n in ours if (folder / n).is_file() and (folder / n).resolve() not in inputs]
