"""Make a scenario's edits to the land use."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Ints
from nodegeo._utils.progress import Quiet, Reporter
from nodegeo._utils.text import amount, counted, listing
from nodegeo.config.edits import CountEdit, NewZones
from nodegeo.config.network import SnappingSettings
from nodegeo.config.reader import validate_settings
from nodegeo.config.scenario import Scenario
from nodegeo.config.zones import ZoneSettings
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.gis import POLYGON, read_drawn_shapes
from nodegeo.inputs.groups import KINDS, list_group_columns
from nodegeo.inputs.ids import locate_ids
from nodegeo.inputs.zones import land_use
from nodegeo.inputs.zones.outside import OUTSIDE, mark_outside
from nodegeo.inputs.zones.zone_sets import BOTH, CORE_COLUMNS
from nodegeo.model.zones import load_zones
from nodegeo.network.geography import describe_extent
from nodegeo.network.model import Streets
from nodegeo.network.snapping.connectors import (
    get_zone_centres,
    locate_zones_without_streets,
    snap_zones,
)
from nodegeo.scenarios import EditReport


def edit_zones(
    scenario: Scenario,
    zones: gpd.GeoDataFrame,
    streets: Streets | None,
    rules: SnappingSettings,
    reporter: Reporter,
) -> tuple[gpd.GeoDataFrame, list[EditReport]]:
    """Add new zones after the others, apply the table, and then `workers` and `jobs`."""
    reports, start = [], zones
    for new in scenario.new_zones:
        with blame_on(f"new_zones = {{ {new.as_typed()} }}"):
            more = _read_new_zones(new, zones, reporter)
            if streets is None:
                more = locate_zones_without_streets(more)
            else:
                more = snap_zones(more, streets, rules.max_distance, rules.centre, reporter)
        before, zones = zones, pd.concat([zones, more], ignore_index=True)
        if (is_outside := mark_outside(zones)).any():
            zones[OUTSIDE] = is_outside
        added = np.arange(len(before), len(zones))
        reports.append(_report_edit("new_zones", new.as_typed(), before, zones, added))
    if scenario.land_use is not None:
        before, zones = zones, land_use.apply_land_use_table(zones, scenario.land_use, reporter)
        name = f'"{scenario.land_use.name}"' if isinstance(scenario.land_use, Path) else "a table"
        reports.append(_report_edit("land_use", name, before, zones, None))
    for kind in KINDS:
        for entry in getattr(scenario, kind):
            with blame_on(f"{kind} = {{ {entry.as_typed()} }}"):
                rows = _find_rows(entry, "", zones, kind, reporter)
                before, zones = zones, _edit_counts(entry, zones, kind, rows, reporter)
            reports.append(_report_edit(kind, entry.as_typed(), before, zones, rows))
    off_streets = _subtract_counts(start, zones).any(axis=1) & (zones["snap_segment"] < 0)
    if off_streets.any():
        reporter.warn(
            f"The edits change the counts of {listing(zones['zone'][off_streets])}, too far from a "
            "street to be matched."
        )
    return zones, reports


def _find_rows(
    entry: CountEdit, prefix: str, zones: gpd.GeoDataFrame, kind: str, reporter: Reporter
) -> Ints | None:
    """Return the zones that are named, or whose centres are within a shape; None for neither."""
    if (ids := getattr(entry, f"{prefix}zone")) is not None:
        return land_use.find_named_rows(zones, kind, ids, reporter)
    if (source := getattr(entry, key := f"{prefix}within")) is None:
        return None
    if zones.geometry.isna().any():
        raise InputError(f"The zones have no geometry, so none is `{key}` a shape. Name a `zone`.")
    shapes = read_drawn_shapes(source, key, (POLYGON,), entry.layer, entry.crs, reporter).shapes
    rows = land_use.find_rows_with(zones, kind)
    rows = rows[~mark_outside(zones)[rows]]
    area = shapely.union_all(shapely.make_valid(shapes))
    rows = rows[shapely.intersects_xy(area, *get_zone_centres(zones)[rows].T)]
    if len(rows) == 0:
        raise InputError(
            f"No zone has its centre within the shape at {describe_extent(area.bounds)}; the zones "
            f"span {describe_extent(zones.total_bounds)}. Draw it larger, or name a `zone`."
        )
    return np.asarray(rows)


def _edit_counts(
    entry: CountEdit, zones: gpd.GeoDataFrame, kind: str, rows: Ints | None, reporter: Reporter
) -> gpd.GeoDataFrame:
    columns = land_use.list_edited_columns(zones, kind, entry.group)
    counts = zones[columns].to_numpy(float, copy=True)
    everywhere = land_use.find_rows_with(zones, kind)
    if entry.scale is None:  # growth all round takes in the outside, but an amount is the area's
        everywhere = everywhere[~mark_outside(zones)[everywhere]]
    if entry.scale is None and entry.set is None:  # a share for a zone that is left out is lost
        everywhere = everywhere[zones["snap_segment"].to_numpy()[everywhere] >= 0]
    rows, mix = everywhere if rows is None else rows, counts.sum(axis=0)
    if entry.move is None:
        (verb,) = entry.list_given("add", "remove", "scale", "set")
        counts[rows] = land_use.change_counts(counts[rows], mix, verb, getattr(entry, verb), kind)
        return land_use.replace_counts(zones, kind, columns, counts)

    source = _find_rows(entry, "from_", zones, kind, reporter)
    source = np.setdiff1d(everywhere if source is None else source, rows)
    left = land_use.change_counts(counts[source], mix, "remove", entry.move, kind)
    # Each group gains what it lost, so that no job changes its group by moving.
    for group, moved in enumerate((counts[source] - left).sum(axis=0).round(9)):
        before = counts[rows, group, None]
        counts[rows, group] = land_use.change_counts(before, np.ones(1), "add", moved, kind)[:, 0]
    counts[source] = left
    return land_use.replace_counts(zones, kind, columns, counts)


def _read_new_zones(
    entry: NewZones, zones: gpd.GeoDataFrame, reporter: Reporter
) -> gpd.GeoDataFrame:
    source, keys = entry.file, {key: value for key, value in entry if value is not None}
    if source is None:
        source, keys = _tabulate_typed_zone(entry)
    keys.pop("file", None)
    layout = validate_settings(ZoneSettings, keys, "its keys").to_columns()
    layout = replace(layout, may_lack=[kind for kind in KINDS if kind not in keys])
    layout = replace(layout, needs_shapes=bool(zones.geometry.notna().all()))
    new = load_zones(source, None, layout, reporter)

    taken = locate_ids(list(new["zone"]), list(zones["zone"]), "", Quiet())
    if len(taken := taken[taken >= 0]):
        raise InputError(
            f"There is a zone {listing(zones['zone'][taken])} already. Give the new one another "
            "id, or change the old one with `workers` and `jobs`."
        )
    new = match_groups(new, zones)
    kept = [name for name in new if name in (*CORE_COLUMNS, *zones.columns)]
    return new[kept].assign(role=BOTH)


def match_groups(new: gpd.GeoDataFrame, zones: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Give new zones a column for each of the groups that the others have."""
    for kind in KINDS:
        columns, given = list_group_columns(zones, kind), list_group_columns(new, kind)
        for name in given:
            land_use.list_edited_columns(zones, kind, name.partition(":")[2])
        if columns and not given:  # a plain count has the city's mix of groups
            mix, empty = zones[columns].to_numpy().sum(axis=0), np.zeros((1, len(columns)))
            new[columns] = np.vstack([land_use.share_out_total(n, empty, mix) for n in new[kind]])
        new = new.assign(**{name: 0.0 for name in columns if name not in new})
    return new


def _tabulate_typed_zone(entry: NewZones) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a zone that is typed in the configuration as a table, and the keys that read it."""
    row = {"id": entry.id, "x": entry.x, "y": entry.y}
    keys: dict[str, Any] = {"crs": entry.crs}
    for kind in KINDS:
        if isinstance(count := getattr(entry, kind), Mapping):
            row |= {f"{kind}.{group}": value for group, value in count.items()}
            keys[kind] = {group: f"{kind}.{group}" for group in count}
        else:
            row[kind], keys[kind] = count or 0, kind
    return pd.DataFrame([row]), keys


def _subtract_counts(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    return after[list(KINDS)] - before[list(KINDS)].reindex(after.index, fill_value=0)


def _report_edit(
    kind: str, typed: str, before: gpd.GeoDataFrame, after: gpd.GeoDataFrame, rows: Ints | None
) -> EditReport:
    """Report the change in counts. The shape is of `rows`, or else of the zones that changed."""
    change, new = _subtract_counts(before, after), after[len(before) :]
    places = map("{} ({}, {:,.0f} m)".format, new["zone"], new["snap_street"], new["snap_distance"])
    texts = []
    if new["snap_distance"].notna().any():
        texts.append(f"New, and snapped: {listing(places, 3)}")
    for name in KINDS:
        for word, sizes in (("more", change[name]), ("fewer", -change[name])):
            sizes = sizes[sizes > 0].sort_values(ascending=False, kind="stable")
            if len(sizes):
                where = f"{counted(len(sizes), 'zone')} ({listing(after['zone'][sizes.index], 3)})"
                texts.append(f"{amount(sizes.sum())} {word} {name} in {where}")
    rows = np.flatnonzero(change.any(axis=1)) if rows is None else rows
    if len(rows) in (0, len(after)) and len(after) > 1:
        shape = None
    else:
        shape = shapely.union_all(after.geometry.to_numpy()[rows]) or None
    return EditReport(kind, typed, f"{'; '.join(texts) or 'No count changed'}.", shape)
