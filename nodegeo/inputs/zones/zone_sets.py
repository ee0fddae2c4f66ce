"""Sets of zones with their workers and jobs: read from a layer or a table, checked and combined."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.gis import DEGREES, is_projected, read_layer, repair_shapes, to_degrees
from nodegeo.inputs.groups import (
    CountColumns,
    find_count_columns,
    list_group_columns,
    map_count_columns,
    sum_groups,
)
from nodegeo.inputs.ids import argsort_ids, find_repeats, locate_ids
from nodegeo.inputs.tables.layout import Wanted
from nodegeo.inputs.tables.reader import is_plain_table, read_table
from nodegeo.inputs.tables.table import Table, TableOptions, fold_name, number_rows
from nodegeo.inputs.tables.totals import drop_zone_totals
from nodegeo.inputs.zones.counts import join_column_by_id, join_counts, read_counts

#: A zone's `role`: whether it belongs to the set with the workers, the jobs, or both.
ORIGIN, DESTINATION, BOTH = "origin", "destination", "both"
CORE_COLUMNS = ("zone", "role", "workers", "jobs", "geometry")
#: Columns for a centroid that is known before snapping, and the km² that people are spread over.
CENTROID_COLUMNS = ("placed:lon", "placed:lat", "placed:km2")

USUAL_ID = ("id", "zone", "zone_id", "geoid", "taz", "geoid20", "geoid10", "geo_code", "geo_id")
# The names for degrees, and those for a projected grid.
_USUAL_X = ("lon", "longitude", "lng", "long"), ("x", "easting")
_USUAL_Y = ("lat", "latitude"), ("y", "northing")

ZoneSource: TypeAlias = Path | pd.DataFrame
# Another datum or format moves a shape by some metres, and generalising it shaves its edges.
_SAME_DEGREES = 1e-4
_SAME_SHARE = 0.8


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
    #: What the column of ids may be called, if `id` does not say.
    usual_id: Sequence[str] = USUAL_ID


class NoCountsError(InputError):
    """The zones have no column of workers or of jobs, and the settings name none."""

    def __init__(self, message: str, source: str = "") -> None:
        super().__init__(message)
        self.source = source


def read_zones(
    source: ZoneSource, counts: ZoneSource | None, how: ZoneColumns, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Return zones in id order and in degrees, with `CORE_COLUMNS` and the user's other columns."""
    kinds = {kind: name for kind, name in (("workers", how.workers), ("jobs", how.jobs)) if name}
    id_names = [how.id] if how.id else how.usual_id
    usual_x, usual_y = (
        (*grid, *degrees) if is_projected(how.crs) else (*degrees, *grid)
        for degrees, grid in (_USUAL_X, _USUAL_Y)
    )
    x_names, y_names = [how.x] if how.x else usual_x, [how.y] if how.y else usual_y
    chosen = {kind: map_count_columns(kind, names).values() for kind, names in kinds.items()}
    count_names = [[name] for names in chosen.values() for name in names]
    table = _load_table(source, [id_names, x_names, y_names, *count_names], how, reporter)
    if table.cells.empty:
        raise InputError(f"{table.source} holds no zones. Check that it is the right file.")
    id_column = table.column(id_names, "id")
    lacking = [kind for kind in how.may_lack if table.find([kind]) is None]
    if len(lacking) == 1:
        reporter.warn(f"{table.source} has no column '{lacking[0]}', so its zones have none.")
        del kinds[lacking[0]]
    columns = {} if counts is not None else _require_count_columns(table, kinds)

    if getattr(table.cells, "active_geometry_name", None) and not (how.x or how.y):
        shapes, crs = table.cells.geometry, how.crs
    elif not (how.needs_shapes or how.x or how.y or (table.find(x_names) and table.find(y_names))):
        table = drop_zone_totals(table, id_column, list(columns.values()), None, reporter)
        shapes = None
    else:
        x, y = table.column(x_names, "x"), table.column(y_names, "y")
        table = drop_zone_totals(table, id_column, list(columns.values()), x, reporter)
        shapes, crs = _read_points(table, x, y, how.crs), how.crs or DEGREES
    ids = table.ids(id_column, unique=True)
    if shapes is None:
        shapes = gpd.GeoSeries([None] * len(ids))
    else:
        shapes = _check_shapes(to_degrees(shapes, crs, table.source, reporter), table, ids)

    for kind in kinds:
        if twice := find_repeats(map(fold_name, chosen[kind])):
            reporter.warn(f"Two groups have the column '{twice[0]}', so its {kind} count twice.")
    extra = {}
    if counts is None:
        values = {kind: read_counts(table, column, reporter) for kind, column in columns.items()}
    else:
        join_names = [how.table_id] if how.table_id else [id_column, *USUAL_ID]
        count_table = _load_table(counts, [join_names, *count_names], how, reporter, shapes=False)
        joined = find_count_columns(count_table, kinds)
        join_column = count_table.column(join_names, "table_id")
        if count_table.find(join_names[:1]) is None:
            reporter.warn(
                f"{count_table.source} has no column '{id_column}', so it was joined by "
                f"'{join_column}'. Set `table_id` to the column that holds the zones' ids."
            )
        values = join_counts(count_table, join_column, joined, ids, reporter)
        for name in how.extra:
            if not table.find([name]) and (column := count_table.find([name])):
                extra[column] = join_column_by_id(count_table, join_column, column, ids, reporter)

    role = BOTH if len(kinds) == 2 else ORIGIN if "workers" in kinds else DESTINATION
    zones = pd.DataFrame({"zone": ids, "role": role, "workers": 0.0, "jobs": 0.0} | values)
    other_columns = _get_other_columns(table, [id_column, *columns.values()])
    zones = pd.concat([sum_groups(zones), other_columns], axis=1)
    zones = gpd.GeoDataFrame(zones.assign(**extra), geometry=shapes.to_numpy(), crs=DEGREES)
    return zones.iloc[argsort_ids(ids)].reset_index(drop=True)


def make_bare_zones(ids: Sequence[str]) -> gpd.GeoDataFrame:
    """Return tidy zones that have nothing but their ids."""
    in_order = [ids[row] for row in argsort_ids(ids)]
    zones = {"zone": in_order, "role": BOTH, "workers": 0.0, "jobs": 0.0}
    return gpd.GeoDataFrame(zones, geometry=[None] * len(ids), crs=DEGREES)


def make_points(places: np.ndarray) -> np.ndarray:
    """Return a point for each row of longitude and latitude, and None where they are NaN."""
    points = np.asarray(shapely.points(places))
    points[np.isnan(places[:, 0])] = None
    return points


def _require_count_columns(table: Table, kinds: Mapping[str, CountColumns]) -> dict[str, str]:
    try:
        return find_count_columns(table, kinds)
    except InputError as error:
        if all(name == kind and table.find([kind]) is None for kind, name in kinds.items()):
            raise NoCountsError(str(error), table.source) from None
        raise


def _load_table(
    source: ZoneSource, wanted: Wanted, how: ZoneColumns, reporter: Reporter, *, shapes: bool = True
) -> Table:
    if isinstance(source, Path):
        if is_plain_table(source):
            return read_table(source, wanted, how.options, reporter)
        layer = how.layer if shapes else how.options.sheet
        frame = read_layer(source, layer, how.options.encoding, shapes=shapes, reporter=reporter)
        name = source.name
    else:
        name, frame = f"The {type(source).__name__}", source
        if frame.index.name is not None and frame.index.name not in frame.columns:
            frame = frame.reset_index()
    frame = number_rows(frame.rename(columns=str))
    row_word = "feature" if isinstance(frame, gpd.GeoDataFrame) else "row"
    return Table(name, frame, row_word, how.options.decimal, suppressed=how.options.suppressed)


def _read_points(table: Table, x: str, y: str, crs: str | int | None) -> gpd.GeoSeries:
    cure = "Give the coordinate as a decimal number."
    east, north = (table.numbers(column, cure, small=crs is None) for column in (x, y))
    for column, values in ((x, east), (y, north)):
        if np.isnan(values).any():
            place = table.place(int(np.isnan(values).argmax()))
            raise InputError(f"{place}: '{column}' is {table.blank}. Give it, or remove the row.")
    return gpd.GeoSeries(shapely.points(east, north))


def _check_shapes(shapes: gpd.GeoSeries, table: Table, ids: list[str]) -> gpd.GeoSeries:
    """Refuse what is no place on Earth, and mend polygons that cross themselves."""

    def refuse(faulty: Sequence[bool], fault: str) -> None:
        if np.any(faulty):
            position = int(np.argmax(faulty))
            raise InputError(f"{table.place(position)}: zone {ids[position]} {fault}")

    values = shapes.to_numpy()
    is_blank = shapely.is_missing(values) | shapely.is_empty(values)
    refuse(is_blank, "has no shape. Draw it, or remove the feature.")
    refuse(shapely.get_dimensions(values) == 1, "is a line. Zones must be polygons or points.")
    extent = np.abs(shapely.bounds(values))
    outside = ~(extent[:, ::2].max(axis=1) <= 360) | ~(extent[:, 1::2].max(axis=1) <= 90)
    # Where all look swapped, snapping says so, since it can show the streets' extent as well.
    if not (outside.all() and (extent <= [90, 180, 90, 180]).all()):
        corner = ", ".join(f"{value:.9g}" for value in shapely.bounds(values[outside.argmax()])[:2])
        refuse(
            outside,
            f"is at ({corner}), which is no longitude and latitude. Correct it, or set `crs` to "
            'the system that the coordinates are in, such as crs = "EPSG:32719".',
        )
    return gpd.GeoSeries(repair_shapes(values))


def _get_other_columns(table: Table, used: list[str]) -> pd.DataFrame:
    cells = table.cells
    kept = [
        name not in used and name != "" and not isinstance(dtype, gpd.array.GeometryDtype)
        for name, dtype in cells.dtypes.items()
    ]
    others = pd.DataFrame(cells.loc[:, kept]).reset_index(drop=True)
    return others.set_axis(make_unique_names(list(others.columns), CORE_COLUMNS), axis=1)


def make_unique_names(names: Sequence[str], taken: Sequence[str]) -> list[str]:
    """Number the names that are taken or repeated in any case, as GIS formats require."""
    seen = {name.casefold() for name in taken}
    unique = []
    for name in names:
        free, number = name, 1
        while free.casefold() in seen:
            number += 1
            free = f"{name}_{number}"
        seen.add(free.casefold())
        unique.append(free)
    return unique


def combine_zones(
    origins: gpd.GeoDataFrame, destinations: gpd.GeoDataFrame, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Put two sets of zones in one table. The same id with much the same shape is one zone."""
    if (origins["role"] == DESTINATION).any() or (destinations["role"] == ORIGIN).any():
        raise InputError(
            "combine_zones: give the zones with the workers first, and those with the jobs second."
        )
    origins = origins.assign(role=ORIGIN, jobs=0.0).reset_index(drop=True)
    destinations = destinations.assign(role=DESTINATION, workers=0.0).reset_index(drop=True)
    origins = origins.drop(columns=list_group_columns(origins, "jobs"))
    destinations = destinations.drop(columns=list_group_columns(destinations, "workers"))
    origin_ids = list(origins["zone"])
    twin = locate_ids(list(destinations["zone"]), origin_ids, "The destinations", reporter)
    shared = twin >= 0
    same = shared.copy()
    same[shared] = _are_alike(destinations.geometry[shared], origins.geometry[twin[shared]])
    same[same] = ~pd.Index(twin[same]).duplicated()
    if (apart := shared & ~same).any():
        reporter.warn(
            f"The origins and destinations share {counted(apart.sum(), 'id')} with different "
            f"shapes ({listing(destinations['zone'][apart])}). Each is taken as two zones. If "
            "they are one, use the same shapes for both."
        )
    origins.loc[twin[same], "role"] = BOTH
    origins.loc[twin[same], "jobs"] = destinations["jobs"].to_numpy()[same]
    new_columns = destinations.columns.difference(origins.columns, sort=False)
    origins = origins.join(destinations.loc[same, new_columns].set_axis(twin[same]))
    zones = pd.concat([origins, destinations[~same]], ignore_index=True)
    groups = [*list_group_columns(zones, "workers"), *list_group_columns(zones, "jobs")]
    return zones.fillna(dict.fromkeys(groups, 0.0))


def _are_alike(first: gpd.GeoSeries, second: gpd.GeoSeries) -> Mask:
    shapes, others = first.to_numpy(), second.to_numpy()
    alike = shapely.hausdorff_distance(shapes, others) < _SAME_DEGREES
    alike |= shapely.is_missing(shapes) | shapely.is_missing(others)
    shapes, others = shapes[~alike], others[~alike]
    common = shapely.area(shapely.intersection(shapes, others))
    alike[~alike] = common > _SAME_SHARE * np.maximum(shapely.area(shapes), shapely.area(others))
    return np.asarray(alike)


def is_tidy(zones: object) -> bool:
    """Tell whether these are zones as `read_zones` returns them."""
    return (
        isinstance(zones, gpd.GeoDataFrame)
        and set(CORE_COLUMNS) <= set(zones.columns)
        and bool(zones["role"].isin([ORIGIN, DESTINATION, BOTH]).all())
    )


def recheck_zones(
    zones: gpd.GeoDataFrame, how: ZoneColumns, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Check tidy zones again, with their ids and counts from the columns that `how` names."""
    if zones.empty:
        raise InputError("The GeoDataFrame holds no zones. Check how it was filtered.")
    table = Table("The GeoDataFrame", number_rows(zones), "feature")
    id_column = table.column([how.id or "zone"], "id")
    ids = table.ids(id_column, unique=False)
    shapes = gpd.GeoSeries([None] * len(ids))
    if how.needs_shapes or zones.geometry.notna().any():
        shapes = to_degrees(zones.geometry, how.crs, table.source, reporter)
        shapes = _check_shapes(shapes, table, ids)
    others = pd.DataFrame(zones.select_dtypes(exclude="geometry")).reset_index(drop=True)
    zones = gpd.GeoDataFrame(others.assign(zone=ids), geometry=shapes, crs=DEGREES)
    for kind, name, role in (("workers", how.workers, DESTINATION), ("jobs", how.jobs, ORIGIN)):
        zones = _reread_counts(zones, table, kind, name or kind, reporter)
        zones.loc[(zones["role"] == role) & (zones[kind] > 0), "role"] = BOTH
    for role in (ORIGIN, DESTINATION):  # an id may stand once on each side
        table.where((zones["role"] != role).to_numpy()).ids(id_column, unique=True)
    return zones


def _reread_counts(
    zones: gpd.GeoDataFrame, table: Table, kind: str, columns: CountColumns, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Read "workers" or "jobs" again. The zones' groups stand unless other columns are named."""
    names, groups = find_count_columns(table, {kind: columns}), list_group_columns(zones, kind)
    if columns == kind:
        names |= {group: group for group in groups}
    values = {tidy: read_counts(table, column, reporter) for tidy, column in names.items()}
    zones = zones.drop(columns=[group for group in groups if group not in names]).assign(**values)
    if not list_group_columns(zones, kind):
        return zones
    summed = sum_groups(zones)[kind]
    if kind in values and (differs := ~np.isclose(summed, values[kind], rtol=1e-9, atol=0)).any():
        row = int(differs.argmax())
        raise InputError(
            f"{table.place(row)}: '{kind}' is {amount(values[kind][row])}, but its groups sum to "
            f"{amount(summed[row])}. Change both, or drop the groups' columns ({listing(groups)})."
        )
    return zones.assign(**{kind: summed})
