"""Make a scenario's edits to the timetable: close routes and stops, and change their service."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely

from nodegeo._utils.arrays import Floats, Mask
from nodegeo._utils.progress import Reporter
from nodegeo._utils.text import counted, listing, suggestion
from nodegeo.config.edits import HeadwayEdit, RoutePick, RouteSpeedEdit, StopPick
from nodegeo.config.scenario import Scenario
from nodegeo.config.transit import TransitSettings
from nodegeo.errors import InputError, blame_on
from nodegeo.inputs.gis import POLYGON, read_drawn_shapes
from nodegeo.inputs.gtfs.timetable import Timetable
from nodegeo.network.geography import great_circle
from nodegeo.scenarios import EditReport
from nodegeo.scenarios.headways import change_headways
from nodegeo.scenarios.new_lines import draw_lines

# Drawing more than this many routes would cover the map.
_MOST_ROUTES_DRAWN = 20


def edit_timetable(
    scenario: Scenario, timetable: Timetable, settings: TransitSettings, reporter: Reporter
) -> tuple[Timetable, list[EditReport]]:
    """Add the new lines first, so that the other edits may name them too."""
    reports = []
    for line in scenario.add_line:
        with blame_on(f"add_line = {{ {line.as_typed()} }}"):
            for added, touched, shape in draw_lines(line, timetable, settings, reporter):
                timetable = timetable.join(added)
                reports.append(EditReport("add_line", line.as_typed(), touched, shape))
    for kind in ("close_route", "close_stop", "route_speed", "headway"):
        for entry in getattr(scenario, kind):
            with blame_on(f"{kind} = {{ {entry.as_typed()} }}"):
                if timetable.trips.empty:
                    raise InputError("There is no service to change. Give `feeds`, or `add_line`.")
                if isinstance(entry, StopPick):
                    timetable, touched, shape = _close_stops(entry, timetable, reporter)
                else:
                    routes = _pick_routes(entry, timetable)
                    shape = _draw_routes(timetable, routes.index)
                    timetable, touched = _edit_routes(entry, timetable, routes, settings)
            reports.append(EditReport(kind, entry.as_typed(), touched, shape))
    return timetable, reports


def _edit_routes(
    entry: RoutePick, timetable: Timetable, routes: pd.DataFrame, settings: TransitSettings
) -> tuple[Timetable, str]:
    trips = timetable.trips.index[timetable.trips["route"].isin(routes.index)]
    named = f"{counted(len(routes), 'route')} ({listing(dict.fromkeys(routes['name']), 4)})"
    if isinstance(entry, HeadwayEdit):
        edited, before, after = change_headways(timetable, trips, entry, settings.window)
        period = timetable.start, timetable.start + 60 * settings.window
        now, was = (
            each.count_runs(*period)[each.trips["route"].isin(routes.index)].sum()
            for each in (edited, timetable)
        )
        spacing = f"every {after:.3g} minutes each way, at the median"
        spacing += f", from {before:.3g}" if before < np.inf else ""
        spacing = spacing if after < np.inf else "too few trips to have a headway"
        return edited, f"{named}: {spacing}. Trips in the window: {now:,.0f}, from {was:,.0f}."
    if isinstance(entry, RouteSpeedEdit):
        edited, before, after = _change_speed(timetable, trips, entry)
        return edited, f"{named}: {after:.1f} km/h straight from stop to stop, from {before:.1f}."
    edited = replace(timetable, routes=timetable.routes.drop(routes.index)).drop_unused()
    lost = len(timetable.stops) - len(edited.stops)
    return edited, f"{named} closed, leaving {counted(lost, 'stop')} with no service."


def _match(table: pd.DataFrame, columns: Sequence[str], names: Sequence[str], noun: str) -> Mask:
    """Mark the rows that have any of the names, in the first of the columns that has each."""
    texts = [table[column].str.strip().str.casefold() for column in columns]
    is_picked = np.zeros(len(table), dtype=bool)
    for name in names:
        matches = (column == name.strip().casefold() for column in texts)
        if (found := next((match for match in matches if match.any()), None)) is None:
            known = [text for column in columns for text in table[column].unique() if text]
            raise InputError(
                f'No {noun} called "{name}" has service on that day.{suggestion(name, known)} '
                f"There are {listing(known, 12)}."
            )
        is_picked |= found.to_numpy()
    return is_picked


def _pick_routes(entry: RoutePick, timetable: Timetable) -> pd.DataFrame:
    routes = timetable.routes[timetable.routes.index.isin(timetable.trips["route"])]
    if entry.vehicle:
        routes = routes[_match(routes, ["vehicle"], entry.vehicle, "kind of vehicle")]
    if entry.route:
        routes = routes[_match(routes, ["name", "route_id", "long_name"], entry.route, "route")]
    return routes


def _draw_routes(timetable: Timetable, routes: pd.Index) -> shapely.Geometry | None:
    """Draw each route from stop to stop, along its trip with the most."""
    if len(routes) > _MOST_ROUTES_DRAWN:
        return None
    calls, trips = timetable.stop_times, timetable.trips
    trips = trips[trips["route"].isin(routes)].assign(calls=calls["trip"].value_counts())
    longest = trips.groupby("route")["calls"].idxmax()
    stops = (timetable.stops.loc[calls["stop"][calls["trip"] == trip]] for trip in longest)
    return shapely.MultiLineString([each[["lon", "lat"]].to_numpy() for each in stops])


def _close_stops(
    entry: StopPick, timetable: Timetable, reporter: Reporter
) -> tuple[Timetable, str, shapely.Geometry]:
    """Vehicles pass a closed stop, at the times that they did."""
    stops, calls = timetable.stops, timetable.stop_times
    if entry.stop:
        stops = stops[_match(stops, ["stop_id", "station", "name"], entry.stop, "stop")]
    if entry.within is not None:
        drawn = read_drawn_shapes(
            entry.within, "within", (POLYGON,), entry.layer, entry.crs, reporter
        )
        area = shapely.union_all(shapely.make_valid(drawn.shapes))
        stops = stops[shapely.intersects_xy(area, stops["lon"], stops["lat"])]
    is_closed = calls["stop"].isin(stops.index)
    routes = timetable.trips["route"].reindex(calls["trip"]).to_numpy()
    is_closed &= np.isin(routes, _pick_routes(entry, timetable).index)
    if not is_closed.any():
        raise InputError("It picks no stop with service. Check its names, and where it is drawn.")
    stops = stops[stops.index.isin(calls["stop"][is_closed])]
    calls = calls.assign(**{key: calls[key] & ~is_closed for key in ("boards", "alights")})
    touched = (
        f"{counted(len(stops), 'stop')} ({listing(dict.fromkeys(stops['name']), 4)}) closed, on "
        f"{counted(len(set(routes[is_closed])), 'route')}."
    )
    shape = shapely.MultiPoint(stops[["lon", "lat"]].to_numpy())
    return replace(timetable, stop_times=calls), touched, shape


def _change_speed(
    timetable: Timetable, trips: pd.Index, entry: RouteSpeedEdit
) -> tuple[Timetable, float, float]:
    """Each trip leaves its first stop when it did. Also return the km/h before and after."""
    calls = timetable.stop_times.reset_index(drop=True)
    picked = calls[calls["trip"].isin(trips)]
    by_trip = picked.groupby("trip")
    start = by_trip["departure"].transform("first")
    hours = (by_trip["arrival"].transform("last") - start).clip(lower=1) / 3600
    previous = by_trip["stop"].shift().fillna(picked["stop"]).astype(int)
    places = (
        timetable.stops.loc[ids, ["lon", "lat"]].to_numpy() for ids in (previous, picked["stop"])
    )
    metres: Floats = great_circle(*next(places).T, *next(places).T)
    km = pd.Series(metres / 1000, picked.index).groupby(picked["trip"]).transform("sum")
    factor = entry.factor or (entry.speed * hours / km).where(km > 0, 1.0)
    for key in ("arrival", "departure"):
        calls.loc[picked.index, key] = (start + (picked[key] - start) / factor).round().astype(int)
    speeds = (float((each * km / hours).median()) for each in (1, factor))
    return replace(timetable, stop_times=calls), next(speeds), next(speeds)
