"""The layers of a result, as GeoDataFrames."""

import re
from collections.abc import Iterable

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Ints
from nodegeo.inputs.groups import group_columns
from nodegeo.inputs.ids import as_text
from nodegeo.inputs.vectors import DEGREES
from nodegeo.inputs.zones import CORE_COLUMNS, DESTINATION, ORIGIN, PLACED, free_names, points_at
from nodegeo.network.snapping import SNAP_COLUMNS, centres

ZONE_COUNTS = ("workers", "jobs", "unmatched_workers", "unfilled_jobs")
ZONE_COSTS = ("mean_cost", "mean_cost_in", "closure_cost")
_KEPT_FROM_SNAPPING = [
    *("snap_distance", "snap_street", "snap_way", "snap_lon", "snap_lat"),
    *("centre_lon", "centre_lat"),
]
# A GeoPackage has columns of its own by these names.
_RESERVED = ("fid", "geom", "geometry")
#: Mean flows leave specks of a worker or job over. Pages and charts show none that is under this.
SPECK = 0.005
_LOOP_DEGREES = 0.0002  # about 20 m
# What a column of zone names is called, the likeliest first. The third is TIGER's.
_NAME_COLUMNS = (
    "name",
    r"(zone|taz|area).?name",
    r"namelsad\d*|name\d+",
    r".+_name|label|nom(bre|e)?",
)


def flow_ends(flows: pd.DataFrame, zones: pd.DataFrame) -> tuple[Ints, Ints]:
    """Return the rows of `zones` at which each flow starts and ends, or -1."""

    def find(ids: pd.Series, without: str) -> Ints:
        rows = np.flatnonzero(zones["role"] != without)
        return np.asarray(np.append(rows, -1)[pd.Index(zones["zone"].iloc[rows]).get_indexer(ids)])

    return find(flows["origin"], DESTINATION), find(flows["destination"], ORIGIN)


def own_columns(snapped: gpd.GeoDataFrame) -> pd.DataFrame:
    """Return the columns of snapped zones that are the user's own."""
    groups = [*group_columns(snapped, "workers"), *group_columns(snapped, "jobs")]
    return pd.DataFrame(
        snapped.drop(columns=[*CORE_COLUMNS, *SNAP_COLUMNS, *groups, *PLACED], errors="ignore")
    )


def own_columns_beside(snapped: gpd.GeoDataFrame, ours: Iterable[str]) -> pd.DataFrame:
    """Return the same, under names that are free in a layer with these columns of ours."""
    theirs = own_columns(snapped)
    return theirs.set_axis(free_names(list(map(str, theirs.columns)), [*ours, *_RESERVED]), axis=1)


def zone_reasons(zones: pd.DataFrame, residuals: pd.DataFrame) -> pd.Series:
    """Return why each zone has something left, or empty text."""
    keys = ["zone", "role"]
    return zones[keys].merge(residuals, how="left", on=keys)["reason"].fillna("").astype(str)


def zone_names(zones: pd.DataFrame) -> list[str] | None:
    """Return the names in the user's own columns of a zone layer, if one of them holds names."""
    for pattern in _NAME_COLUMNS:
        for column in zones:
            if re.fullmatch(pattern, str(column), re.IGNORECASE):
                names = list(map(as_text, zones[column].tolist()))
                # Names that most zones share are those of a county or a town.
                if pattern == "name" or 2 * len(set(names)) > len(names):
                    return names
    return None


def zone_labels(zones: pd.DataFrame) -> list[str]:
    """Return each zone's id, after its name if it has one, and its role if two have that id."""
    roles = np.where(zones["role"] == ORIGIN, ", homes", ", jobs")
    ids = zones["zone"].where(~zones["zone"].duplicated(keep=False), zones["zone"] + roles)
    if (names := zone_names(zones)) is None:
        return list(ids.tolist())
    rows = zip(zones["zone"].tolist(), ids.tolist(), names, strict=True)
    return [f"{name} ({own})" if name and name != zone else own for zone, own, name in rows]


def zone_layer(snapped: gpd.GeoDataFrame, figures: pd.DataFrame) -> gpd.GeoDataFrame:
    """Return the zones with their figures, then the user's own columns, renamed if they clash."""
    ours = pd.concat([snapped[["zone", "role"]], figures, snapped[_KEPT_FROM_SNAPPING]], axis=1)
    table = pd.concat([ours, own_columns_beside(snapped, ours.columns)], axis=1)
    return gpd.GeoDataFrame(table, geometry=snapped.geometry.to_numpy(), crs=DEGREES)


def flow_layer(
    flows: pd.DataFrame, zones: pd.DataFrame, origin: Ints, destination: Ints
) -> gpd.GeoDataFrame:
    """Draw flows from centre to centre. One that goes nowhere is a small loop, to stay valid."""
    start, end = centres(zones)[origin], centres(zones)[destination]
    lines = np.full(len(flows), None, dtype=object)
    placed, still = np.isfinite(start + end).all(axis=1), (start == end).all(axis=1)
    lines[placed] = shapely.linestrings(np.stack([start, end], axis=1)[placed])
    diamond = np.array([[0, 0], [1, 1], [0, 2], [-1, 1], [0, 0]]) * _LOOP_DEGREES
    lines[still] = shapely.linestrings(start[still][:, None] + diamond)
    return gpd.GeoDataFrame(flows.copy(), geometry=lines, crs=DEGREES)


def residual_layer(
    zones: pd.DataFrame, unmatched: pd.Series, unfilled: pd.Series
) -> gpd.GeoDataFrame:
    """Return a point for each zone with something left, given each zone's reasons."""
    left = (zones["unmatched_workers"] > 0) | (zones["unfilled_jobs"] > 0)
    pairs = zip(unmatched[left], unfilled[left], strict=True)
    reasons = ["; ".join(dict.fromkeys(filter(None, pair))) for pair in pairs]
    table = zones.loc[left, ["zone", "role", "unmatched_workers", "unfilled_jobs"]]
    table = pd.DataFrame(table).reset_index(drop=True).assign(reason=pd.Series(reasons, dtype=str))
    return gpd.GeoDataFrame(table, geometry=points_at(centres(zones[left])), crs=DEGREES)
