"""The QGIS styles of the layers of transit, and what they and their fields mean."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from nodegeo.outputs.gis import qml, rules
from nodegeo.outputs.gis.qml import Rule, Style, quote_field
from nodegeo.outputs.gis.rules import Sign, WidthScale, select_finite

_WHO = "Riders are commuters on their way to work, and no other trips."
TRANSIT_LAYERS = {
    "transit_routes": f"Each transit route and its riders. {_WHO}",
    "transit_links": f"Each route's riders from one stop to the next, in that direction. {_WHO}",
    "transit_stops": f"Those who board and alight at each stop, changes included. {_WHO}",
}
JOURNEY_FIELDS = {
    "walk_minutes": "minutes on foot, on the journey that gives the cost",
    "wait_minutes": "minutes of waiting on it, for the first vehicle too",
    "ride_minutes": "minutes in vehicles on it; 0 if it is walked all the way",
    "transfers": "its changes of vehicle",
}
_FEED = {"feed": "the feed that it is from"}
_ROUTE = _FEED | {
    "route": "the route's short name, or else its long one",
    "vehicle": "bus, tram, metro, rail, ferry and so on",
    "route_id": "the route's id in its feed",
}
TRANSIT_FIELDS = {
    "transit_routes": _ROUTE
    | {
        "long_name": "its long name",
        "riders": "commuters who board it",
        "peak_load": "commuters on its busiest stretch, in one direction",
        "rider_km": "all the distance that they ride on it, km",
        "trips_per_hour": "trips that set out in an hour of the window, in both directions",
    },
    "transit_links": _ROUTE
    | {
        "from_stop": "name of the stop that it leaves",
        "to_stop": "name of the next stop",
        "riders": "commuters on this route between them",
        "riders_on_all_routes": "commuters on every route from the one stop straight to the other",
        "km": "length, km",
        "from_stop_id": "id of the first stop in its feed",
        "to_stop_id": "id of the second",
    },
    "transit_stops": _FEED
    | {
        "stop": "the stop's name",
        "stop_id": "its id in its feed",
        "boardings": "commuters who board here",
        "alightings": "commuters who alight here",
    },
}

_RIDERS, _ALIGHTING, _EMPTY = "#00705f", "#b35806", "#9aa0a6"
_MAX_LINES = 50_000


def _style_lines(titles: dict[str, str], layer: pd.DataFrame, _: object) -> list[Style]:
    styles = []
    for column, title in titles.items():
        scale, field = (
            WidthScale(layer, column, [Sign(_RIDERS)], _MAX_LINES, 6),
            quote_field(column),
        )
        empty = Rule("none", f"{field} = 0", qml.make_line(_EMPTY, 0.1))
        legend = Rule(title, children=[*scale.build_street_rules("all riders"), empty])
        styles.append(Style(title, [legend], field))
    return styles


def _style_stops(layer: pd.DataFrame, _: object) -> list[Style]:
    kinds = {
        "boardings": ("Commuters who board", _RIDERS),
        "alightings": ("Commuters who alight", _ALIGHTING),
    }
    greatest = float(max(select_finite(layer, column).max(initial=10) for column in kinds))
    styles = []
    for column, (title, colour) in kinds.items():
        circles = rules.build_circle_rules(layer, column, greatest, partial(qml.make_disc, colour))
        circles = [rule._replace(label=rule.label.replace("zone", "stop")) for rule in circles]
        styles.append(Style(title, [Rule(title, children=circles)], f"-{quote_field(column)}"))
    return styles


TRANSIT_STYLES: dict[str, Callable[[pd.DataFrame, Any], list[Style]]] = {
    "transit_routes": partial(_style_lines, {"riders": "Commuters who board the route"}),
    "transit_links": partial(
        _style_lines,
        {
            "riders_on_all_routes": "Riders between stops, one way, on all routes",
            "riders": "Riders between stops, one way, on each route",
        },
    ),
    "transit_stops": _style_stops,
}
