"""The layers of a result, as GeoDataFrames: zones, flows, residuals, link volumes and the fit."""

from collections.abc import Iterable, Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Ints, Mask, ratio
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.allocation.outcome import NO_JOBS_LEFT, NO_WORKERS_LEFT
from nodegeo.analysis.carriageways import add_opposite, pair_carriageways
from nodegeo.analysis.loads import Loads, StreetTraffic
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.groups import KINDS, list_group_columns
from nodegeo.inputs.ids import find_positions
from nodegeo.inputs.zones.land_use import find_rows_with
from nodegeo.inputs.zones.names import (
    DISTRICT,
    LABEL,
    NAME_COLUMNS,
    NO_DISTRICT,
    find_column,
    find_zone_names,
    read_names,
)
from nodegeo.inputs.zones.outside import LEGS_COLUMN
from nodegeo.inputs.zones.zone_sets import (
    CENTROID_COLUMNS,
    CORE_COLUMNS,
    DESTINATION,
    ORIGIN,
    make_points,
    make_unique_names,
)
from nodegeo.network.geography import Shapes, great_circle, wrap_longitudes
from nodegeo.network.snapping.connectors import SNAP_COLUMNS, get_zone_centres
from nodegeo.outputs.date_line import draw_straight_lines
from nodegeo.outputs.traffic_classes import STEEPEST

ZONE_COUNTS = ("workers", "jobs", "unmatched_workers", "unfilled_jobs")
ZONE_COSTS = ("mean_cost", "mean_cost_in", "closure_cost")
#: Mean flows leave fractions of a worker or job over. Pages and charts show none under this.
NEGLIGIBLE_COUNT = 0.005

CENTRE_COLUMNS = ["centre_lon", "centre_lat"]
_CONNECTOR_COLUMNS = ["snap_distance", "snap_street", "snap_way", "snap_lon", "snap_lat"]
_SUMMED = ["metres", "cost", "delay_hours", "delay_hours_change"]
_END_COLUMNS = ["x0", "y0", "x1", "y1"]
# A GeoPackage has columns of its own by these names.
_RESERVED = ("fid", "geom", "geometry")
_LOOP_DEGREES = 0.0002  # about 20 m


def build_layer(table: pd.DataFrame, shapes: Shapes) -> gpd.GeoDataFrame:
    """Give a table its shapes, which are in degrees."""
    # Told the `crs` apart from the shapes, GeoPandas takes nearly twice as long.
    return gpd.GeoDataFrame(table, geometry=gpd.array.from_shapely(shapes, DEGREES))


def find_flow_ends(flows: pd.DataFrame, zones: pd.DataFrame) -> tuple[Ints, Ints]:
    """Return the rows of `zones` that are each flow's origin and destination, or -1."""

    def find_rows(ids: pd.Series, other_role: str) -> Ints:
        rows = np.flatnonzero(zones["role"].to_numpy() != other_role)
        return np.asarray(
            np.append(rows, -1)[find_positions(pd.Index(zones["zone"].array[rows]), ids)]
        )

    return find_rows(flows["origin"], DESTINATION), find_rows(flows["destination"], ORIGIN)


def select_user_columns(snapped: gpd.GeoDataFrame) -> pd.DataFrame:
    """Return the columns of snapped zones that are the user's own."""
    groups = [*list_group_columns(snapped, "workers"), *list_group_columns(snapped, "jobs")]
    ours = [*CORE_COLUMNS, *SNAP_COLUMNS, *groups, *CENTROID_COLUMNS, *NAME_COLUMNS, LEGS_COLUMN]
    return pd.DataFrame(snapped).loc[:, ~snapped.columns.isin(ours)]


def find_zone_reasons(zones: pd.DataFrame, residuals: pd.DataFrame) -> pd.Series:
    """Return why each zone has workers or jobs left, or empty text."""

    def list_keys(table: pd.DataFrame) -> Iterable[tuple[str, str]]:
        return zip(table["zone"].tolist(), table["role"].tolist(), strict=True)

    reasons = dict(zip(list_keys(residuals), residuals["reason"].fillna(""), strict=True))
    return pd.Series([reasons.get(key, "") for key in list_keys(zones)], name="reason", dtype=str)


def drop_speck_reasons(reasons: pd.Series, zones: pd.DataFrame) -> pd.Series:
    """Where a zone has two reasons, drop one that explains only a speck of a worker or job."""
    for column, text in (
        ("unmatched_workers", f"{NO_JOBS_LEFT}; "),
        ("unfilled_jobs", f"; {NO_WORKERS_LEFT}"),
    ):
        is_speck = zones[column].to_numpy(dtype=float) < NEGLIGIBLE_COUNT
        reasons = reasons.mask(is_speck, reasons.str.replace(text, ""))
    return reasons


def list_zone_names(zones: pd.DataFrame) -> list[str] | None:
    """Return what a layer's zones are called, if any has more than its id."""
    # Results of the first release have no labels.
    has_labels = find_column(zones, "label")
    names = list(read_names(zones, "label")) if has_labels else find_zone_names(zones)
    return None if names == zones["zone"].tolist() else names


def label_zones(zones: pd.DataFrame) -> list[str]:
    """Return each zone's id, after its name if it has one, and its role if two have that id."""
    roles = np.where(zones["role"] == ORIGIN, ", homes", ", jobs")
    ids = zones["zone"].where(~zones["zone"].duplicated(keep=False), zones["zone"] + roles)
    if (names := list_zone_names(zones)) is None:
        return list(ids.tolist())
    rows = zip(zones["zone"].tolist(), ids.tolist(), names, strict=True)
    return [f"{name} ({label})" if name and name != zone else label for zone, label, name in rows]


def build_zone_layer(
    snapped: gpd.GeoDataFrame, figures: pd.DataFrame, access: pd.DataFrame, reporter: Reporter
) -> gpd.GeoDataFrame:
    """Return the named zones with their figures and centres, the user's columns, and access."""
    connectors = pd.DataFrame(snapped)[_CONNECTOR_COLUMNS + CENTRE_COLUMNS]
    return attach_zone_columns(snapped, figures.join(connectors), access, reporter)


def attach_zone_columns(
    snapped: gpd.GeoDataFrame,
    figures: pd.DataFrame,
    access: pd.DataFrame,
    reporter: Reporter,
    reserved: Sequence[str] = (),
) -> gpd.GeoDataFrame:
    """Return the zones' ids and figures, the user's own columns, and then their names and access.

    Those two come last because the first release had neither, and its columns keep their places.
    A column of the user's that clashes with ours is renamed, unless ours was made from it.
    """
    theirs, names, kept = select_user_columns(snapped).rename(columns=str), {}, []
    for name, ours, blank in (("label", LABEL, None), ("district", DISTRICT, NO_DISTRICT)):
        given, used = read_names(theirs, name), snapped[ours].to_numpy(object)
        if not (column := find_column(theirs, name)) or ((given != used) & (given != "")).any():
            names[name] = snapped[ours]
            continue
        kept.append(column)
        if ((given == "") & (used != blank)).any():
            theirs[column] = snapped[ours]
    first = pd.DataFrame({"zone": snapped["zone"], "role": snapped["role"]}).join(figures)
    last = pd.DataFrame(names, snapped.index).join(access)
    others = [column for column in theirs if column not in kept]
    free = make_unique_names(others, [*first, *kept, *last, *reserved, *_RESERVED])
    renamed = dict(zip(others, free, strict=True))
    if moved := [column for column in others if column.casefold() in last]:
        reporter.warn(
            "The results have columns of their own by the names of some of the zones'. Yours are "
            f"kept, renamed: {listing(f'{column} as {renamed[column]}' for column in moved)}."
        )
    table = pd.concat([first, theirs.rename(columns=renamed), last], axis=1)
    return build_layer(table, snapped.geometry.to_numpy())


def add_straight_km(
    flows: pd.DataFrame, zones: pd.DataFrame, origin: Ints, destination: Ints
) -> pd.DataFrame:
    """Give flows with no `km` along a path their `straight_km`, if the zones have centres."""
    centres = get_zone_centres(zones)
    if "km" in flows or np.isnan(centres).all():
        return flows
    km = great_circle(*centres[origin].T, *centres[destination].T) / 1000
    return flows.assign(straight_km=km.round(3))


def build_flow_layer(
    flows: pd.DataFrame, zones: pd.DataFrame, origin: Ints, destination: Ints
) -> gpd.GeoDataFrame:
    """Draw desire lines from centre to centre. An intrazonal one is a small loop, to stay valid."""
    start, end = get_zone_centres(zones)[[origin, destination]]
    lines = np.full(len(flows), None, dtype=object)
    is_placed, is_loop = np.isfinite(start + end).all(axis=1), (start == end).all(axis=1)
    lines[is_placed] = draw_straight_lines(start[is_placed], end[is_placed])
    diamond = np.array([[0, 0], [1, 1], [0, 2], [-1, 1], [0, 0]]) * _LOOP_DEGREES
    lines[is_loop] = shapely.linestrings(start[is_loop][:, None] + diamond)
    table = flows.copy()
    if find_column(zones, "label"):
        labels = pd.array(read_names(zones, "label"), dtype=str)
        table["origin_label"], table["destination_label"] = labels[origin], labels[destination]
    return build_layer(table, lines)


def build_residual_layer(
    zones: pd.DataFrame, unmatched: pd.Series, unfilled: pd.Series
) -> gpd.GeoDataFrame:
    """Return a point for each zone with workers or jobs left, given each zone's reasons."""
    has_left = (zones["unmatched_workers"].to_numpy() > 0) | (zones["unfilled_jobs"].to_numpy() > 0)
    pairs = zip(unmatched[has_left], unfilled[has_left], strict=True)
    reasons = ["; ".join(dict.fromkeys(filter(None, pair))) for pair in pairs]
    kept = ("zone", "role", "unmatched_workers", "unfilled_jobs")
    columns = {name: zones[name].array[has_left] for name in kept}
    texts = {"reason": reasons, "label": read_names(zones, "label")[has_left]}
    table = pd.DataFrame(columns | {name: pd.array(texts[name], dtype=str) for name in texts})
    return build_layer(table, make_points(get_zone_centres(zones)[has_left]))


def build_street_layer(loads: Loads, groups: Sequence[str]) -> gpd.GeoDataFrame:
    """Return the streets that carry anyone. The volumes are everyone's, and then each group's."""
    volumes = loads.load[:, :, 0]
    total = volumes.sum(axis=1)
    figures = {"load": total, "load_forward": volumes[:, 0], "load_backward": volumes[:, 1]}
    for name, volume in zip(groups, loads.load.sum(axis=1).T[1:], strict=True):
        figures[f"load_of_{name}"] = volume
    spent = (volumes * loads.cost).sum(axis=1)
    mean_cost = np.divide(spent, total, out=np.zeros_like(spent), where=spent > 0)
    stretches = loads.stretches().assign(cost=mean_cost)
    totals = ["load", *(f"load_of_{name}" for name in groups)]
    if (traffic := loads.traffic) is not None:
        metres, vehicles = stretches["metres"].to_numpy(), traffic.volume.sum(axis=1)
        by_vehicles = ratio((traffic.volume * loads.cost).sum(axis=1), vehicles, 0.0)
        stretches["cost"] = np.where(total > 0, mean_cost, by_vehicles)
        stretches["delay_hours"] = (traffic.volume * traffic.delay).sum(axis=1) / 60
        used = (vehicles + total > 0) & (metres > 0)
        figures |= _list_traffic_columns(traffic, metres)
        stretches, figures = stretches[used], {name: v[used] for name, v in figures.items()}
        totals.append("volume")
    return add_both_ways(join_stretches(stretches, figures), totals)


def _list_traffic_columns(traffic: StreetTraffic, metres: Floats) -> dict[str, Floats]:
    """Return each part's figures. All but the volumes are of its direction that is fuller."""
    fullness = ratio(traffic.volume, traffic.capacity, -1.0)
    fuller = np.arange(len(metres)), fullness.argmax(axis=1)
    free_minutes, delay = traffic.minutes[fuller], traffic.delay[fuller]
    return {
        "volume": traffic.volume.sum(axis=1),
        "volume_forward": traffic.volume[:, 0],
        "volume_backward": traffic.volume[:, 1],
        "volume_to_capacity": fullness[fuller].clip(0),
        "speed": ratio(metres * 0.06, free_minutes + delay, np.nan).round(2),
        "free_flow_speed": ratio(metres * 0.06, free_minutes, np.nan).round(2),
        "capacity": traffic.capacity[fuller],
        "lanes": traffic.lanes[fuller],
        "lanes_guessed": traffic.guessed[fuller] > 0,
    }


def measure_traffic_changes(changes: pd.DataFrame) -> dict[str, tuple[Floats, Mask]]:
    """Return each stretch's changes, and whether each could be lack of convergence.

    They are in `volume`; in volume with everyone `keeping` their job; in km/h of `slowing`; and in
    hours of `delay` per km. A speed that the edit itself changes is in no doubt.
    """

    def read(name: str) -> Floats:
        return np.asarray(changes[name].to_numpy(dtype=float, na_value=np.nan))

    volume, keeping = read("volume_change"), read("volume_change_keeping_jobs")
    doubt, slowing = read("volume_change_convergence"), read("speed_base") - read("speed")
    slowing = np.nan_to_num(slowing)
    share = np.abs(ratio(slowing, np.nan_to_num(read("speed_base")), 0.0))
    is_same = (np.abs(volume) <= doubt) & (doubt > 0) & (share * read("volume") <= STEEPEST * doubt)
    return {
        "volume": (volume, np.abs(volume) <= doubt),
        "keeping": (keeping, np.abs(keeping) <= doubt),
        "slowing": (slowing, is_same),
        "delay": (ratio(1000 * read("delay_hours_change"), read("metres"), 0.0), is_same),
    }


def name_both_ways(column: str) -> str:
    """Return the name of a figure for the whole road. Any group's name still comes last."""
    figure, of, group = column.partition("_of_")
    return f"{figure}_both_ways{of}{group}"


def add_both_ways(streets: gpd.GeoDataFrame, columns: Iterable[str]) -> gpd.GeoDataFrame:
    """Mark the halves of divided roads, and add each of these figures for the whole road."""
    opposite = pair_carriageways(streets)
    added: dict[str, np.ndarray] = {"divided": opposite >= 0}
    for column in columns:
        added[name_both_ways(column)] = add_opposite(streets[column].to_numpy(), opposite)
    ours = [*streets.columns.drop(["oneway", "geometry"]), "oneway", *added, "geometry"]
    return pd.concat([streets, pd.DataFrame(added, streets.index)], axis=1)[ours]


def build_empty_street_layer(*figures: str) -> gpd.GeoDataFrame:
    """Return the street layer of a run on the user's own skim, with these further columns."""
    dtypes = {"way": np.int64, "name": str, "ref": str, "highway": str, "metres": float}
    dtypes |= dict.fromkeys(figures, float) | {"oneway": np.int64}
    table = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})
    totals = [name for name in figures if name in ("base", "load", "change")]
    return add_both_ways(gpd.GeoDataFrame(table, geometry=[], crs=DEGREES), totals)


def join_stretches(stretches: pd.DataFrame, figures: Mapping[str, Floats]) -> gpd.GeoDataFrame:
    """Join the stretches that follow on with the same figures, adding up `_SUMMED`."""
    summed = list(stretches.columns.intersection(_SUMMED))
    table = stretches.assign(**figures)
    table = table[table[summed].any(axis=1)]
    start, end = np.hsplit(table[_END_COLUMNS].to_numpy(), 2)
    keys = table[["way", *figures]].fillna(0).to_numpy()
    is_first = np.ones(len(table), dtype=bool)
    is_first[1:] = (keys[1:] != keys[:-1]).any(axis=1) | (start[1:] != end[:-1]).any(axis=1)
    first, line = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    points, owner = np.insert(end, first, start[first], axis=0), np.insert(line, first, line[first])
    sums = {name: np.bincount(line, table[name]).astype(float) for name in summed}
    return build_layer(
        table.iloc[first].drop(columns=_END_COLUMNS).assign(**sums).reset_index(drop=True),
        shapely.linestrings(points, indices=owner) if len(points) else np.empty(0, object),
    )


def build_fit_layers(
    flows: pd.DataFrame,
    errors: pd.DataFrame,
    zones: gpd.GeoDataFrame,
    districts: tuple[dict[str, str], dict[str, str]] | None,
) -> tuple[gpd.GeoDataFrame, gpd.GeoDataFrame]:
    """Give geometry to the worst OD pairs and the zones' errors. A district is its zones merged."""
    sides = [zones.iloc[find_rows_with(zones, kind)] for kind in KINDS]
    if districts is not None:
        pairs = zip(sides, districts, strict=True)
        sides = [side.assign(zone=side["zone"].map(district_of)) for side, district_of in pairs]
    near = zones["centre_lon"].fillna(0).iloc[0]  # for a district on both sides of the date line
    sides = [side.assign(centre_lon=wrap_longitudes(side["centre_lon"], near)) for side in sides]
    origins, destinations = (side.groupby("zone")[CENTRE_COLUMNS].mean() for side in sides)
    origin = origins.index.get_indexer(flows["origin"])
    destination = destinations.index.get_indexer(flows["destination"]) + len(origins)
    if districts is None:
        for table, side in zip((origins, destinations), sides, strict=True):
            table["label"] = pd.Series(read_names(side, "label"), side["zone"], dtype=str)
        labels = pd.concat([origins["label"], destinations["label"]])
        errors = errors.assign(label=errors["zone"].map(labels[~labels.index.duplicated()]))
    lines = build_flow_layer(flows, pd.concat([origins, destinations]), origin, destination)

    all_zones = pd.concat(sides)
    all_zones = all_zones[~all_zones.index.duplicated()]
    shapes, members = all_zones.geometry.to_numpy(), all_zones.groupby("zone").indices
    merged = [_merge_shapes(shapes[members[zone]]) for zone in errors["zone"]]
    return lines, gpd.GeoDataFrame(errors, geometry=np.array(merged, dtype=object), crs=DEGREES)


def _merge_shapes(shapes: np.ndarray) -> shapely.Geometry | None:
    if len(shapes) == 1 or shapely.is_missing(shapes).all():
        return shapes[0]
    union = shapely.union_all(shapely.make_valid(shapes))
    if union.geom_type != "GeometryCollection":
        return union
    # A layer holds one kind of shape, so a district of points and polygons is its polygons.
    parts = shapely.get_parts(union)
    dimensions = shapely.get_dimensions(parts)
    return shapely.union_all(parts[dimensions == dimensions.max()])
