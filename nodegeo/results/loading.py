"""Open saved results again, from their files alone."""

import json
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from pydantic import TypeAdapter, ValidationError
from pyogrio.errors import DataLayerError, DataSourceError

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Progress, Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.allocation.methods import METHODS
from nodegeo.config.allocation import AllocationSettings
from nodegeo.config.limits import LimitSettings
from nodegeo.config.reader import read_config, validate_settings
from nodegeo.config.writer import CALIBRATED_FILE, PLACE_FILE, SettingsFile
from nodegeo.costs.source import CostSource, CostSummary, ZoneSystem, number_zones
from nodegeo.errors import InputError
from nodegeo.inputs.files import require_file
from nodegeo.inputs.gdal_paths import open_gdal_source
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.groups import name_group_column
from nodegeo.inputs.zones.zone_sets import CORE_COLUMNS
from nodegeo.outputs.captions import list_pages
from nodegeo.outputs.destination import (
    COMPARISON_LAYERS,
    COMPARISON_SUMMARY,
    GEOPACKAGE,
    OBSERVED_FLOWS,
    REPORT,
    SUMMARY,
)
from nodegeo.outputs.exports import EXPORT_FILES, list_omx_zones
from nodegeo.outputs.layers import (
    CENTRE_COLUMNS,
    CONNECTOR_COLUMNS,
    ZONE_COSTS,
    ZONE_COUNTS,
    find_zone_reasons,
)
from nodegeo.outputs.staging import recover
from nodegeo.outputs.text_tables import describe_calibration
from nodegeo.results.allocation import (
    DESTINATION_RANGES,
    ORIGIN_RANGES,
    POOL_COLUMNS,
    RANGE_ENDS,
    Allocation,
    Optimum,
    label_steps,
)
from nodegeo.results.basis import NOT_SAVED, Basis, SavedTotals
from nodegeo.results.comparison import CHANGE_LAYERS, Comparison, name_folders
from nodegeo.results.fit import Fit
from nodegeo.results.result import Result, SavePlan
from nodegeo.results.summary import ComparisonSummary, GroupSummary, Summary
from nodegeo.routing.skims import MatrixSkims, Skims
from nodegeo.version import FORMAT_VERSION, __version__

Schema = TypeVar("Schema", Summary, ComparisonSummary)

_RESTORE = "Restore the folder from a copy, or run it again."
_OMX, _SKIM_TABLE = EXPORT_FILES["omx"][0], EXPORT_FILES["parquet"][-1]
_SUMMARY_OF = {COMPARISON_LAYERS: COMPARISON_SUMMARY, GEOPACKAGE: SUMMARY}
#: Columns without which a layer is damaged. A run may have further layers.
_RUN_LAYERS = {
    "flows": ("origin", "destination", "flow", "cost"),
    "zones": ("zone", "role", *ZONE_COUNTS, *ZONE_COSTS, *CONNECTOR_COLUMNS, *CENTRE_COLUMNS),
    "residuals": ("zone", "role", "reason"),
    "streets": ("name", "ref", "highway", "load"),
}


class SavedCosts(CostSource):
    """The zones and the unit of a saved run, and its skim matrix if that was exported."""

    def __init__(self, zones: ZoneSystem, summary: Summary, folder: Path) -> None:
        self.zones, self.unit = zones, summary["cost_unit"]
        self.mode = network["mode"] if (network := summary["network"]) else self.mode
        self._description = {
            key: summary.get(key) for key in CostSummary.__annotations__ if key in summary
        }
        self._values = _read_skims(folder, summary["files"], self.workers.index, self.jobs.index)
        self.has_skims = self._values is not None

    @property
    def skims(self) -> Skims:
        if self._values is None:
            raise InputError(
                "The cost of every OD pair needs the streets or costs of the run, and this result "
                f'was loaded from its saved files. {NOT_SAVED} With export = "omx" or "parquet", '
                "the costs are saved too."
            )
        return MatrixSkims(self._values)

    def describe(self) -> CostSummary:
        return cast(CostSummary, self._description)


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
    return Comparison(results, layers, summary, folder)


def _load_result(folder: Path, reporter: Reporter) -> Result:
    summary = _read_summary(folder / SUMMARY, Summary)
    layers = _read_layers(folder / GEOPACKAGE, _list_required_columns(summary))
    flows, zones = layers["flows"], layers["zones"]
    costs = SavedCosts(_restore_zones(zones, summary), summary, folder)
    allocation = _restore_allocation(layers, costs, summary)
    _check_totals(allocation, summary, folder, reporter)

    fit = observed = optimum = None
    if summary["fit"]:
        worst = layers["fit_flows"], layers["fit_zones"]
        fit = Fit(summary["fit"], *worst, summary["method"], costs.unit)
    if OBSERVED_FLOWS in summary["files"]:
        with _blame_file(folder / OBSERVED_FLOWS) as path:
            observed = pd.read_csv(path, dtype={"origin": str, "destination": str})
    if summary["optimum"]:
        saved: dict[str, Any] = {
            k: np.nan if v is None else v for k, v in summary["optimum"].items()
        }
        optimum = Optimum(None, **saved)

    report = list_pages(summary)["Report"]
    files = [REPORT if name == report else name for name in summary["files"]]
    limits = (summary["settings"] or {}).get("limits", {})
    plan = SavePlan(
        folder,
        files=[name for name in files if costs.has_skims or name != _SKIM_TABLE],
        flow_columns=list(flows.columns.drop("geometry")),
        limits=validate_settings(LimitSettings, limits, SUMMARY),
        settings=tuple(_read_settings_files(folder, summary, reporter)),
    )
    return Result(
        flows,
        zones,
        layers["residuals"],
        layers["streets"],
        layers.get("selected_flows"),
        observed,
        fit,
        costs,
        summary,
        allocation,
        optimum,
        layers.get("trace"),
        plan,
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
    except (OSError, ValueError, KeyError, sqlite3.Error, DataSourceError, DataLayerError) as error:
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


def _list_required_columns(summary: Summary) -> dict[str, Sequence[str]]:
    required: dict[str, Sequence[str]] = dict(_RUN_LAYERS)
    for name in summary["groups"] or ():
        required["flows"] = [*required["flows"], f"flow_{name}"]
        by_group = ("workers", "unmatched_workers", *ZONE_COSTS)
        required["zones"] = [*required["zones"], *(f"{column}_{name}" for column in by_group)]
    return required | (dict.fromkeys(("fit_flows", "fit_zones"), ()) if summary["fit"] else {})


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
        for name in (*required, "selected_flows", "trace"):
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


def _read_skims(
    folder: Path, files: Collection[str], origins: pd.Index, destinations: pd.Index
) -> Floats | None:
    """Return the skim matrix from an export that this run wrote, if one is still there."""
    if _SKIM_TABLE in files and (folder / _SKIM_TABLE).exists():
        with _blame_file(folder / _SKIM_TABLE) as path:
            table, values = (
                pd.read_parquet(path),
                np.full((len(origins), len(destinations)), np.inf),
            )
            row, column = (
                origins.get_indexer(table["origin"]),
                destinations.get_indexer(table["destination"]),
            )
            known = (row >= 0) & (column >= 0)
            values[row[known], column[known]] = table["cost"].to_numpy()[known]
            return values
    if _OMX in files and (folder / _OMX).exists():
        import h5py  # slow to load

        with (
            _blame_file(folder / _OMX) as path,
            path.open("rb") as stream,
            h5py.File(stream) as file,
        ):
            ids = list_omx_zones(origins, destinations)
            if file["data/cost"].shape != (len(ids), len(ids)):
                return None  # zones have been taken out of the layer
            rows, columns = ids.get_indexer(origins), ids.get_indexer(destinations)
            return np.asarray(file["data/cost"][()][np.ix_(rows, columns)])
    return None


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


def _restore_zones(layer: gpd.GeoDataFrame, summary: Summary) -> ZoneSystem:
    """Return the layer's zones as they were before the run, but with the balanced counts."""
    columns = list(layer.columns)
    users_own = columns[columns.index(CENTRE_COLUMNS[-1]) + 1 :]
    table = layer[
        list(dict.fromkeys([*CORE_COLUMNS, *CONNECTOR_COLUMNS, *CENTRE_COLUMNS, *users_own]))
    ].copy()
    table["snap_segment"] = np.where(table["snap_lon"].isna() & bool(summary["network"]), -1, 0)
    for name, group in (summary["groups"] or {}).items():
        for kind in ("workers",) if group["jobs"] is None else ("workers", "jobs"):
            table[name_group_column(kind, name)] = layer[f"{kind}_{name}"]
    return number_zones(table)


def _restore_allocation(
    layers: Mapping[str, pd.DataFrame], costs: SavedCosts, summary: Summary
) -> Allocation:
    zones = pd.DataFrame(layers["zones"]).assign(**_split_reasons(layers, summary))
    origins = zones.iloc[costs.zones.origins].set_index("zone").rename_axis("origin")
    destinations = zones.iloc[costs.zones.destinations].set_index("zone").rename_axis("destination")
    settings = AllocationSettings(method=summary["method"])
    flows, left_out = pd.DataFrame(layers["flows"]), summary["flows_left_out"]

    def restore(suffix: str, figures: Summary | GroupSummary, pairs: float) -> Allocation:
        def take(table: pd.DataFrame, name: str) -> pd.Series:
            """A group that shares its jobs has the figures of the pool."""
            is_of_pool = figures["jobs"] is None and name.startswith(POOL_COLUMNS)
            return table[name if is_of_pool else name + suffix].rename(name)

        def take_ranges(table: pd.DataFrame, *names: str) -> pd.DataFrame | None:
            columns = [f"{name}_{end}" for name in names for end in RANGE_ENDS]
            if summary["draws"] == 1:
                return None
            return pd.concat([take(table, column) for column in columns], axis=1)

        listed = flows[["origin", "destination"]].assign(
            flow=take(flows, "flow"), cost=flows["cost"]
        )
        listed = pd.concat([listed, take_ranges(flows, "flow")], axis=1)
        unmatched, unfilled = (
            take(origins, "unmatched_workers"),
            take(destinations, "unfilled_jobs"),
        )
        totals = left_out and SavedTotals(pairs, figures["matched"], figures["mean_cost"] or 0.0)
        ends = figures["mean_cost_range"]
        return Allocation(
            listed[listed["flow"] > 0].reset_index(drop=True),
            take(origins, "workers"),
            take(destinations, "jobs"),
            unmatched,
            unfilled,
            origins["workers:reason"].where(unmatched > 0, "").rename("reason"),
            destinations["jobs:reason"].where(unfilled > 0, "").rename("reason"),
            take(destinations, "closure_cost"),
            Basis(settings, summary["balance"], costs, totals=totals or None, is_loaded=True),
            draws=summary["draws"],
            origin_ranges=take_ranges(origins, *ORIGIN_RANGES),
            destination_ranges=take_ranges(destinations, *DESTINATION_RANGES),
            mean_cost_range=(ends[0], ends[1]) if ends else None,
        )

    everyone = restore("", summary, len(flows) + (left_out["pairs"] if left_out else 0))
    groups = {
        name: restore(f"_{name}", figures, np.nan)
        for name, figures in (summary["groups"] or {}).items()
    }
    shares = summary["matched_by_step"]
    return replace(everyone, groups=groups, matched_by_step=shares and label_steps(shares))


def _split_reasons(layers: Mapping[str, pd.DataFrame], summary: Summary) -> dict[str, list[str]]:
    """Return each zone's reasons for its workers and for its jobs, which are saved in one text."""
    zones = layers["zones"]
    of_workers = {part for text in summary["unmatched_by_reason"] for part in text.split("; ")}
    of_jobs = {part for text in summary["unfilled_by_reason"] for part in text.split("; ")}
    has_both = (zones["unmatched_workers"] > 0) & (zones["unfilled_jobs"] > 0)
    reasons = list(find_zone_reasons(zones, layers["residuals"]))
    workers, jobs = reasons.copy(), reasons.copy()
    for row in np.flatnonzero(has_both):
        parts = reasons[row].split("; ")
        for cut in range(1, len(parts)):
            if of_workers.issuperset(parts[:cut]) and of_jobs.issuperset(parts[cut:]):
                workers[row], jobs[row] = "; ".join(parts[:cut]), "; ".join(parts[cut:])
    return {"workers:reason": workers, "jobs:reason": jobs}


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
