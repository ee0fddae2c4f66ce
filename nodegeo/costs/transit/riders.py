"""Riders on each route, between stops and at stops, as layers."""

from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from typing_extensions import TypedDict

from nodegeo._utils.arrays import Floats
from nodegeo.costs.transit.layout import sort_calls
from nodegeo.inputs.gis import DEGREES
from nodegeo.inputs.gtfs.timetable import Timetable
from nodegeo.network.geography import great_circle
from nodegeo.network.route_lines import cut_line_at_stops
from nodegeo.routing.transit.router import TransitRouter

PARTS = ["walk_minutes", "wait_minutes", "ride_minutes", "transfers"]
_BUSIEST = 15


class RouteRiders(TypedDict):
    route: str
    long_name: str
    vehicle: str
    riders: float
    peak_load: float
    trips_per_hour: float


class RiderSummary(TypedDict):
    """The commuters who ride, and those who walk all the way. The minutes are the riders' means."""

    riders: float
    walkers: float
    boardings: float
    rider_km: float
    walk_minutes: float | None
    wait_minutes: float | None
    ride_minutes: float | None
    transfers: float | None
    busiest_routes: list[RouteRiders]


class Ridership(NamedTuple):
    """Commuters on the timetable. Each table has all that runs, whether anyone rides it or not."""

    routes: gpd.GeoDataFrame
    #: A row for each route from one stop to the next.
    links: gpd.GeoDataFrame
    stops: gpd.GeoDataFrame
    summary: RiderSummary
    #: The `PARTS` of each OD pair in the last batch of flows.
    parts: pd.DataFrame | None = None

    @property
    def layers(self) -> dict[str, gpd.GeoDataFrame]:
        """The tables, by their names in a result."""
        return {
            "transit_routes": self.routes,
            "transit_links": self.links,
            "transit_stops": self.stops,
        }


def tabulate_riders(
    timetable: Timetable,
    router: TransitRouter,
    loads: Floats,
    window: int,
    riders: float,
    walkers: float,
    mean_parts: Floats | None,
) -> Ridership:
    """Sum those who board and alight at each of the router's slots."""
    slots = sort_calls(timetable).iloc[router.patterns.call][["trip", "stop"]]
    slots = slots.reset_index(drop=True).assign(
        pattern=router.patterns.pattern.astype(int), boardings=loads[:, 0], alightings=loads[:, 1]
    )
    route_of_trip = timetable.routes.index.get_indexer(timetable.trips["route"])
    slots["route"] = route_of_trip[slots["trip"]]
    on_board = (slots["boardings"] - slots["alightings"]).groupby(slots["pattern"]).cumsum()
    slots["riders"] = on_board.round(9).clip(lower=0)
    links = _build_links(timetable, slots)

    start, by_route = timetable.start, links.groupby("row")
    runs = timetable.count_runs(start, start + 60 * window).groupby(route_of_trip).sum()
    routes = timetable.routes.reset_index(drop=True).rename(columns={"name": "route"})
    routes = routes[["route", "long_name", "vehicle", "feed", "route_id"]].assign(
        riders=slots.groupby("route")["boardings"].sum(),
        peak_load=by_route["riders"].max(),
        rider_km=(links["riders"] * links["km"]).groupby(links["row"]).sum(),
        trips_per_hour=(runs * 60 / window).round(1),
    )
    routes = routes[routes.index.isin(links["row"])]
    lines = [
        shapely.line_merge(shapely.multilinestrings(each.array)) for _, each in by_route.geometry
    ]
    routes = gpd.GeoDataFrame(routes, geometry=lines, crs=DEGREES)
    routes = routes.sort_values("riders", ascending=False, kind="stable").reset_index(drop=True)

    counts = slots.groupby("stop")[["boardings", "alightings"]].sum()
    stops = timetable.stops.iloc[counts.index].set_axis(counts.index)
    points = gpd.points_from_xy(stops["lon"], stops["lat"])
    stops = stops[["name", "feed", "stop_id"]].rename(columns={"name": "stop"}).join(counts)
    stops = gpd.GeoDataFrame(stops.reset_index(drop=True), geometry=points, crs=DEGREES)

    walk, wait, ride = [None] * 3 if mean_parts is None else mean_parts[:3].tolist()
    boardings, busiest = float(loads[:, 0].sum()), routes[routes["riders"] > 0].head(_BUSIEST)
    summary: RiderSummary = {
        "riders": float(riders),
        "walkers": float(walkers),
        "boardings": boardings,
        "rider_km": float(routes["rider_km"].sum()),
        "walk_minutes": walk,
        "wait_minutes": wait,
        "ride_minutes": ride,
        "transfers": max(boardings / float(riders) - 1, 0.0) if riders else None,
        "busiest_routes": busiest[list(RouteRiders.__annotations__)].to_dict("records"),
    }
    return Ridership(routes, links.drop(columns="row"), stops, summary)


def _build_links(timetable: Timetable, slots: pd.DataFrame) -> gpd.GeoDataFrame:
    """Return each route's riders from stop to stop, and the `row` of that route."""
    stops, routes = timetable.stops, timetable.routes
    places, shapes = stops[["lon", "lat"]].to_numpy(), timetable.trips["shape"].to_numpy()
    slots = slots.assign(next=slots.groupby("pattern")["stop"].shift(-1, fill_value=-1))
    keys = ["route", "stop", "next"]
    is_first = (slots["next"] >= 0) & ~slots.duplicated(keys)
    lines = np.full(len(slots), None)
    for _, rows in slots[is_first.groupby(slots["pattern"]).transform("any")].groupby("pattern"):
        shape = shapes[rows["trip"].iloc[0]]
        lines[rows.index[:-1]] = cut_line_at_stops(shape, places[rows["stop"]])
    links = slots.assign(riders=slots.groupby(keys)["riders"].transform("sum"))[is_first]
    points, line = shapely.get_coordinates(lines[is_first], return_index=True)
    steps = great_circle(*points[:-1].T, *points[1:].T) * (line[:-1] == line[1:])
    route, tail, head = routes.iloc[links["route"]], *(stops.iloc[links[key]] for key in keys[1:])
    columns = {
        "route": route["name"],
        "from_stop": tail["name"],
        "to_stop": head["name"],
        "riders": links["riders"],
        "riders_on_all_routes": links.groupby(keys[1:])["riders"].transform("sum"),
        "km": np.bincount(line[:-1], steps, len(links)) / 1000,
        "vehicle": route["vehicle"],
        "feed": route["feed"],
        "route_id": route["route_id"],
        "from_stop_id": tail["stop_id"],
        "to_stop_id": head["stop_id"],
        "row": links["route"],
    }
    table = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
    return gpd.GeoDataFrame(table, geometry=list(lines[is_first]), crs=DEGREES)
