"""Open saved results again, from their files alone."""

import json
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyarrow.parquet import ParquetFile
from pydantic import TypeAdapter, ValidationError
from pyogrio.errors import DataLayerError, DataSourceError

from nodegeo._utils.progress import Progress, Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.allocation.methods import METHODS
from nodegeo.config.limits import LimitSettings
from nodegeo.config.reader import read_config, validate_arguments
from nodegeo.config.writer import CALIBRATED_FILE, PLACE_FILE, SettingsFile
from nodegeo.errors import InputError
from nodegeo.inputs.files import require_file
from nodegeo.inputs.gdal_paths import open_gdal_source
from nodegeo.inputs.gis import DEGREES
from nodegeo.outputs.destination import (
    BASELINES,
    COMPARISON_LAYERS,
    COMPARISON_SUMMARY,
    FIT_CHART,
    GEOPACKAGE,
    OBSERVED_FLOWS,
    SUMMARY,
    list_run_files,
)
from nodegeo.outputs.exports import EXPORT_FILES, list_omx_zones
from nodegeo.outputs.layers import (
    CENTRE_COLUMNS,
    ZONE_COSTS,
    ZONE_COUNTS,
)
from nodegeo.outputs.run_files import list_exports
from nodegeo.outputs.staging import recover
from nodegeo.outputs.text_tables import describe_calibration
from nodegeo.results.allocation import (
    Allocation,
    Optimum,
)
from nodegeo.results.comparison import CHANGE_LAYERS, Comparison, name_folders
from nodegeo.results.fit import Fit
from nodegeo.results.result import Result, SavePlan
from nodegeo.results.saved_run import SavedCosts, restore_allocation
from nodegeo.results.summary import ComparisonSummary, OptimumSummary, Summary
from nodegeo.version import FORMAT_VERSION, __version__

Schema = TypeVar("Schema", Summary, ComparisonSummary)

_RESTORE = "Restore the folder from a copy, or run it again."
_OMX, _SKIM_TABLE = EXPORT_FILES["omx"][0], EXPORT_FILES["parquet"][-1]
_SUMMARY_OF = {COMPARISON_LAYERS: COMPARISON_SUMMARY, GEOPACKAGE: SUMMARY}
#: The columns that the pages need. Others that are missing are found as the run is restored.
_RUN_LAYERS = {
    "flows": ("origin", "destination", "flow", "cost"),
    "zones": ("zone", "role", *ZONE_COUNTS, *ZONE_COSTS, "snap_distance", *CENTRE_COLUMNS),
    "residuals": ("zone", "role", "reason"),
    "streets": ("name", "ref", "highway", "load"),
}
_FIT_LAYERS = dict.fromkeys(("fit_flows", "fit_zones"), ())
_OPTIONAL_LAYERS = ("selected_flows", "trace")


def load_saved(path: Path, reporter: Reporter) -> Result | Comparison:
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
            f"{path} is not a folder of results. Name the one that `run`, `calibrate` or `compare` "
            f"wrote, which holds {SUMMARY} or {COMPARISON_SUMMARY}."
        )
    newest = max(names, key=lambda name: (folder / name).stat().st_mtime_ns)
    for other in set(names) - {newest}:
        reporter.warn(
            f"{folder} holds both a run and a comparison. This is the newer, {newest}. For the "
            f"other, load {folder / other}."
        )
    with reporter.stage("Reading results") as progress:
        if newest == SUMMARY:
            return _load_result(folder, reporter)
        return _load_comparison(folder, reporter, progress)


def _load_comparison(folder: Path, reporter: Reporter, progress: Progress) -> Comparison:
    summary = _read_summary(folder / COMPARISON_SUMMARY, ComparisonSummary)
    layers = _read_layers(folder / COMPARISON_LAYERS, dict.fromkeys(CHANGE_LAYERS, ("scenario",)))
    folders, results = name_folders([each["name"] for each in summary["scenarios"]]), {}
    for name, subfolder in folders.items():
        results[name] = _load_result(folder / subfolder, reporter)
        progress(len(results) / len(folders))
    with _blame_file(folder / COMPARISON_SUMMARY):
        return Comparison(results, layers, summary, folder)


def _load_result(folder: Path, reporter: Reporter) -> Result:
    summary = _read_summary(folder / SUMMARY, Summary)
    required = _RUN_LAYERS | (_FIT_LAYERS if summary["fit"] else {})
    layers = _read_layers(folder / GEOPACKAGE, required)
    with _blame_file(folder / GEOPACKAGE):
        costs = SavedCosts(layers["zones"], summary)
        allocation = restore_allocation(layers, costs, summary)
    _check_totals(allocation, summary, folder, reporter)
    present = [name for name in summary["files"] if (folder / name).is_file()]
    _read_skims(costs, folder, present)

    fit = observed = optimum = None
    if summary["fit"]:
        worst = layers["fit_flows"], layers["fit_zones"]
        fit = Fit(summary["fit"], *worst, summary["method"], costs.unit)
    if OBSERVED_FLOWS in present:
        with _blame_file(folder / OBSERVED_FLOWS) as path:
            observed = pd.read_csv(path, dtype={"origin": str, "destination": str})
    elif OBSERVED_FLOWS in summary["files"]:
        reporter.warn(f"{folder} has lost its {OBSERVED_FLOWS}, so `observed` is None.")
    if summary["optimum"]:
        figures: list[Any] = list(map(summary["optimum"].get, OptimumSummary.__annotations__))
        optimum = Optimum(None, *(np.nan if figure is None else figure for figure in figures))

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
        **{name: layers.get(name) for name in (*_RUN_LAYERS, *_OPTIONAL_LAYERS)},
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


def _read_layers(path: Path, required: Mapping[str, Sequence[str]]) -> dict[str, pd.DataFrame]:
    with (
        _blame_file(path),
        closing(sqlite3.connect(path)) as database,
        _keep_gdal_from_writing(),
        open_gdal_source(path) as source,
    ):
        # GDAL would read a file that is cut short as far as it goes.
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise ValueError(verdict.splitlines()[-1])
        layers = {}
        for name in (*required, *_OPTIONAL_LAYERS):
            types = dict(database.execute("SELECT name, type FROM pragma_table_info(?)", [name]))
            if name in required and not types:
                raise ValueError(f"it has no layer '{name}'")
            if missing := [column for column in required.get(name, ()) if column not in types]:
                raise ValueError(f"its layer '{name}' has no column {listing(missing)}")
            if types:
                layers[name] = _read_layer(source, name, types)
    return layers


@contextmanager
def _keep_gdal_from_writing() -> Iterator[None]:
    """Even in reading, it would leave a copy of the file's stamp beside it, to go stale."""
    before = pyogrio.get_gdal_config_option("GDAL_PAM_ENABLED")
    pyogrio.set_gdal_config_options({"GDAL_PAM_ENABLED": False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({"GDAL_PAM_ENABLED": before})


def _read_layer(source: str, name: str, types: Mapping[str, str]) -> pd.DataFrame:
    """Read a layer with the types that its columns were written with, blanks or none."""
    table = pyogrio.read_dataframe(source, name)
    for column, values in table.items():
        if types.get(column) == "TEXT":
            table[column] = values.astype(str).where(values.notna())
        elif values.dtype.kind == "f" and types[column] not in ("REAL", "FLOAT"):
            table[column] = values.astype("boolean" if types[column] == "BOOLEAN" else "Int64")
    if name == "trace":
        return table
    if not isinstance(table, gpd.GeoDataFrame):
        return gpd.GeoDataFrame(table, geometry=[None] * len(table), crs=DEGREES)
    # In a layer of unlike shapes, each was written as a collection, if only of one.
    shapes = table.geometry.to_numpy().copy()
    if table.geom_type.nunique() > 1 or (shapely.get_num_geometries(shapes) > 1).any():
        is_single = shapely.get_num_geometries(shapes) == 1
        shapes[is_single] = shapely.get_geometry(shapes[is_single], 0)
    return table.set_geometry(gpd.array.from_shapely(shapes, table.crs))


def _read_skims(costs: SavedCosts, folder: Path, files: Collection[str]) -> None:
    """Give the costs their skim matrix, if it is in one of these files."""
    origins, destinations = costs.workers.index, costs.jobs.index
    if _OMX in files:
        import h5py  # slow to load

        ids = list_omx_zones(origins, destinations)
        with _blame_file(folder / _OMX) as path, path.open("rb") as stream:
            matrix = h5py.File(stream)["data"].get("cost")
            # It is of another size if zones have been taken out of the layer.
            if matrix is not None and matrix.shape == (len(ids), len(ids)):
                rows, columns = ids.get_indexer(origins), ids.get_indexer(destinations)
                costs.take_skims(matrix[()][np.ix_(rows, columns)])
    if _SKIM_TABLE in files and not costs.has_skims:
        # The last row and column take any zone that has been taken out.
        values = np.full((len(origins) + 1, len(destinations) + 1), np.inf)
        with _blame_file(folder / _SKIM_TABLE) as path, path.open("rb") as stream:
            for batch in ParquetFile(stream).iter_batches():
                table = batch.to_pandas()
                row = origins.get_indexer(table["origin"])
                values[row, destinations.get_indexer(table["destination"])] = table["cost"]
        costs.take_skims(values[:-1, :-1])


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


def _check_totals(
    allocation: Allocation, summary: Summary, folder: Path, reporter: Reporter
) -> None:
    """A layer may have been filtered before it was saved, or edited in QGIS since."""
    left_out = summary["flows_left_out"]
    listed = summary["matched"] - (left_out["commuters"] if left_out else 0)
    for noun, found, wanted in (
        ("commuter", allocation.flows["flow"].sum(), listed),
        ("worker", allocation.workers.sum(), summary["workers"]),
        ("job", allocation.jobs.sum(), summary["jobs"]),
    ):
        if not np.isclose(found, wanted, rtol=1e-6):
            reporter.warn(
                f"{folder / GEOPACKAGE} holds {counted(found, noun)}, but {SUMMARY} has "
                f"{amount(wanted)}. The layers were edited, or are of another run, so the tables "
                f"and the summary disagree. {_RESTORE}"
            )
