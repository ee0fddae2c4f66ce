"""Which files a run writes, which of a folder's files are ours, and where results may go."""

import json
import mmap
from collections.abc import Collection, Iterable
from itertools import count
from pathlib import Path

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.outputs.exports import EXPORT_FILES
from nodegeo.outputs.seals import SEALED_SUFFIXES, is_sealed
from nodegeo.outputs.staging import check_closed, recover
from nodegeo.outputs.web.pages import GENERATOR

GEOPACKAGE, FLOWS, SUMMARY = "results.gpkg", "flows.csv", "summary.json"
MAP, REPORT, CHART = "map.html", "report.html", "closure_chart.png"
OBSERVED_FLOWS, FIT_CHART, BASELINES = "observed.csv", "fit_chart.png", "baselines.csv"
COMPARISON_LAYERS, COMPARISON_FLOWS = "comparison.gpkg", "flow_changes.csv"
COMPARISON_SUMMARY, COMPARISON_PAGE = "comparison.json", "comparison.html"
COMPARISON_FILES = (COMPARISON_LAYERS, COMPARISON_FLOWS, COMPARISON_SUMMARY, COMPARISON_PAGE)
#: Written only with traffic.
COMPARISON_TABLE = "comparison.csv"
#: Written only with [sites].
SITE_TABLE = "site_ranking.csv"
WORKBOOK, PROJECT = "results.xlsx", "results.qgz"
COMPARISON_WORKBOOK, COMPARISON_PROJECT = "comparison.xlsx", "comparison.qgz"
CRITICAL_TABLE, CRITICAL_LAYERS = "critical_links.csv", "critical.gpkg"
CRITICAL_SUMMARY, CRITICAL_PAGE = "critical.json", "critical.html"
CRITICAL_WORKBOOK, CRITICAL_PROJECT = "critical.xlsx", "critical.qgz"
CRITICAL_FILES = (
    *(CRITICAL_TABLE, CRITICAL_LAYERS, CRITICAL_SUMMARY, CRITICAL_PAGE),
    *(CRITICAL_WORKBOOK, CRITICAL_PROJECT),
)

_STAMP = b"nodegeo_format_version"
#: What a file of ours has in it, if not the stamp.
_SIGNS = {
    MAP: b"drawFlowMap(",
    REPORT: GENERATOR.encode(),
    COMPARISON_PAGE: b"Made with nodegeo",
    COMPARISON_SUMMARY: b'"changed_job_without_edit"',
    COMPARISON_FLOWS: b"scenario,origin,destination,base,flow,change",
    COMPARISON_TABLE: b"delay_hours_change_keeping_jobs_convergence",
    SITE_TABLE: b"site,kind,rank,",
    CRITICAL_TABLE: b"rank,name,from_street,to_street,near,cut_off,hours_lost,",
    CRITICAL_SUMMARY: b'"critical_links"',
    CRITICAL_PAGE: GENERATOR.encode(),
    "matrices_zones.csv": b"row,number,zone\n",
    "flowmap_locations.csv": b"id,name,lat,lon\n",
    "flowmap_flows.csv": b"origin,dest,count\n",
}


def list_run_files(
    export: Iterable[str], *, is_placed: bool = True, further: Iterable[str] = ()
) -> list[str]:
    """Return a run's files, with any `further` ones. Zones with no shapes are on no kind of map."""
    pages = (MAP, REPORT) if is_placed else (REPORT,)
    exports = [kind for kind in dict.fromkeys(export) if is_placed or kind != "flowmap"]
    exported = [name for kind in exports for name in EXPORT_FILES[kind]]
    opened = (WORKBOOK, PROJECT) if is_placed else (WORKBOOK,)
    return [GEOPACKAGE, FLOWS, SUMMARY, *pages, CHART, *further, *exported, *opened]


def check_destination(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> None:
    """Refuse a folder that cannot take files of these names without harm, or has one open."""
    check_closed(check_names(folder, names, inputs))


def check_names(folder: Path, names: Iterable[str], inputs: Collection[Path]) -> list[Path]:
    """Refuse a folder where files of these names would do harm, and return their paths."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(f"{folder} cannot be used ({error.strerror}). Name another.") from error
    if not existing.is_dir():
        raise InputError(f"{existing} is a file. Name a folder for the results.")
    recover(folder)
    targets = [choose_path(folder / name) for name in names]
    for target in targets:
        if target.parent.is_file():
            raise InputError(f"{target.parent} is a file. Rename it, or put the results elsewhere.")
        if target.is_dir():
            raise InputError(f"{target} is a folder. Rename it, or put the results elsewhere.")
        if target.resolve() in inputs:
            raise InputError(f"{target} is an input of this run. Put the results elsewhere.")
    for target in filter(Path.exists, targets):
        # Saved settings are meant to be edited, and a copy of those is kept.
        if target.suffix != ".toml" and not _is_ours(target):
            raise InputError(
                f"{target} is not from an earlier run of nodegeo, and would be written over. "
                "Rename it, or put the results elsewhere."
            )
    return targets


def choose_path(usual: Path) -> Path:
    """Return where a file goes. A report, workbook or project goes beside one of the user's."""
    if usual.name != REPORT and usual.suffix not in SEALED_SUFFIXES:
        return usual
    path, others = usual, (usual.with_stem(f"{usual.stem}_{number}") for number in count(2))
    while path.exists() and not (is_sealed(path) or _is_report(path)):
        path = next(others)
    return path


def _is_report(path: Path) -> bool:
    return path.suffix == ".html" and _contains(path, _SIGNS[REPORT])


def choose_names(folder: Path, names: Iterable[str], reporter: Reporter) -> dict[str, str]:
    """Return the name that each file will have, and say if a workbook or project gives way."""
    chosen = {name: choose_path(folder / name).name for name in names}
    for usual, name in chosen.items():
        if name != usual != REPORT:
            reporter.show(
                f"{folder / usual} is yours, or was saved since nodegeo wrote it, so it is left as "
                f"it is. The new one is {name}."
            )
    return chosen


def find_name(files: Iterable[str], usual: str) -> str | None:
    """Return the name that a workbook or a project was given, if it is among some files."""
    return next((name for name in files if Path(name).suffix == Path(usual).suffix), None)


def list_earlier_files(folder: Path, inputs: Collection[Path]) -> list[str]:
    """Return what the run before wrote, which would be taken for this one's if it stayed."""
    possible = list_run_files(EXPORT_FILES, further=(OBSERVED_FLOWS, FIT_CHART, BASELINES))
    listed = _read_file_list(folder) or ()
    ours = [name for name in possible if name in listed and (folder / name).is_file()]
    ours = [name for name in ours if name not in (REPORT, WORKBOOK, PROJECT)]
    zips = (path for suffix in SEALED_SUFFIXES for path in folder.glob(f"*{suffix}"))
    ours += sorted(path.name for path in zips if path.name in listed and is_sealed(path))
    return [name for name in ours if (folder / name).resolve() not in inputs]


def _read_file_list(folder: Path) -> list[str] | None:
    """Return the files that the folder's summary names, if it has one of ours."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        is_ours = {"format_version", "unmatched_workers"} <= summary.keys()
        return list(summary.get("files", list_run_files(()))) if is_ours else None
    except (OSError, ValueError, TypeError, AttributeError):
        return None


def _is_ours(path: Path) -> bool:
    """A file is known by the summary that lists it, by its contents, or by the rest of its set."""

    def is_signed(name: str) -> bool:
        return _contains(path.with_name(name), _SIGNS.get(name, _STAMP))

    if path.name in COMPARISON_FILES:
        return any(map(is_signed, COMPARISON_FILES))
    if path == choose_path(path.with_name(REPORT)) or is_sealed(path):
        return True
    if path.name == CRITICAL_TABLE and is_signed(CRITICAL_SUMMARY):
        return True
    listed = _read_file_list(path.parent)
    if listed is None and (is_signed(GEOPACKAGE) or is_signed(MAP)):
        listed = list_run_files((), further=(FIT_CHART, BASELINES))
    return path.name in (listed or ()) or is_signed(path.name)


def _contains(path: Path, sign: bytes) -> bool:
    try:
        with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as m:
            return m.find(sign) >= 0
    except (OSError, ValueError):  # missing, or empty
        return False
