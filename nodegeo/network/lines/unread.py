"""Notice the columns of a line layer that the user would expect to be read, and are not."""

import re

from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import listing
from nodegeo.inputs.tables.table import Table, folded
from nodegeo.network.lines.classes import class_column
from nodegeo.network.lines.directions import direction_column
from nodegeo.network.lines.keys import LineKeys
from nodegeo.network.lines.tags import Variants, tag_key

_LOOKS_LIKE = {
    "speed": re.compile(r"speed|spd|mph|kph|kmh|km/h|velocid|vitesse|geschw"),
    "time": re.compile(r"minutes|\b(mins?|secs?|seconds|tt)\b|(\b|travel|drive|walk|ff|ab|ba)time"),
    "direction": re.compile(r"^dir$|^direction|one ?way|dir.*trav|trav.*dir|traf.*dir|sentido"),
    "highway": re.compile(r"class|^(road|rd|street|link|fac|facility)? ?type$|mtfcc|^frc$"),
}
_MEANWHILE = {
    "speed": "",
    "time": "",
    "direction": ", so one-way streets may be taken as two-way",
    "highway": ", so every line is a road for all",
}


def report_unread(
    table: Table, features: list[Variants], keys: LineKeys, is_osmnx: bool, reporter: Reporter
) -> None:
    """Name the columns that look as if they were meant to be read."""
    is_timed = bool(keys.speed or keys.time)
    has_directions = direction_column(table, keys) or any("oneway" in v[0] for v in features if v)
    settled = {
        "speed": is_timed,
        "time": is_timed,
        "direction": has_directions or is_osmnx,
        "highway": class_column(table, keys) or table.find(["other_tags", "all_tags"]),
    }
    read = {"maxspeed", "speed_kph"}
    if is_osmnx or table.find(["speed_kph"]):
        read |= {"travel_time", "travel_tim"}
    unread = [
        name
        for name in table.cells.columns
        if not read & set(tag_key(name).split(":")) and table.cells[[name]].notna().any(axis=None)
    ]
    for key, pattern in _LOOKS_LIKE.items():
        if not settled[key] and (found := [n for n in unread if pattern.search(folded(n))]):
            reporter.warn(
                f"{table.source}: {listing(map(repr, found))} {'were' if found[1:] else 'was'} not "
                f'read{_MEANWHILE[key]}. To use it, set {key} = "{found[0]}" in [network].'
            )
    if keys.time_unit and not keys.time:
        reporter.warn("`time_unit` has no effect without `time`. Name the column in [network].")
