"""Zones with their workers and jobs, from a GIS layer or a table with coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.progress import Reporter
from nodegeo.errors import InputError
from nodegeo.inputs.counts import join_column_by_id, join_counts, read_counts, without_totals
from nodegeo.inputs.groups import CountColumns, count_columns, tidy_names, with_totals
from nodegeo.inputs.ids import id_order, repeated
from nodegeo.inputs.tables.spreadsheets import (
    TableOptions,
    Wanted,
    is_spreadsheet,
    read_spreadsheet,
)
from nodegeo.inputs.tables.table import Table, folded
from nodegeo.inputs.vectors import DEGREES, is_projected, read_layer, to_degrees

#: A zone's `role`: whether it belongs to the set with the workers, the jobs, or both.
ORIGIN, DESTINATION, BOTH = "origin", "destination", "both"
CORE_COLUMNS = ("zone", "role", "workers", "jobs", "geometry")
#: Columns for a centre that is known before snapping, and the km² that people are spread over.
PLACED = ("placed:lon", "placed:lat", "placed:km2")

USUAL_ID = ("id", "zone", "zone_id", "geoid", "taz", "geoid20", "geoid10", "geo_code", "geo_id")
# The names for degrees, and those for a projected grid.
_USUAL_X = ("lon", "longitude", "lng", "long"), ("x", "easting")
_USUAL_Y = ("lat", "latitude"), ("y", "northing")

Source: TypeAlias = Path | pd.DataFrame


@dataclass(frozen=True)
class ZoneColumns:
    """How to read a set of zones. `workers` or `jobs` is None for a set that has only the other."""

    id: str | None = None
    workers: CountColumns | None = "workers"
    jobs: CountColumns | None = "jobs"
    x: str | None = None
    y: str | None = None
    crs: str | int | None = None
    layer: str | None = None
    table_id: str | None = None
    options: TableOptions = field(default_factory=TableOptions)
    #: Further columns to take from the table of counts, if it has them and the shapes do not.
    extra: Sequence[str] = ()
    #: Those of "workers" and "jobs" whose column may be missing, so long as the other is there.
    may_lack: Sequence[str] = ()
    #: If not, a table with no coordinates gives zones with no geometry.
    needs_shapes: bool = True


class NoCountsError(InputError):
    """The zones have no column of workers or of jobs, and the settings name none."""

    def __init__(self, message: str, source: str = "") -> None:
        super().__init__(message)
        self.source = source


def read_zones(
    source: Source, counts: Source | None, how: ZoneColumns, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Return zones in id order and in degrees, with `CORE_COLUMNS` and the user's other columns."""
    kinds = {kind: name for kind, name in (("workers", how.workers), ("jobs", how.jobs)) if name}
    id_names = [how.id] if how.id else USUAL_ID
    usual_x, usual_y = (
        (*grid, *degrees) if is_projected(how.crs) else (*degrees, *grid)
        for degrees, grid in (_USUAL_X, _USUAL_Y)
    )
    x_names, y_names = [how.x] if how.x else usual_x, [how.y] if how.y else usual_y
    count_names = [[name] for kind in kinds for name in tidy_names(kind, kinds[kind]).values()]
    table = _table(source, [id_names, x_names, y_names, *count_names], how, reporter)
    if table.cells.empty:
        raise InputError(f"{table.source} holds no zones. Check that it is the right file.")
    id_column = table.column(id_names, "id")
    lacking = [kind for kind in how.may_lack if table.find([kind]) is None]
    if len(lacking) == 1:
        reporter.warn(f"{table.source} has no column '{lacking[0]}', so its zones have none.")
        del kinds[lacking[0]]
    columns = {} if counts is not None else _count_columns(table, kinds)

    if getattr(table.cells, "active_geometry_name", None) and not (how.x or how.y):
        shapes = table.cells.geometry
        crs = how.crs
    elif not (how.needs_shapes or how.x or how.y or (table.find(x_names) and table.find(y_names))):
        table = without_totals(table, id_column, list(columns.values()), None, reporter)
        shapes = None
    else:
        x, y = table.column(x_names, "x"), table.column(y_names, "y")
        table = without_totals(table, id_column, list(columns.values()), x, reporter)
        shapes = _points(table, x, y, how.crs)
        crs = how.crs or DEGREES
    ids = table.ids(id_column, unique=True)
    if shapes is None:
        shapes = gpd.GeoSeries([None] * len(ids))
    else:
        shapes = checked_shapes(to_degrees(shapes, crs, table.source, reporter), table, ids)

    _warn_of_shared_columns(kinds, reporter)
    extra = {}
    if counts is None:
        values = {kind: read_counts(table, column, reporter) for kind, column in columns.items()}
    else:
        join_names = [how.table_id] if how.table_id else [id_column, *USUAL_ID]
        other = _table(counts, [join_names, *count_names], how, reporter, shapes=False)
        joined = count_columns(other, kinds)
        join_column = other.column(join_names, "table_id")
        if other.find(join_names[:1]) is None:
            reporter.warn(
                f"{other.source} has no column '{id_column}', so it was joined by '{join_column}'. "
                "Set `table_id` to the column that holds the zones' ids."
            )
        values = join_counts(other, join_column, joined, ids, reporter)
        wanted = filter(None, (other.find([name]) for name in how.extra if not table.find([name])))
        extra = {
            name: join_column_by_id(other, join_column, name, ids, reporter) for name in wanted
        }

    role = BOTH if len(kinds) == 2 else ORIGIN if "workers" in kinds else DESTINATION
    zones = pd.DataFrame({"zone": ids, "role": role, "workers": 0.0, "jobs": 0.0} | values)
    zones = pd.concat(
        [with_totals(zones), _other_columns(table, [id_column, *columns.values()])], axis=1
    )
    zones = gpd.GeoDataFrame(zones.assign(**extra), geometry=shapes.to_numpy(), crs=DEGREES)
    return zones.iloc[id_order(ids)].reset_index(drop=True)


def bare_zones(ids: Sequence[str]) -> gpd.GeoDataFrame:
    """Return tidy zones that have nothing but their ids."""
    zones = {"zone": [ids[row] for row in id_order(ids)], "role": BOTH, "workers": 0.0, "jobs": 0.0}
    return gpd.GeoDataFrame(zones, geometry=[None] * len(ids), crs=DEGREES)


def points_at(places: np.ndarray) -> np.ndarray:
    """Return a point for each row of longitude and latitude, and None where they are NaN."""
    points = np.asarray(shapely.points(places))
    points[np.isnan(places[:, 0])] = None
    return points


def _count_columns(table: Table, kinds: Mapping[str, CountColumns]) -> dict[str, str]:
    try:
        return count_columns(table, kinds)
    except InputError as error:
        if all(name == kind and table.find([kind]) is None for kind, name in kinds.items()):
            raise NoCountsError(str(error), table.source) from None
        raise


def _warn_of_shared_columns(kinds: Mapping[str, CountColumns], reporter: Reporter) -> None:
    for kind, columns in kinds.items():
        if twice := repeated(map(folded, tidy_names(kind, columns).values())):
            reporter.warn(f"Two groups have the column '{twice[0]}', so its {kind} count twice.")


def _table(
    source: Source, wanted: Wanted, how: ZoneColumns, reporter: Reporter, *, shapes: bool = True
) -> Table:
    if isinstance(source, Path):
        if is_spreadsheet(source):
            return read_spreadsheet(source, wanted, how.options, reporter)
        layer = how.layer if shapes else how.options.sheet
        frame = read_layer(source, layer, how.options.encoding, shapes=shapes, reporter=reporter)
        name = source.name
    else:
        name, frame = f"The {type(source).__name__}", source
        if frame.index.name is not None and frame.index.name not in frame.columns:
            frame = frame.reset_index()
    frame = frame.rename(columns=str).set_axis(range(1, len(frame) + 1))
    row_word = "feature" if isinstance(frame, gpd.GeoDataFrame) else "row"
    return Table(name, frame, row_word, how.options.decimal)


def _points(table: Table, x: str, y: str, crs: str | int | None) -> gpd.GeoSeries:
    cure = "Give the coordinate as a decimal number."
    east, north = (table.numbers(column, cure, small=crs is None) for column in (x, y))
    for column, values in ((x, east), (y, north)):
        if np.isnan(values).any():
            place = table.place(int(np.isnan(values).argmax()))
            raise InputError(f"{place}: '{column}' is {table.blank}. Give it, or remove the row.")
    return gpd.GeoSeries(shapely.points(east, north))


def checked_shapes(shapes: gpd.GeoSeries, table: Table, ids: list[str]) -> gpd.GeoSeries:
    """Refuse what is no place on Earth, and mend polygons that cross themselves."""

    def refuse(faulty: Sequence[bool], fault: str) -> None:
        if np.any(faulty):
            position = int(np.argmax(faulty))
            raise InputError(f"{table.place(position)}: zone {ids[position]} {fault}")

    values = shapes.to_numpy()
    refuse(
        shapely.is_missing(values) | shapely.is_empty(values),
        "has no shape. Draw it, or remove the feature.",
    )
    refuse(shapely.get_dimensions(values) == 1, "is a line. Zones must be polygons or points.")
    extent = np.abs(shapely.bounds(values))
    outside = ~(extent[:, ::2].max(axis=1) <= 360) | ~(extent[:, 1::2].max(axis=1) <= 90)
    # Where all look swapped, snapping says so, since it can show the streets' extent as well.
    if not (outside.all() and (extent <= [90, 180, 90, 180]).all()):
        at = ", ".join(f"{value:.9g}" for value in shapely.bounds(values[outside.argmax()])[:2])
        refuse(
            outside,
            f"is at ({at}), which is no longitude and latitude. Correct it, or set `crs` to the "
            'system that the coordinates are in, such as crs = "EPSG:32719".',
        )
    invalid = ~shapely.is_valid(values)
    values = values.copy()
    values[invalid] = shapely.make_valid(values[invalid], method="structure")
    return gpd.GeoSeries(values)


def _other_columns(table: Table, used: list[str]) -> pd.DataFrame:
    cells = table.cells
    kept = [
        name not in used and name != "" and not isinstance(kind, gpd.array.GeometryDtype)
        for name, kind in cells.dtypes.items()
    ]
    others = pd.DataFrame(cells.loc[:, kept]).reset_index(drop=True)
    return others.set_axis(free_names(list(others.columns), CORE_COLUMNS), axis=1)


def free_names(names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """Number the names that are taken or repeated in any case, as GIS formats require."""
    seen = {name.casefold() for name in taken}
    result = []
    for name in names:
        free, number = name, 1
        while free.casefold() in seen:
            number += 1
            free = f"{name}_{number}"
        seen.add(free.casefold())
        result.append(free)
    return result
