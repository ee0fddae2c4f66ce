"""What the report and the terminal say of a run's transit service and its riders."""

import datetime as dt
from collections.abc import Mapping
from typing import Any

from nodegeo._utils.text import counted
from nodegeo.inputs.gtfs.reader import name_day

ROUTE_HEADS = ("Route", "Vehicle", "Riders", "On its busiest stretch", "Trips an hour")
ROUTE_NOTE = (
    "Riders are commuters on their way to work, all taken to leave within the window. No other "
    "trips are counted, and ridership has not been checked against counts. The busiest stretch is "
    "in one direction, over all its vehicles. Trips an hour counts both directions."
)


def describe_service(transit: Mapping[str, Any]) -> str:
    """Say when riders leave, what runs then, and how many OD pairs ride."""
    day = name_day(transit["date"] and dt.date.fromisoformat(transit["date"]))
    percentile = transit["percentile"]
    figure = "the median" if percentile == 50 else f"percentile {percentile:g}"
    return (
        f"A cost by transit is {figure} over {counted(transit['window'], 'minute')} of departures, "
        f"from {transit['time']} on {day}. That day {counted(transit['routes'], 'route')} made "
        f"{counted(transit['trips'], 'trip')}, of which {transit['trips_in_window']:,} set out in "
        f"the window; {transit['stops_joined']:,} of {counted(transit['stops'], 'stop')} are "
        f"joined to streets. Of {counted(transit['pairs'], 'pair')} of zones, "
        f"{transit['reachable_pairs']:,} have a journey within the limits. "
        f"{transit['riding_share']:.1%} of those ride, and the rest walk all the way."
    )


def tabulate_riders(ridership: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return the riders, and the parts of their mean journey."""
    rows = [("Commuters who ride", f"{ridership['riders']:,.0f}")]
    if ridership["walkers"]:
        rows.append(("Commuters who walk all the way", f"{ridership['walkers']:,.0f}"))
    if ridership["riders"]:
        rows.append(("Boardings", f"{ridership['boardings']:,.0f}"))
        for key, words in (("walk", "walking"), ("wait", "waiting"), ("ride", "riding")):
            rows.append((f"A rider's minutes of {words}", f"{ridership[f'{key}_minutes']:.1f}"))
        rows.append(("A rider's changes of vehicle", f"{ridership['transfers']:.2f}"))
    return rows


def tabulate_routes(ridership: Mapping[str, Any]) -> list[tuple[str, ...]]:
    """Return the busiest routes, under `ROUTE_HEADS`."""
    return [
        (
            name_route(route["route"], route["long_name"]),
            route["vehicle"],
            *(f"{route[key]:,.0f}" for key in ("riders", "peak_load")),
            f"{route['trips_per_hour']:g}",
        )
        for route in ridership["busiest_routes"]
    ]


def name_route(name: str, long_name: str) -> str:
    """Return both of a route's names, if they differ."""
    return f"{name} {long_name}" if long_name and long_name != name else name
