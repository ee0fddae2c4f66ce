"""Turn a line that a user drew, with its stops, a speed and a headway, into a timetable."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted
from nodegeo.config.edits import AddedLine
from nodegeo.config.transit import TransitSettings
from nodegeo.errors import InputError
from nodegeo.inputs.gis import LINE, read_drawn_shapes
from nodegeo.inputs.gtfs.timetable import Timetable
from nodegeo.inputs.tables.table import Table
from nodegeo.network.geography import Plane
from nodegeo.outputs.mode_text import NEW_LINE
from nodegeo.scenarios.street_edits import read_speeds

_POINT = 0
#: The `feed` of its route and its stops.
DRAWN = "drawn"
_STOP_WITHIN_METRES, _SAME_STOP_METRES, _CLOSE_STOPS_METRES = 200.0, 10.0, 150.0
_MOST_KMH, _HEADWAYS = 400.0, (0.5, 1440.0)


class _Stops(NamedTuple):
    names: list[str]
    #: In metres.
    points: np.ndarray


def draw_lines(
    entry: AddedLine, timetable: Timetable, settings: TransitSettings, reporter: Reporter
) -> Iterator[tuple[Timetable, str, shapely.Geometry]]:
    """Yield each line's timetable, a sentence on it and its shape. Keys overrule its columns."""
    shapes, table = read_drawn_shapes(entry.line, "line", (LINE,), entry.layer, entry.crs, reporter)
    plane = Plane(*shapely.get_coordinates(shapes).T)
    lines = [_join_parts(shape, table, row) for row, shape in enumerate(plane.flatten(shapes))]
    given = _read_stops(entry, plane, lines, reporter)
    names = table.texts(column) if (column := table.find(["name"])) else [""] * len(lines)
    for row, (line, kmh, headway) in enumerate(
        zip(lines, *_read_service(entry, table), strict=True)
    ):
        name = entry.name or names[row] or f"New line {row + 1}".removesuffix(" 1")
        along, stops = _place_stops(line, given, entry, name)
        if given is None and np.median(np.diff(along)) < _CLOSE_STOPS_METRES:
            reporter.warn(
                f"'{name}' stops every {np.median(np.diff(along)):,.0f} m or so. With no `stops` "
                "or `spacing`, it stops at every vertex."
            )
        seconds = np.rint((along - along[0]) * 3.6 / kmh).astype(int)
        shape = shapely.linestrings(plane.degrees(shapely.get_coordinates(line)))
        lon, lat = plane.degrees(shapely.get_coordinates(stops.points)).T
        ids = [f"{name} {number}" for number in range(1, len(along) + 1)]
        labels = [own or number for own, number in zip(stops.names, ids, strict=True)]
        # A vehicle that is under way when the window opens left up to a whole run earlier.
        start = timetable.start - seconds[-1] - round(60 * headway)
        end = timetable.start + round(60 * (settings.window + settings.max_trip))
        runs = [(np.arange(len(along)), seconds, shape)]
        if not entry.oneway:
            runs.append((runs[0][0][::-1], seconds[-1] - seconds[::-1], shape.reverse()))
        trips = pd.DataFrame({"route": 0, "trip_id": name, "shape": [run[2] for run in runs]})
        added = Timetable(
            pd.DataFrame({"feed": DRAWN, "stop_id": ids, "name": labels, "lon": lon, "lat": lat}),
            pd.DataFrame([{"feed": DRAWN, "route_id": name, "name": name, "vehicle": NEW_LINE}]),
            trips.assign(trip_id=[f"{name} {way}" for way in ("out", "back")[: len(runs)]]),
            pd.concat(
                pd.DataFrame({"trip": trip, "stop": rows, "arrival": times, "departure": times})
                for trip, (rows, times, _) in enumerate(runs)
            ).reset_index(drop=True),
            pd.DataFrame(
                {"trip": trips.index, "start": start, "end": end, "headway": round(60 * headway)}
            ),
        )
        touched = (
            f"{name}: {(along[-1] - along[0]) / 1000:,.1f} km with {counted(len(along), 'stop')}, "
            f"{seconds[-1] / 60:,.0f} minutes from end to end at {kmh:.3g} km/h, every "
            f"{headway:g} minutes {'one way' if entry.oneway else 'each way'}."
        )
        yield added, touched, shape


def _join_parts(shape: shapely.Geometry, table: Table, row: int) -> shapely.Geometry:
    parts = shapely.get_parts(shape)
    parts = parts if len(parts) == 1 else shapely.get_parts(shapely.line_merge(shape))
    if len(parts) != 1 or not parts[0].length:
        fault = f"is in {len(parts)} pieces" if len(parts) > 1 else "has no length"
        raise InputError(f"{_name_place(table, row)} {fault}. Draw it as one unbroken line.")
    return parts[0]


def _name_place(table: Table, row: int) -> str:
    return table.place(row) if len(table.cells) > 1 else table.source


def _read_service(entry: AddedLine, table: Table) -> tuple[list[float], list[float]]:
    """Return each line's km/h, and its headway in minutes."""
    count, column = len(table.cells), table.find(["headway", "headway_minutes", "headway_min"])
    speeds = [entry.speed] * count if entry.speed else read_speeds(table)
    headways = np.full(count, entry.headway or np.nan)
    if column and not entry.headway:
        headways = table.numbers(column, "Give the minutes between vehicles.")
    for row, (kmh, headway) in enumerate(zip(speeds, headways, strict=True)):
        place = _name_place(table, row)
        if kmh is None or kmh > _MOST_KMH:
            raise InputError(
                f"{place} has {f'{kmh:g} km/h' if kmh else 'no speed'}. Give `kmh` or `mph`, as a "
                "key or a column: the mean from end to end, with the time at stops."
            )
        if not _HEADWAYS[0] <= headway <= _HEADWAYS[1]:
            fault = "no headway" if np.isnan(headway) else f"a headway of {headway:g}"
            raise InputError(
                f"{place} has {fault}. Give `headway`, as a key or a column: the minutes between "
                "vehicles."
            )
    return [kmh or 0.0 for kmh in speeds], list(headways)


def _read_stops(
    entry: AddedLine, plane: Plane, lines: list[shapely.Geometry], reporter: Reporter
) -> _Stops | None:
    if entry.stops is None:
        return None
    kinds = (LINE, _POINT) if isinstance(entry.stops, list | tuple) else (_POINT,)
    shapes, table = read_drawn_shapes(
        entry.stops, "stops", kinds, entry.stops_layer, entry.crs, reporter
    )
    places, rows = shapely.get_coordinates(shapes, return_index=True)
    points = shapely.points(plane.metres(places))
    column = table.find(["name", "stop_name", "station"])
    names = [table.texts(column)[row] if column else "" for row in rows]
    metres = shapely.distance(points, shapely.MultiLineString(lines))
    if (farthest := metres.max()) > (entry.tolerance or _STOP_WITHIN_METRES):
        number = int(metres.argmax())
        raise InputError(
            f"{table.source}: the stop {names[number] or number + 1} is {farthest:,.0f} m from the "
            "line. Move it, or raise `tolerance`."
        )
    return _Stops(names, points)


def _place_stops(
    line: shapely.Geometry, given: _Stops | None, entry: AddedLine, name: str
) -> tuple[Floats, _Stops]:
    """Return a line's stops in order, and the metres along it of each."""
    if given is not None:
        near = shapely.dwithin(given.points, line, entry.tolerance or _STOP_WITHIN_METRES)
        names, points = np.array(given.names, dtype=object)[near], given.points[near]
        along = shapely.line_locate_point(line, points)
        if line.is_closed and len(along):  # a loop comes back to its first stop
            rows = np.append(np.arange(len(along)), along.argmin())
            along = np.append(along, along.min() + line.length)
            names, points = names[rows], points[rows]
    else:
        steps = np.hypot(*np.diff(shapely.get_coordinates(line), axis=0).T)
        along = np.append(0, steps.cumsum())
        if entry.spacing:
            along = np.linspace(0, line.length, max(round(line.length / entry.spacing), 1) + 1)
        names, points = np.full(len(along), ""), shapely.line_interpolate_point(line, along)
    order = np.argsort(along, kind="stable")
    order = order[np.diff(along[order], prepend=-np.inf) > _SAME_STOP_METRES]
    if len(order) < 2:
        raise InputError(f"'{name}' has {counted(len(order), 'stop')}. Give it at least two.")
    return along[order], _Stops(list(map(str, names[order])), points[order])
