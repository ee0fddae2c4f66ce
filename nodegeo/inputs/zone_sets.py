"""Zones that were read before: joining two sets, and checking what a user may have edited."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.errors import InputError
from nodegeo.inputs.counts import read_counts
from nodegeo.inputs.groups import CountColumns, count_columns, group_columns, with_totals
from nodegeo.inputs.ids import locate
from nodegeo.inputs.tables.table import Table
from nodegeo.inputs.vectors import DEGREES, to_degrees
from nodegeo.inputs.zones import (
    BOTH,
    CORE_COLUMNS,
    DESTINATION,
    ORIGIN,
    ZoneColumns,
    checked_shapes,
)

# Another datum or format moves a shape by some metres, and generalising it shaves its edges.
_SAME_DEGREES = 1e-4
_SAME_SHARE = 0.8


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
    origins = origins.drop(columns=group_columns(origins, "jobs"))
    destinations = destinations.drop(columns=group_columns(destinations, "workers"))
    twin = locate(list(destinations["zone"]), list(origins["zone"]), "The destinations", reporter)
    shared = twin >= 0
    same = shared.copy()
    same[shared] = _alike(destinations.geometry[shared], origins.geometry[twin[shared]])
    same[same] = ~pd.Index(twin[same]).duplicated()
    if (apart := shared & ~same).any():
        reporter.warn(
            f"The origins and destinations share {counted(apart.sum(), 'id')} with different "
            f"shapes ({listing(destinations['zone'][apart])}). Each is taken as two zones. If "
            "they are one, use the same shapes for both."
        )
    origins.loc[twin[same], "role"] = BOTH
    origins.loc[twin[same], "jobs"] = destinations["jobs"].to_numpy()[same]
    only_theirs = destinations.columns.difference(origins.columns, sort=False)
    origins = origins.join(destinations.loc[same, only_theirs].set_axis(twin[same]))
    zones = pd.concat([origins, destinations[~same]], ignore_index=True)
    groups = [*group_columns(zones, "workers"), *group_columns(zones, "jobs")]
    return zones.fillna(dict.fromkeys(groups, 0.0))


def _alike(first: gpd.GeoSeries, second: gpd.GeoSeries) -> Mask:
    one, other = first.to_numpy(), second.to_numpy()
    alike = shapely.hausdorff_distance(one, other) < _SAME_DEGREES
    alike |= shapely.is_missing(one) | shapely.is_missing(other)
    one, other = one[~alike], other[~alike]
    common = shapely.area(shapely.intersection(one, other))
    alike[~alike] = common > _SAME_SHARE * np.maximum(shapely.area(one), shapely.area(other))
    return np.asarray(alike)


def is_tidy(zones: object) -> bool:
    """Tell whether these are zones as `read_zones` returns them."""
    return (
        isinstance(zones, gpd.GeoDataFrame)
        and set(CORE_COLUMNS) <= set(zones.columns)
        and bool(zones["role"].isin([ORIGIN, DESTINATION, BOTH]).all())
    )


def tidied(zones: gpd.GeoDataFrame, how: ZoneColumns, reporter: Reporter) -> gpd.GeoDataFrame:
    """Check tidy zones again, with their ids and counts from the columns that `how` names."""
    if zones.empty:
        raise InputError("The GeoDataFrame holds no zones. Check how it was filtered.")
    table = Table("The GeoDataFrame", zones.set_axis(range(1, len(zones) + 1)), "feature")
    id_column = table.column([how.id or "zone"], "id")
    ids = table.ids(id_column, unique=False)
    shapes = gpd.GeoSeries([None] * len(ids))
    if how.needs_shapes or zones.geometry.notna().any():
        shapes = to_degrees(zones.geometry, how.crs, table.source, reporter)
        shapes = checked_shapes(shapes, table, ids)
    others = pd.DataFrame(zones.select_dtypes(exclude="geometry")).reset_index(drop=True)
    zones = gpd.GeoDataFrame(others.assign(zone=ids), geometry=shapes, crs=DEGREES)
    for kind, name, role in (("workers", how.workers, DESTINATION), ("jobs", how.jobs, ORIGIN)):
        zones = _with_counts(zones, table, kind, name or kind, reporter)
        zones.loc[(zones["role"] == role) & (zones[kind] > 0), "role"] = BOTH
    for role in (ORIGIN, DESTINATION):  # an id may stand once on each side
        table.where((zones["role"] != role).to_numpy()).ids(id_column, unique=True)
    return zones


def _with_counts(
    zones: gpd.GeoDataFrame, table: Table, kind: str, columns: CountColumns, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Read "workers" or "jobs" again. The zones' groups stand unless other columns are named."""
    names, groups = count_columns(table, {kind: columns}), group_columns(zones, kind)
    if columns == kind:
        names |= {group: group for group in groups}
    values = {tidy: read_counts(table, column, reporter) for tidy, column in names.items()}
    zones = zones.drop(columns=[group for group in groups if group not in names]).assign(**values)
    if not group_columns(zones, kind):
        return zones
    summed = with_totals(zones)[kind]
    if kind in values and (differs := ~np.isclose(summed, values[kind], rtol=1e-9, atol=0)).any():
        row = int(differs.argmax())
        raise InputError(
            f"{table.place(row)}: '{kind}' is {amount(values[kind][row])}, but its groups sum to "
            f"{amount(summed[row])}. Change both, or drop the groups' columns ({listing(groups)})."
        )
    return zones.assign(**{kind: summed})
