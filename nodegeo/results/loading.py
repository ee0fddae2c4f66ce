"""Open saved results again, from their files alone."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar, cast

import numpy as np
import pandas as pd
import pyogrio
from pyarrow.parquet import ParquetFile
from pydantic import TypeAdapter, ValidationError
from pyogrio.errors import DataLayerError, DataSourceError

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress, Reporter
from nodegeo._utils.text import amount, listing
from nodegeo.allocation.methods import METHODS
from nodegeo.config.limits import LimitSettings
from nodegeo.config.reader import read_config, validate_arguments
from nodegeo.config.scenario import BASE
from nodegeo.config.writer import CALIBRATED_FILE, PLACE_FILE, SettingsFile
from nodegeo.errors import InputError
from nodegeo.inputs.files import require_file
from nodegeo.inputs.gdal_paths import open_gdal_source
from nodegeo.outputs.destination import (
    BASELINES,
    COMPARISON_LAYERS,
    COMPARISON_SUMMARY,
    CRITICAL_LAYERS,
    CRITICAL_SUMMARY,
    FIT_CHART,
    GEOPACKAGE,
    OBSERVED_FLOWS,
    SUMMARY,
    list_run_files,
)
from nodegeo.outputs.exports import EXPORT_FILES, list_omx_zones
from nodegeo.outputs.gis.geopackage import Layer
from nodegeo.outputs.layers import (
    CENTRE_COLUMNS,
    ZONE_COSTS,
    ZONE_COUNTS,
)
from nodegeo.outputs.run_files import list_exports
from nodegeo.outputs.staging import recover
from nodegeo.outputs.text_tables import describe_calibration
from nodegeo.outputs.web.differences import ZONE_FIGURES
from nodegeo.results.allocation import (
    Optimum,
)
from nodegeo.results.change_layers import CHANGE_LAYERS, LONG_LAYERS
from nodegeo.results.comparison import Comparison
from nodegeo.results.comparison_files import name_folders
from nodegeo.results.critical import CriticalLinks, CriticalSummary
from nodegeo.results.fit import Fit
from nodegeo.results.layer_reader import LayerReader
from nodegeo.results.result import LAYERS, Result, shelve_result
from nodegeo.results.saved_run import SavedCosts, restore_allocation
from nodegeo.results.shelf import Shelf
from nodegeo.results.summary import ComparisonSummary, OptimumSummary, Summary
from nodegeo.results.writing import SavePlan
from nodegeo.version import FORMAT_VERSION, __version__

Schema = TypeVar("Schema", Summary, ComparisonSummary, CriticalSummary)

_RESTORE = "Restore the folder from a copy, or run it again."
_OMX, _SKIM_TABLE = EXPORT_FILES["omx"][0], EXPORT_FILES["parquet"][-1]
_SUMMARY_OF = {
    COMPARISON_LAYERS: COMPARISON_SUMMARY,
    GEOPACKAGE: SUMMARY,
    CRITICAL_LAYERS: CRITICAL_SUMMARY,
}
#: The columns that the pages need. Others that are missing are found as the run is restored.
_RUN_LAYERS = {
    "flows": ("origin", "destination", "flow", "cost"),
    "zones": ("zone", "role", *ZONE_COUNTS, *ZONE_COSTS, "snap_distance", *CENTRE_COLUMNS),
    "residuals": ("zone", "role", "reason"),
    "streets": ("name", "ref", "highway", "load"),
}
_CHANGE_LAYERS = {
    "zone_changes": ("scenario", "zone", "role", "reason", *ZONE_FIGURES),
    "flow_changes": ("scenario", "origin", "destination", "base", "flow", "change", "noise"),
    "street_changes": ("scenario", "name", "ref", "highway", "base", "change", "noise"),
    "edits": ("scenario", "kind", "edit", "touched"),
}
_CRITICAL_LAYERS = {
    "critical_links": ("rank", "name", "cut_off", "hours_lost", "load", "ways"),
    "loaded_streets": ("highway",),
}
_FIT_LAYERS = dict.fromkeys(("fit_flows", "fit_zones"), ())


def load_saved(path: Path, reporter: Reporter) -> Result | Comparison | CriticalLinks:
    """Open a folder of results, or the results that a summary or a GeoPackage belongs to."""
    require_file(path)
    folder = path if path.is_dir() else path.parent
    recover(folder)
    names = list(_SUMMARY_OF.values()) if path.is_dir() else [_SUMMARY_OF.get(path.name, path.name)]
    names = [name for name in names if name in _SUMMARY_OF.values() and (folder / name).is_file()]
    if not names:
        for layers, summary in _SUMMARY_OF.items():
            if (folder / layers).exists() and not (folder / summary).exists():
                raise InputError(f"{folder} is damaged: it has no {summary}. {_RESTORE}")
        raise InputError(
            f"{path} is not a folder of results. Name the one that a command wrote, which holds "
            f"{SUMMARY}, {COMPARISON_SUMMARY} or {CRITICAL_SUMMARY}."
        )
    # The critical links have no flows or zones, so a script that loads a run still gets that.
    names = [name for name in names if name != CRITICAL_SUMMARY] or names
    newest = max(names, key=lambda name: (folder / name).stat().st_mtime_ns)
    for other in set(names) - {newest}:
        reporter.warn(
            f"{folder} holds both a run and a comparison. This is the newer, {newest}. For the "
            f"other, load {folder / other}."
        )
    with reporter.stage("Reading results") as progress:
        if newest == SUMMARY:
            return _load_result(folder, reporter)
        if newest == CRITICAL_SUMMARY:
            return _load_critical_links(folder)
        return _load_comparison(folder, reporter, progress)


def _load_critical_links(folder: Path) -> CriticalLinks:
    summary = _read_summary(folder / CRITICAL_SUMMARY, CriticalSummary)
    with _open_layers(folder / CRITICAL_LAYERS, _CRITICAL_LAYERS, ()) as readers:
        links, streets = (readers[name].read() for name in _CRITICAL_LAYERS)
    return CriticalLinks(links, streets, summary, folder)


def _load_comparison(folder: Path, reporter: Reporter, progress: Progress) -> Comparison:
    summary = _read_summary(folder / COMPARISON_SUMMARY, ComparisonSummary)
    folders, shelf = name_folders([each["name"] for each in summary["scenarios"]]), Shelf()
    layers: dict[str, Layer] = {}
    required = _CHANGE_LAYERS if summary["scenarios"] else {"sites": ("site",)}
    with _open_layers(folder / COMPARISON_LAYERS, required, (*CHANGE_LAYERS, "sites")) as readers:
        for name, reader in readers.items():
            is_long = name in LONG_LAYERS
            layers[name] = reader.read_parts(list(folders)[1:], shelf) if is_long else reader.read()
        commuters = readers["flow_changes"].sum_by_scenario("flow") if summary["scenarios"] else {}
    is_whole, results = not summary.get("only_differences"), {}
    for name in folders if is_whole else [BASE]:
        results[name] = shelve_result(_load_result(folder / folders[name], reporter), shelf)
        progress(len(results) / len(folders))
    with _blame_file(folder / COMPARISON_SUMMARY) as path:
        comparison = Comparison(results, layers, summary, folder)
        rows = comparison.table.loc[list(results), ["matched", "mean_cost"]].fillna(0)
    for name, (matched, mean_cost) in rows.iterrows():
        run, files = results[name].summary, (folder / folders[name] / SUMMARY, path)
        _check_total("commuters", run["matched"], matched, files, reporter)
        _check_total("mean cost", run["mean_cost"], mean_cost, files, reporter)
        if name != BASE:
            files = folder / COMPARISON_LAYERS, path
            _check_total(f"commuters of '{name}'", commuters.get(name), matched, files, reporter)
    return comparison


def _load_result(folder: Path, reporter: Reporter) -> Result:
    summary = _read_summary(folder / SUMMARY, Summary)
    required = _RUN_LAYERS | (_FIT_LAYERS if summary["fit"] else {})
    with _open_layers(folder / GEOPACKAGE, required, LAYERS) as readers:
        layers = {name: reader.read() for name, reader in readers.items()}
    with _blame_file(folder / GEOPACKAGE):
        _check_rows(layers)
        costs = SavedCosts(layers["zones"], summary)
        allocation = restore_allocation(layers, costs, summary)
    left_out = summary["flows_left_out"]["commuters"] if summary["flows_left_out"] else 0
    for what, found, wanted in (
        ("commuters", allocation.flows["flow"].sum() + left_out, summary["matched"]),
        ("workers", allocation.workers.sum(), summary["workers"]),
        ("jobs", allocation.jobs.sum(), summary["jobs"]),
    ):
        _check_total(what, found, wanted, (folder / GEOPACKAGE, folder / SUMMARY), reporter)
    _find_skims(costs, allocation.flows, folder, reporter)

    fit = observed = optimum = None
    if summary["fit"]:
        worst = layers["fit_flows"], layers["fit_zones"]
        fit = Fit(summary["fit"], *worst, summary["method"], costs.unit)
    if OBSERVED_FLOWS in summary["files"] and (folder / OBSERVED_FLOWS).is_file():
        with _blame_file(folder / OBSERVED_FLOWS) as path:
            observed = pd.read_csv(path, dtype={"origin": str, "destination": str})
    elif OBSERVED_FLOWS in summary["files"]:
        reporter.warn(f"{folder} has lost its {OBSERVED_FLOWS}, so `observed` is None.")
    if summary["optimum"]:
        figures = map(summary["optimum"].get, OptimumSummary.__annotations__)
        known: list[Any] = [np.nan if figure is None else figure for figure in figures]
        optimum = Optimum(None, *known)

    further = [name for name in (OBSERVED_FLOWS, FIT_CHART, BASELINES) if name in summary["files"]]
    files = list_run_files(
        list_exports(summary["files"]), is_placed=costs.zones.is_placed, further=further
    )
    is_lost = {OBSERVED_FLOWS: observed is None, _SKIM_TABLE: not costs.has_skims}
    limits = (summary["settings"] or {}).get("limits", {})
    plan = SavePlan(
        folder,
        files=[name for name in files if not is_lost.get(name)],
        flow_columns=list(layers["flows"].columns.drop("geometry")),
        limits=validate_arguments(LimitSettings, limits, SUMMARY),
        settings=tuple(_read_settings_files(folder, summary, reporter)),
    )
    return Result(
        **{name: layers.get(name) for name in LAYERS},
        observed=observed,
        fit=fit,
        costs=costs,
        summary=summary,
        allocation=allocation,
        optimum=optimum,
        plan=plan,
    )


@contextmanager
def _blame_file(path: Path) -> Iterator[Path]:
    """Turn any failure to read a saved file into an error that names it."""
    if not path.is_file():
        raise InputError(f"{path.parent} is damaged: it has no {path.name}. {_RESTORE}")
    try:
        yield path
    except InputError:
        raise
    except LookupError as error:
        raise InputError(f"{path} is damaged (it lacks {error}). {_RESTORE}") from error
    except (OSError, ValueError, sqlite3.Error, DataSourceError, DataLayerError) as error:
        raise InputError(f"{path} is damaged ({error}). {_RESTORE}") from error


def _read_summary(path: Path, schema: type[Schema]) -> Schema:
    with _blame_file(path):
        summary = json.loads(path.read_bytes())
        version = summary.get("format_version") if isinstance(summary, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(
                f"{path} is of format {version}, from a newer nodegeo ({summary.get('version')}). "
                f"This one, {__version__}, reads up to format {FORMAT_VERSION}. Upgrade nodegeo."
            )
        try:
            TypeAdapter(schema).validate_python(summary, strict=True)
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, fault["loc"])) or "its top level"
            raise ValueError(f"`{place}`: {fault['msg'].lower()}") from None
    if summary["method"] not in METHODS:
        raise InputError(
            f'{path} has method = "{summary["method"]}", which this nodegeo lacks. Upgrade nodegeo.'
        )
    return cast(Schema, summary)


@contextmanager
def _open_layers(
    path: Path, required: Mapping[str, Sequence[str]], possible: Sequence[str]
) -> Iterator[dict[str, LayerReader]]:
    with (
        _blame_file(path),
        closing(sqlite3.connect(path)) as database,
        _keep_gdal_from_writing(),
        open_gdal_source(path) as source,
    ):
        # GDAL would read a file that is cut short as far as it goes.
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise ValueError(verdict.splitlines()[-1])
        readers = {}
        for name in dict.fromkeys([*required, *possible]):
            types = dict(database.execute("SELECT name, type FROM pragma_table_info(?)", [name]))
            if name in required and not types:
                raise ValueError(f"it has no layer '{name}'")
            if missing := [column for column in required.get(name, ()) if column not in types]:
                raise ValueError(f"its layer '{name}' has no column {listing(missing)}")
            if types:
                readers[name] = LayerReader(source, database, name, types)
        yield readers


@contextmanager
def _keep_gdal_from_writing() -> Iterator[None]:
    """Even in reading, it would leave a copy of the file's stamp beside it, to go stale."""
    before = pyogrio.get_gdal_config_option("GDAL_PAM_ENABLED")
    pyogrio.set_gdal_config_options({"GDAL_PAM_ENABLED": False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({"GDAL_PAM_ENABLED": before})


def _find_skims(costs: SavedCosts, flows: pd.DataFrame, folder: Path, reporter: Reporter) -> None:
    """Give the costs the skim matrix of an export, unless that is of some other run."""
    origins, destinations = costs.workers.index, costs.jobs.index
    row, column = (
        origins.get_indexer(flows["origin"]),
        destinations.get_indexer(flows["destination"]),
    )
    known = (row >= 0) & (column >= 0)
    for name, read in ((_OMX, _read_omx_skims), (_SKIM_TABLE, _read_parquet_skims)):
        if costs.has_skims or not (folder / name).is_file():
            continue
        try:
            with _blame_file(folder / name) as path, path.open("rb") as stream:
                values = read(stream, origins, destinations)
            if values is None:
                continue
            if not np.allclose(values[row, column][known], flows["cost"][known]):
                raise InputError(f"{path} has other costs than the flows, so it is of another run.")
            costs.take_skims(values)
        except InputError as error:
            reporter.warn(f"The exported costs are not used. {error}")


def _read_omx_skims(stream: BinaryIO, origins: pd.Index, destinations: pd.Index) -> Floats | None:
    import h5py  # slow to load

    with h5py.File(stream) as file:
        ids, matrix = list_omx_zones(origins, destinations), file["data"].get("cost")
        if matrix is None or matrix.shape != (len(ids), len(ids)):
            return None
        rows, columns = ids.get_indexer(origins), ids.get_indexer(destinations)
        return np.asarray(matrix[()][np.ix_(rows, columns)])


def _read_parquet_skims(stream: BinaryIO, origins: pd.Index, destinations: pd.Index) -> Floats:
    # The last row and column take any zone that has been taken out of the layer.
    values = np.full((len(origins) + 1, len(destinations) + 1), np.inf)
    for batch in ParquetFile(stream).iter_batches():
        table = batch.to_pandas()
        row = origins.get_indexer(table["origin"])
        values[row, destinations.get_indexer(table["destination"])] = table["cost"]
    return values[:-1, :-1]


def _read_settings_files(
    folder: Path, summary: Summary, reporter: Reporter
) -> Iterator[SettingsFile]:
    for name, facts in ((PLACE_FILE, summary["census"]), (CALIBRATED_FILE, summary["calibration"])):
        if facts and (folder / name).is_file():
            try:
                _, config = read_config(folder / name, reporter)
            except InputError as error:
                reporter.warn(f"{name} is left out of the loaded result. {error}")
            else:
                notes = describe_calibration(summary) if name == CALIBRATED_FILE else ()
                yield SettingsFile(config, name, notes)


def _check_rows(layers: Mapping[str, pd.DataFrame]) -> None:
    if layers["flows"][list(_RUN_LAYERS["flows"])].isna().any(axis=None):
        raise ValueError("its layer 'flows' has a blank origin, destination, flow or cost")
    if layers["zones"][["zone", "role", *ZONE_COUNTS]].isna().any(axis=None):
        raise ValueError("its layer 'zones' has a blank id, role or count")
    for name, keys in (("flows", ["origin", "destination"]), ("zones", ["zone", "role"])):
        if len(repeats := layers[name][layers[name].duplicated(keys)]):
            raise ValueError(f"its layer '{name}' has {listing(repeats[keys].iloc[0])} twice")


def _check_total(
    what: str, found: float | None, wanted: float | None, files: Sequence[Path], reporter: Reporter
) -> None:
    """A layer may have been filtered before it was saved, or a file edited or replaced since."""
    if not np.isclose(found or 0, wanted or 0, rtol=1e-6):
        reporter.warn(
            f"{files[0]} has {amount(found or 0)} for the {what}, but {files[1].name} has "
            f"{amount(wanted or 0)}. One was edited, or is of another run. {_RESTORE}"
        )
