"""Set a timetable and its footpaths out as the arrays that the router takes."""

import numpy as np
import pandas as pd
from pandas.util import hash_array

from nodegeo._utils.arrays import Floats, Ints
from nodegeo.config.transit import TransitSettings
from nodegeo.costs.transit.walks import Footpaths
from nodegeo.inputs.gtfs.timetable import Timetable
from nodegeo.routing.graph import find_starts
from nodegeo.routing.transit.arrivals import Weights
from nodegeo.routing.transit.changes import thin_changes
from nodegeo.routing.transit.patterns import Calls, Frequencies, build_patterns
from nodegeo.routing.transit.raptor import Limits
from nodegeo.routing.transit.router import TransitRouter


def sort_calls(timetable: Timetable) -> pd.DataFrame:
    """Return the stop times in the order of the trips, with trips and stops named by position."""
    calls = timetable.stop_times
    trip = timetable.trips.index.get_indexer(calls["trip"])
    calls = calls.assign(trip=trip, stop=timetable.stops.index.get_indexer(calls["stop"]))
    return calls.sort_values("trip", kind="stable").reset_index(drop=True)


def build_router(
    timetable: Timetable, footpaths: Footpaths, settings: TransitSettings
) -> TransitRouter:
    """Return the router of a timetable that has nothing unused. Its calls are `sort_calls`'s."""
    table, trips, start = sort_calls(timetable), timetable.trips, timetable.start
    calls = Calls(
        find_starts(table["trip"].to_numpy(), len(trips)),
        table["stop"].to_numpy(),
        table["arrival"].to_numpy() - start,
        table["departure"].to_numpy() - start,
        table["boards"].to_numpy(),
        table["alights"].to_numpy(),
        trips["route"].to_numpy(),
    )
    max_seconds = round(60 * settings.max_trip)
    horizon = 60 * settings.window + max_seconds
    periods = timetable.frequencies
    trip = trips.index.get_indexer(periods["trip"])
    length = calls.arrival[calls.start[trip + 1] - 1] - calls.departure[calls.start[trip]]
    begins, ends, headway = (periods[key].to_numpy() for key in ("start", "end", "headway"))
    is_of_use = (ends + length >= start) & (begins <= start + horizon)
    draws = settings.draws if is_of_use.any() else 1
    names = np.array([*map("{} {}".format, trips["trip_id"].iloc[trip], begins)], dtype=object)
    phases = _draw_phases(names, draws)
    frequencies = Frequencies(trip, begins - start, ends - start, headway, phases)
    patterns = build_patterns(calls, frequencies, len(timetable.stops), horizon)
    return TransitRouter(
        patterns,
        footpaths.list_access(),
        thin_changes(patterns, footpaths.list_changes()),
        footpaths.list_egress(),
        Limits(settings.window, draws, settings.max_rides, max_seconds),
        settings.percentile,
        Weights(settings.walk_weight, settings.wait_weight, 60 * settings.transfer_penalty),
    )


def _draw_phases(names: np.ndarray, draws: int) -> Floats:
    """Give each period phases that are evenly spaced over its headway, in an order of its own.

    They follow from its name alone, so every run has the same, and no edit moves another route's.
    """
    seeds = hash_array(names)[:, None] + np.arange(draws + 1, dtype=np.uint64)
    lots = hash_array(seeds.ravel()).reshape(len(names), draws + 1)
    order: Ints = lots[:, 1:].argsort(axis=1)
    return np.asarray((order + (lots[:, :1] >> np.uint64(32)) / 2**32) / draws)
